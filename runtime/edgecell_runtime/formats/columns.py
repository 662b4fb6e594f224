"""Write results as CSV, with a column for each cell of a pack."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.formats.files import PathLike, atomic_text

_BLOCK_ROWS = 4096


def write_columns(columns: Mapping[str, NDArray[Any]], path: PathLike) -> None:
    """Write arrays with every digit, and NaN as a blank. One of several cells becomes `NAME_1`, `NAME_2`..."""
    write_blocks([columns], path)


def write_blocks(blocks: Iterable[Mapping[str, NDArray[Any]]], path: PathLike) -> None:
    """The same, from some rows at a time."""
    with atomic_text(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        for index, flat in enumerate(map(_flat, blocks)):
            if index == 0:
                writer.writerow(map(as_text, flat))
            for start in range(0, max(map(len, flat.values())), _BLOCK_ROWS):
                some = (_cells(values[start : start + _BLOCK_ROWS]) for values in flat.values())
                writer.writerows(zip(*some, strict=True))


def _flat(columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    flat = {}
    for name, values in columns.items():
        cells = values.reshape(len(values), 1).T if values.ndim == 1 else values.T
        for number, cell in enumerate(cells, 1):
            flat[name if len(cells) == 1 else f"{name}_{number}"] = cell
    return flat


def as_text(name: str) -> str:
    """A user's text, marked so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def _cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "f" and np.isnan(values).any():
        return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
    return values.tolist()
