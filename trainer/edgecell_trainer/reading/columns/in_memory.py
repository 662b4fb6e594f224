"""A sheet over columns that a format hands over whole, each as numbers or as text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.formats.numerals import decimal_mark, parse_number
from edgecell_runtime.formats.timestamps import Texts
from edgecell_trainer.reading.columns.cell_units import CellUnit, split_unit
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
    cell_units: Mapping[str, CellUnit] = field(default_factory=dict)


def stored_sheet(stored: Stored, labels: Sequence[str], kind: str, run: str = "") -> Sheet:
    load, start = partial(_table, stored, None), partial(_table, stored, START_ROWS)
    return Sheet(
        tuple(labels),
        load,
        run,
        units={label: unit.name for label, unit in stored.cell_units.items()},
        load_with_texts=load,
        format=kind,
        load_start=start,
        units_in_cells=frozenset(stored.cell_units),
    )


def _table(stored: Stored, rows: int | None, labels: Sequence[str], texts: Sequence[str] = ()) -> Table:
    cells = {label: stored.cells(label, rows) for label in dict.fromkeys([*labels, *texts])}
    lines = None if stored.lines is None else stored.lines[:rows]
    columns, faults = {}, {}
    for label in labels:
        columns[label], row = numbers_of(cells[label], stored.cell_units.get(label))
        if row is not None:
            place = f"row {row + 1}" if lines is None else f"line {lines[row]}"
            faults[label] = f"{place}: {label!r} is {str(cells[label][row])[:40]!r}, not a number"
    written = {label: _texts(cells[label]) for label in texts}
    return Table(columns, stored.name, notes=stored.notes, lines=lines, faults=faults, texts=written)


def numbers_of(cells: Cells, unit: CellUnit | None) -> tuple[Floats, int | None]:
    """The values, and the first row that is neither a number nor blank."""
    if cells.dtype.kind == "f":
        return np.asarray(cells, np.float64), None
    distinct, of_row = np.unique(cells, return_inverse=True)
    texts = [str(text).strip() for text in distinct]
    mark = decimal_mark([split_unit(text)[0] for text in texts] if unit else texts)
    parse = unit.value if unit else parse_number
    # Where nothing proves the mark, 1,234 may be a thousand or about one.
    values = [None if not mark and "," in text else parse(text, mark or ".") for text in texts]
    wrong = np.array([value is None for value in values])[of_row]
    return np.array(values, np.float64)[of_row], int(wrong.argmax()) if wrong.any() else None


def _texts(cells: Cells) -> Texts:
    if cells.dtype.kind != "f":
        return np.asarray(cells, np.str_)
    return np.array([number_text(value) for value in cells.tolist()], np.str_)


def number_text(value: float) -> str:
    """With all the digits of a whole number, by which Unix time is known."""
    return "" if value != value else f"{value:.0f}" if value.is_integer() and abs(value) < 1e20 else repr(value)
