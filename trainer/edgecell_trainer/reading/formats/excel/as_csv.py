"""A worksheet's cells as lines of CSV, so that one parser reads both."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from edgecell_runtime.formats.numerals import decimal_mark, is_numeric, parse_number
from edgecell_trainer.reading.formats.excel.worksheets import Row

_MIDNIGHT = " 00:00:00"
_MOST_SAMPLES = 2000  # of a column's numbers stored as text, looked at for the decimal mark
_NEEDS_QUOTES = re.compile('[,"]')


@dataclass(frozen=True)
class Grid:
    lines: Sequence[str]  # a row each, with tabs between its cells, which takes a fraction of a list's memory
    columns: range  # from the first that is in use to the last
    written: Mapping[int, Sequence[str]]  # by column, numbers stored as text with a point or a comma
    dates: frozenset[int]  # columns of dates with no time of day

    @property
    def mark(self) -> str | None:
        """The decimal mark of the numbers stored as text, if they prove one."""
        return decimal_mark(text for texts in self.written.values() for text in texts)

    def cells(self, row: int) -> list[str]:
        return self.lines[row].split("\t")[self.columns.start :]


def read_grid(rows: Iterable[Row]) -> Grid:
    lines: list[str] = []
    written: dict[int, list[str]] = {}
    timed: dict[int, bool] = {}
    starts, stop = set(), 0
    for row in rows:
        texts = list(map(_text, row))
        for column, (cell, text) in enumerate(zip(row, texts, strict=True)):
            if isinstance(cell, datetime.datetime):
                timed[column] = timed.get(column, False) or not text.endswith(_MIDNIGHT)
            elif isinstance(cell, str) and ("," in text or "." in text) and is_numeric(text):
                samples = written.setdefault(column, [])
                samples += [text] if len(samples) < _MOST_SAMPLES else []
        line = "\t".join(texts).rstrip("\t")
        lines.append(line)
        if line:
            starts.add(len(line) - len(line.lstrip("\t")))
            stop = max(stop, line.count("\t") + 1)
    while lines and not lines[-1]:
        lines.pop()
    dates = frozenset(column for column, has_time in timed.items() if not has_time)
    return Grid(lines, range(min(starts, default=0), stop), written, dates)


def csv_lines(grid: Grid, width: int) -> Iterator[str]:
    """The first `width` columns in use, with decimal points."""
    if len(grid.columns) == 1:  # a CSV file that Excel did not split, and that has its own separator
        yield from (line.lstrip("\t") + "\n" for line in grid.lines)
        return
    mark = grid.mark
    for line in grid.lines:
        cells = line.split("\t")
        cells += [""] * (grid.columns.stop - len(cells))
        for column in grid.dates:
            cells[column] = cells[column].removesuffix(_MIDNIGHT)
        for column in grid.written if mark else ():
            if is_numeric(cells[column]) and (value := parse_number(cells[column], mark or ".")) is not None:
                cells[column] = _text(value)
        cells = cells[grid.columns.start :][:width]
        yield ",".join(map(_quoted, cells) if _NEEDS_QUOTES.search(line) else cells) + "\n"


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.2340 cannot be a thousand
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell, tzinfo=None) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        seconds, ms = divmod(round(1000 * abs(cell.total_seconds())), 1000)  # a spreadsheet keeps no finer
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return "-" * (cell.days < 0) + clock + (f".{ms:03}" if ms else "")
    return "" if cell is None else " ".join(str(cell).replace("_x000D_", " ").split())  # an escaped return
