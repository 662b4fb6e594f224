"""A sheet over columns that a format hands over whole, each as numbers or as text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.formats.numerals import decimal_mark, parse_number
from edgecell_runtime.formats.timestamps import Texts
from edgecell_trainer.reading.table import Sheet, Table

LONGEST_TEXT = 64  # characters kept of a cell; an array gives every cell the room of its longest
START_ROWS = 2000  # show what kind of values a column holds

Cells = Floats | Texts


@dataclass(frozen=True)
class Stored:
    name: str
    cells: Callable[[str, int | None], Cells]  # a column by its label: so many rows, or all
    lines: Ints | None = None
    notes: tuple[str, ...] = ()


def stored_sheet(stored: Stored, labels: Sequence[str], kind: str) -> Sheet:
    load, start = partial(_table, stored, None), partial(_table, stored, START_ROWS)
    return Sheet(tuple(labels), load, load_with_texts=load, format=kind, load_start=start)


def _table(stored: Stored, rows: int | None, labels: Sequence[str], texts: Sequence[str] = ()) -> Table:
    cells = {label: stored.cells(label, rows) for label in dict.fromkeys([*labels, *texts])}
    lines = None if stored.lines is None else stored.lines[:rows]
    columns, faults = {}, {}
    for label in labels:
        columns[label], row = _numbers(cells[label])
        if row is not None:
            place = f"row {row + 1}" if lines is None else f"line {lines[row]}"
            faults[label] = f"{place}: {label!r} is {str(cells[label][row])[:40]!r}, not a number"
    written = {label: _texts(cells[label]) for label in texts}
    return Table(columns, stored.name, notes=stored.notes, lines=lines, faults=faults, texts=written)


def _numbers(cells: Cells) -> tuple[Floats, int | None]:
    """The values, and the first row that is neither a number nor blank."""
    if cells.dtype.kind == "f":
        return np.asarray(cells, np.float64), None
    distinct, of_row = np.unique(cells, return_inverse=True)
    texts = [str(text).strip() for text in distinct]
    mark = decimal_mark(texts)
    # Where nothing proves the mark, 1,234 may be a thousand or about one.
    values = [None if not mark and "," in text else parse_number(text, mark or ".") for text in texts]
    wrong = np.array([value is None for value in values])[of_row]
    return np.array(values, np.float64)[of_row], int(wrong.argmax()) if wrong.any() else None


def _texts(cells: Cells) -> Texts:
    if cells.dtype.kind != "f":
        return np.asarray(cells, np.str_)
    return np.array([number_text(value) for value in cells.tolist()], np.str_)


def number_text(value: float) -> str:
    """With all the digits of a whole number, by which Unix time is known."""
    return "" if value != value else f"{value:.0f}" if value.is_integer() and abs(value) < 1e20 else repr(value)
