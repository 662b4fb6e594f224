"""Named numeric columns: what every file format is reduced to."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. A blank cell is NaN."""

    columns: Mapping[str, Floats]
    name: str = "table"
    sha256: str = ""
    notes: tuple[str, ...] = ()
    lines: Ints | None = None  # the line of the file that each row came from
    faults: Mapping[str, str] = field(default_factory=dict)  # by column, its first text, which is NaN too
    texts: Mapping[str, NDArray[np.str_]] = field(default_factory=dict)  # columns kept as written, such as dates
    header_rows: tuple[int, ...] = ()  # the rows that follow a repeated header

    def __getitem__(self, column: str) -> Floats:
        return self.columns[column]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def select(self, rows: slice | Bools | Ints) -> "Table":
        """The same table with only these rows."""
        return replace(
            self,
            columns={label: values[rows] for label, values in self.columns.items()},
            texts={label: values[rows] for label, values in self.texts.items()},
            lines=None if self.lines is None else self.lines[rows],
            header_rows=(),
        )

    def is_finite(self, column: str) -> bool:
        """In one quick pass. It is also false if the sum overflows, so look closer then."""
        with np.errstate(all="ignore"):
            return bool(np.isfinite(np.einsum("i->", self[column])))

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def where(self, row: int) -> str:
        """The file and the place of a row, to start a message with."""
        return f"{self.name}, {self.place(row)}"

    def numbers(self, column: str, *, allow_blank: bool = False) -> Floats:
        """A column, refused if it holds text, infinity or a blank."""
        remedy = "mend or delete that row"
        if column in self.faults:
            raise InputError(f"{self.name}, {self.faults[column]}; {remedy}, or choose another column")
        values = self[column]
        if self.is_finite(column):
            return values
        good = ~np.isinf(values) if allow_blank else np.isfinite(values)
        if not good.all():
            row = int(good.argmin())
            found = "blank or not a number (NaN)" if np.isnan(values[row]) else "infinite"
            raise InputError(f"{self.where(row)}: {column!r} is {found}; {remedy}")
        return values


class AsDate(str):
    """A label whose ISO dates a text file's `load` gives as numbers: milliseconds since 1970."""


@dataclass(frozen=True)
class Sheet:
    """One table of a file, known by its labels. Only the columns asked for are ever parsed."""

    labels: tuple[str, ...]
    load: Callable[[Sequence[str]], Table]
    run: str = ""  # its name, in a file that may hold several
    auxiliary: bool = False  # it only prepares the cell for another run
    units: Mapping[str, str] = field(default_factory=dict)  # by label, where stated apart from it
    # `load`, which also keeps the columns of its second argument as text; None in a format without text.
    load_with_texts: Callable[[Sequence[str], Sequence[str]], Table] | None = None
    format: str = ""  # such as "workbook" or "Neware nda"; the cycler's name is put first if the labels show it
    # `load_with_texts` for the first rows alone, in a format where that is quicker.
    load_start: Callable[[Sequence[str], Sequence[str]], Table] | None = None
    member: str = ""  # its file's name within an archive
    units_in_cells: frozenset[str] = frozenset()  # labels whose every cell states its unit, which no option overrides
    signed: Mapping[str, str] = field(default_factory=dict)  # currents known to be positive in charge, with a note


HeaderTest = Callable[[Sequence[str]], int]  # how many of the wanted columns these labels have


def joined(tables: Sequence[Table]) -> Table:
    """Parts of one table, in turn."""
    first = tables[0]
    if len(tables) == 1:
        return first
    columns = {label: np.concatenate([each[label] for each in tables]) for label in first.columns}
    lines = [each.lines for each in tables if each.lines is not None]
    return replace(first, columns=columns, texts={}, lines=np.concatenate(lines) if lines else None)


def texts_of(sheet: Sheet, table: Table, label: str) -> NDArray[np.str_]:
    """One more column of a loaded table, as text. Few logs need one, so it is worth a second pass."""
    if label not in table.texts and sheet.load_with_texts:
        numbers = [each for each in table.columns if each not in table.texts]
        again = sheet.load_with_texts(numbers or list(table.columns), [label, *table.texts])
        if len(again) == len(table):
            return again.texts[label]
        raise InputError(f"{table.name}: some rows have {label!r} and no readings; delete them")
    return table.texts[label]


def middle(values: Floats) -> float:
    """The lower median. NumPy's own takes 30 ms to import what it needs."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def listing(labels: Sequence[str], most: int = 12) -> str:
    """Names for a one-line message."""
    shown = ", ".join(repr(label[:40]) for label in labels[:most])
    return shown + (f" and {len(labels) - most} more" if len(labels) > most else "")


def distinct(labels: Sequence[str]) -> tuple[str, ...]:
    """A repeated label gets trailing spaces. It then means the same, and its column can be chosen by number."""
    seen: Counter[str] = Counter()
    found = []
    for label in labels:
        found.append(label and label + " " * seen[label])
        seen[label] += 1
    return tuple(found)
