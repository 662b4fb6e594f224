"""Neware's `.nda` and `.ndax` files, read by fastnda."""

import logging
import re
import shutil
import struct
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.containers.archives import ZIP_MAGIC, archive_members
from edgecell_trainer.reading.containers.scratch import scratch_folder
from edgecell_trainer.reading.table import Sheet, Table

# From fastnda's names to labels that say the same. Its other columns keep their names.
_LABELS = {"total_time_s": "Total Time (s)", "voltage_V": "Voltage (V)", "current_mA": "Current (mA)"}
_LEAST_PAUSE_S = 300.0  # more than a correction of the wall clock
_BTS9 = 130  # the version of an .nda file, in its byte 14
_HEADER_BYTES = 1024
_PROBE = re.compile(r"aux-?\d*_temperature_degC")


def neware_kind(path: Path, head: bytes) -> str | None:
    """Either "nda" or "ndax", if the file is one."""
    if head.startswith(b"NEWARE") and b"\0" in head:  # a text export may have the maker's name as its title
        return "nda"
    return "ndax" if head.startswith(ZIP_MAGIC) and "data.ndc" in archive_members(path) else None


def neware_sheet(path: Path, kind: str) -> Sheet:
    fields, notes = _read(path, kind)
    probes = [name for name in fields if _PROBE.fullmatch(name)]
    labels = _LABELS | {name: f"Aux Temperature {number} (°C)" for number, name in enumerate(probes, 1)}
    columns = {labels.get(name, name): values for name, values in fields.items() if name != "capacity_mAh"}
    if {"capacity_mAh", "step_count"} <= fields.keys():
        columns["Net Capacity (mAh)"] = _across_steps(fields["capacity_mAh"], fields["step_count"])
    notes += _pauses(fields)
    if kind == "nda" and (missing := _records_end(path) - path.stat().st_size) > 0:
        notes += (f"warning: the file is cut short, and lacks {missing:,} bytes of its records; copy it again",)
    return Sheet(tuple(columns), partial(_table, path.name, columns, notes), format=f"Neware {kind}")


def _records_end(path: Path) -> int:
    """Where an .nda file's header says that its records end. fastnda reads as far as it can, and says nothing."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
        if header[14] != _BTS9:
            return int(sum(struct.unpack_from("<II", header, 64)))
        start, length = struct.unpack_from("<QQ", header, 82)
        end, at = start + length, _HEADER_BYTES
        # With no start, the records are in blocks, each with a header whose last part ends at the next.
        while not start and file.seek(at) and (header := file.read(_HEADER_BYTES)).startswith(b"NEWARE"):
            header = header.ljust(_HEADER_BYTES, b"\0")
            end = max(end, sum(struct.unpack_from("<QQ", header, 82)))
            if not at < (at := sum(struct.unpack_from("<QQ", header, 242))) < path.stat().st_size:
                break
        return int(end)


def _table(name: str, columns: dict[str, Floats], notes: tuple[str, ...], labels: Sequence[str]) -> Table:
    return Table({label: columns[label] for label in labels}, name, notes=notes)


def _pauses(fields: dict[str, Floats]) -> tuple[str, ...]:
    """The test's clock stops while it is paused, though the cell goes on resting."""
    if not {"unix_time_s", "total_time_s"} <= fields.keys():
        return ()
    unseen_s = np.diff(fields["unix_time_s"] - fields["total_time_s"])
    if not (pauses_s := unseen_s[unseen_s > _LEAST_PAUSE_S]).size:
        return ()
    return (f"the test time leaves out {pauses_s.size} pause(s) of {pauses_s.sum() / 3600:.2g} h in all",)


def _across_steps(counter: Floats, step: Floats) -> Floats:
    """A running total of a counter that starts again at each step."""
    carried = np.where(step[1:] != step[:-1], counter[:-1], 0.0)
    return counter + np.concatenate([[0.0], np.cumsum(carried)])


def _read(path: Path, kind: str) -> tuple[dict[str, Floats], tuple[str, ...]]:
    try:
        import fastnda
        from polars.exceptions import PanicException
    except ImportError as error:
        raise InputError(
            f'{path.name}: a Neware .{kind} file needs fastnda; run pip install "edgecell[neware]", or export it as CSV'
        ) from error
    with _named(path, f".{kind}") as named, _quiet() as caught:
        try:
            frame = fastnda.read(named)
            fields = {c.name: c.to_numpy().astype(np.float64) for c in frame.get_columns() if c.dtype.is_numeric()}
        except MemoryError:
            raise
        except (Exception, PanicException) as error:  # damage surfaces as whatever its parser meets first
            unknown = isinstance(error, NotImplementedError)
            cause = "of a version that fastnda cannot read" if unknown else "cut short or damaged"
            raise InputError(f"{path.name}: the Neware file is {cause}; export it as CSV from BTSDA") from error
    if not len(frame):
        raise InputError(f"{path.name}: the Neware file holds no records; copy or export it again")
    if any(warning.category.__name__ == "UnverifiedFormatWarning" for warning in caught):
        return fields, ("fastnda has not verified this version of the format; compare with an export from BTSDA",)
    return fields, ()


@contextmanager
def _named(path: Path, suffix: str) -> Iterator[Path]:
    """The file, or a copy of it, with the suffix by which fastnda chooses its parser."""
    if path.suffix.lower() == suffix:
        yield path
        return
    with scratch_folder() as folder:
        yield Path(shutil.copyfile(path, folder / f"log{suffix}"))


@contextmanager
def _quiet() -> Iterator[list[warnings.WarningMessage]]:
    """fastnda logs advice on columns that are not read here."""
    logger = logging.getLogger("fastnda")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    finally:
        logger.setLevel(level)
