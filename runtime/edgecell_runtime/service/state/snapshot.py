"""The file from which the service resumes."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import atomic_text, remove_scratch
from edgecell_runtime.formats.schema import build
from edgecell_runtime.formats.text import read_text
from edgecell_runtime.service.life import Life
from edgecell_runtime.service.outages.watch import Memory
from edgecell_runtime.service.state.timeline import Moment

FORMAT_VERSION = 3  # version 1 has no gauge and no SOC, and version 2 nothing for outages and no life


@dataclass(frozen=True)
class Snapshot:
    format_version: int
    last_sample: Moment | None
    cells: tuple[str, ...]  # each cell's saved bytes, in hexadecimal; they carry their own checksum
    gauge: str | None = None  # likewise
    soc: tuple[float, ...] = ()  # these two for another model, which cannot use the cells' bytes
    soc_sigma: tuple[float, ...] = ()
    serial: str | None = None  # the BMS's
    outages: Memory | None = None
    life: Life | None = None


class Saved(NamedTuple):
    last: Moment | None
    cells: list[bytes]
    gauge: bytes | None
    soc: tuple[float, ...]
    soc_sigma: tuple[float, ...]
    serial: str | None = None
    outages: Memory | None = None
    life: Life | None = None


def save_snapshot(path: Path, saved: Saved) -> None:
    cells, gauge = tuple(each.hex() for each in saved.cells), saved.gauge.hex() if saved.gauge else None
    with atomic_text(path) as file:
        json.dump(asdict(Snapshot(FORMAT_VERSION, saved.last, cells, gauge, *saved[3:])), file, indent=1)


def load_snapshot(path: Path) -> Saved | None:
    """None if there is none yet."""
    remove_scratch(path)
    if not path.exists():
        return None
    try:
        snapshot = build(Snapshot, json.loads(read_text(path)))
        states = [bytes.fromhex(each) for each in snapshot.cells]
        gauge = None if snapshot.gauge is None else bytes.fromhex(snapshot.gauge)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the saved state is damaged ({error})") from error
    if not 1 <= snapshot.format_version <= FORMAT_VERSION:
        raise InputError(
            f"the saved state has version {snapshot.format_version}, and this edgecell reads up to {FORMAT_VERSION}"
        )
    rest = (snapshot.soc, snapshot.soc_sigma, snapshot.serial, snapshot.outages, snapshot.life)
    return Saved(snapshot.last_sample, states, gauge, *rest)


def set_aside(path: Path) -> str:
    """Keep a state that cannot be used, so that the next save does not destroy it. Returns words for a message."""
    kept = path.with_name(f"{path.name}.unused")
    with suppress(OSError):
        path.replace(kept)
        return f", and kept as {kept.name}"
    return ""
