"""MATLAB files: every struct that holds vectors is a sheet."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.formats.matfile import DAMAGE, TooLarge, read_variables
from edgecell_trainer.reading.limits import MAX_UNPACKED_BYTES
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table

# In the test protocol of Plett's ESC toolbox, these scripts only bring the cell to empty or full at 25 °C.
_AUXILIARY = re.compile(r"ocvdata\.script[24]$|dyndata\.script[23]$", re.IGNORECASE)
_VERSION_5 = (b"\x00\x01IM", b"\x01\x00MI")  # bytes 124 to 127 of the header
_HDF5 = b"\x89HDF"


def is_matlab(head: bytes) -> bool:
    return head[124:128] in _VERSION_5 or bool(re.match(rb"MATLAB \d\.\d MAT", head)) or head[:4] == _HDF5


def matlab_sheets(path: Path, head: bytes, wanted: HeaderTest) -> list[Sheet]:
    """The structs that have the most of the wanted columns, in the file's order."""
    if head.startswith((b"MATLAB 7.3", _HDF5)) or b"HDF5 schema" in head:
        raise InputError(f"{path.name}: MATLAB v7.3 (HDF5) files cannot be read; save it again with save(name, '-v7')")
    structs = [(run, vectors) for run, vectors in _structs(_load(path), "") if vectors]
    if not structs:
        raise InputError(
            f"{path.name}: no numeric vectors; the MATLAB file is cut short or damaged, or holds a "
            "table (save table2struct(t, 'ToScalar', true))"
        )
    best = max(wanted(list(vectors)) for _, vectors in structs)
    # Some files keep each signal in a struct of its own, or time a level above the rest.
    merged = {label: values for _, vectors in structs for label, values in vectors.items()}
    by_struct = {run.rpartition(".")[2]: v for run, vectors in structs for v in vectors.values() if len(vectors) == 1}
    if wanted(list(by_struct | merged)) > best:
        structs, best = [("", by_struct | merged)], wanted(list(by_struct | merged))
    return [
        Sheet(tuple(vectors), partial(_table, path.name, vectors), run, bool(_AUXILIARY.search(run)), format="MATLAB")
        for run, vectors in structs
        if wanted(list(vectors)) == best
    ]


def _load(path: Path) -> object:
    try:
        return read_variables(path.read_bytes())
    except TooLarge as error:
        raise InputError(
            f"{path.name}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB; save fewer variables"
        ) from error
    except DAMAGE as error:
        raise InputError(f"{path.name}: the MATLAB file is cut short or damaged; copy or export it again") from error


def _structs(value: object, run: str) -> Iterator[tuple[str, dict[str, Floats]]]:
    if isinstance(value, dict):
        fields = {name: field for name, field in value.items() if name}
        yield run, {label: v for name, field in fields.items() for label, v in _vectors(name, field)}
        for name, field in fields.items():
            yield from _structs(field, f"{run}.{name}" if run else name)
    elif isinstance(value, list):
        for index, item in enumerate(value, 1):
            yield from _structs(item, f"{run}({index})")


def _vectors(name: str, field: object) -> Iterator[tuple[str, Floats]]:
    """A vector as it is, and a matrix as numbered columns."""
    if not isinstance(field, np.ndarray) or field.dtype.kind not in "fiu" or not field.size:
        return
    if field.ndim == 1:
        yield name, field.astype(np.float64)
    elif field.ndim == 2:
        stem, _, unit = name.rpartition("_") if re.search("_(m?v|c|degc|k)$", name.lower()) else (name, "", "")
        for number, column in enumerate(field.T if len(field) >= field.shape[1] else field, 1):
            yield f"{stem} {number} {unit}".strip(), column.astype(np.float64)


def _table(name: str, vectors: dict[str, Floats], labels: Sequence[str]) -> Table:
    rows = len(vectors[labels[0]])
    for label in labels:
        if len(vectors[label]) != rows:
            raise InputError(
                f"{name}: {label!r} has {len(vectors[label])} values and {labels[0]!r} has {rows}; "
                "save them with equal lengths"
            )
    return Table({label: vectors[label] for label in labels}, name)
