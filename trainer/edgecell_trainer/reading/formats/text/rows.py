"""Parse the rows of a delimited file a block at a time: all at once where it is clean, else line by line."""

import csv
import math
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.numerals import decimal_mark, is_numeric, parse_number
from edgecell_trainer.reading.columns.cell_units import has_unit, split_unit
from edgecell_trainer.reading.columns.in_memory import LONGEST_TEXT
from edgecell_trainer.reading.formats.text.clean_rows import Parsed, dates_ms, has_arrow, parse_clean
from edgecell_trainer.reading.formats.text.header import SPACES, Header, split_line
from edgecell_trainer.reading.table import AsDate, Table

_SAMPLE_LINES = 2000  # looked at for the decimal mark
_LARGE_BYTES = 8 << 20  # from here on, Arrow and threads save more time than they take to start
_THREADS = 4
_MOST_INTERRUPTING_LINES = 5000
_DATED = re.compile(r"(?:[^\W\d_]+[.,]?[-/ ]+){0,2}\d+(?:st|nd|rd|th)?[-/.,: Td].*\d")
_COMMENT = re.compile(r"#(?!(?:[A-Z/0]+[!?]|N/A|NV|##+)$)")  # not a spreadsheet's #DIV/0! or ###


@dataclass
class _Interruption:
    """Lines that are not rows: a title if the header follows, a footer if prose ends the file, else a fault."""

    line: int
    fault: str
    prose: bool = True
    lines: int = 0


class RowParser:
    """Collects the chosen columns of the blocks that it is fed."""

    def __init__(
        self, header: Header, labels: Sequence[str], name: str, texts: Sequence[str] = (), *, size: int = 0
    ) -> None:
        """`size` is about how many characters will be fed."""
        self._header = header
        self._name = name
        self._size = size
        self._index = {label: header.labels.index(label) for label in labels}
        self._dates = [place for label, place in self._index.items() if isinstance(label, AsDate)]
        self._columns: dict[str, Floats] = {label: np.empty(0) for label in labels}
        self._text_index = {label: header.labels.index(label) for label in texts}
        self._texts: dict[str, list[NDArray[np.str_]]] = {label: [] for label in texts}
        self._lines: Ints = np.empty(0, np.uint32)
        self._rows = 0
        self._mark: str | None = None
        self._faults: dict[str, str] = {}
        self._interruption: _Interruption | None = None
        self._header_lines: list[int] = []
        self._skipped = 0
        self._summaries = 0
        self.next_line = header.lines + 1

    def feed(self, blocks: Iterable[str]) -> None:
        """Parse blocks of whole lines, each with its line end. In a large file, threads work a few blocks ahead."""
        large = self._size >= _LARGE_BYTES and has_arrow()
        places = list(self._index.values()), list(self._text_index.values()), self._dates
        ahead: deque[tuple[str, str, Future[Parsed | None]]] = deque()
        with ThreadPoolExecutor(min(_THREADS, os.cpu_count() or 1)) as pool:
            for block in filter(None, blocks):
                mark = self._mark or self._settle_mark(block)
                if not large:
                    self._take(block, mark, parse_clean(block, self._header, mark, *places, by_arrow=False))
                    continue
                ahead.append((block, mark, pool.submit(parse_clean, block, self._header, mark, *places, by_arrow=True)))
                if len(ahead) > 2 * _THREADS:
                    block, mark, parsing = ahead.popleft()
                    self._take(block, mark, parsing.result())
        for block, mark, parsing in ahead:
            self._take(block, mark, parsing.result())

    def _take(self, block: str, mark: str, parsed: Parsed | None) -> None:
        if parsed is None or self._interruption:
            lines = block.split("\n")[:-1]
            self._keep(*self._parse_any(lines, mark))
            self.next_line += len(lines)
        else:
            rows = len(parsed[0][0])
            if not self._rows:  # room for the whole file at once; what is never written takes no memory
                room = int(1.1 * rows * self._size / len(block))
                self._lines = np.empty(room, np.uint32)
                self._columns = {label: np.empty(room) for label in self._columns}
            self._keep(parsed, np.arange(self.next_line, self.next_line + rows, dtype=np.uint32))
            self.next_line += rows

    def table(self, notes: list[str]) -> Table:
        if self._interruption and not self._interruption.prose:
            raise InputError(self._interruption.fault)
        if not self._rows:
            raise InputError(
                f"{self._name}, line {self._header.lines}: no whole row of numbers follows the header; "
                "the file may be cut short, so copy or export it again"
            )
        units = self._header.cell_units
        if shown := [f"{label!r} in {units[at].name}" for label, at in self._index.items() if at in units]:
            notes.append(f"the cells carry their units; read {', '.join(shown)}")
        if self._skipped:
            notes.append(f"skipped {self._skipped} comment, title or repeated header line(s)")
        if self._summaries:
            notes.append(f"skipped {self._summaries} line(s) that sum up a cycle or a step")
        if after := self._interruption:
            notes.append(f"skipped {after.lines} line(s) of text after the last row, from line {after.line}")
        self._resize(self._rows)
        texts = {label: np.concatenate(parts) for label, parts in self._texts.items()}
        starts = {int(row) for row in np.searchsorted(self._lines, np.array(self._header_lines, np.uint32))}
        return Table(
            self._columns,
            self._name,
            notes=tuple(notes),
            lines=self._lines,
            faults=self._faults,
            texts=texts,
            header_rows=tuple(sorted(starts - {0, self._rows})),
        )

    def _keep(self, parsed: Parsed, lines: Ints) -> None:
        start, self._rows = self._rows, self._rows + len(lines)
        if self._rows > len(self._lines):
            self._resize(self._rows + self._rows // 8)
        for kept, values in zip((self._lines, *self._columns.values()), (lines, *parsed[0]), strict=True):
            kept[start : self._rows] = values
        for parts, cells in zip(self._texts.values(), parsed[1], strict=True):
            parts.append(np.array([cell.strip()[:LONGEST_TEXT] for cell in cells], dtype=np.str_))

    def _resize(self, rows: int) -> None:
        """In place, so that no column is ever held twice. No view of them outlives `_keep`."""
        for kept in (self._lines, *self._columns.values()):
            kept.resize(rows, refcheck=False)

    def _settle_mark(self, block: str) -> str:
        separator = self._header.separator
        if "," not in block or (separator == "," and '"' not in block):
            self._mark = "." if separator != "," and self._proves_points(block) else None
            return "."
        fields = self._sample(block)
        self._mark = decimal_mark(fields)
        doubtful = next((field for field in fields if "," in field and is_numeric(field)), None)
        if self._mark or doubtful is None:
            return self._mark or "."
        # Columns that were not asked for may show it; and spreadsheets use ";" where the comma marks decimals.
        self._mark = decimal_mark(self._sample(block, every_column=True))
        if self._mark or separator == ";":
            return self._mark or ","
        raise InputError(
            f"{self._name}: the comma in {doubtful!r} may mark decimals or thousands; "
            "save the file with decimal points and no thousands separator"
        )

    def _proves_points(self, block: str) -> bool:
        return "." in block and decimal_mark(self._sample(block)) == "."

    def _sample(self, block: str, *, every_column: bool = False) -> list[str]:
        lines = block.split("\n")
        rows = (split_line(line, self._header.separator) for line in lines[:: 1 + len(lines) // _SAMPLE_LINES])
        if every_column:  # but not a date such as 31.01.2024
            return [field for row in rows for field in row if field.count(".") < 2]
        fields = [row[index] for row in rows for index in self._index.values() if index < len(row)]
        return [split_unit(field)[0] for field in fields] if self._header.cell_units else fields

    def _parse_any(self, lines: list[str], mark: str) -> tuple[Parsed, Ints]:
        values: list[float] = []
        numbers: list[int] = []
        dates: list[str] = []
        texts: list[list[str]] = [[] for _ in self._texts]
        parsers = {index: unit.value for index, unit in self._header.cell_units.items()}
        for line, fields in self._data_rows(lines):
            for label, index in self._index.items():
                field = fields[index] if index < len(fields) else ""
                if index in self._dates:
                    dates.append(field)
                value = 0.0 if index in self._dates else parsers.get(index, parse_number)(field, mark)
                if value is None and label not in self._faults:
                    self._faults[label] = f"line {line}: {label!r} is {field[:40]!r}, not a number"
                values.append(math.nan if value is None else value)
            numbers.append(line)
            for cells, index in zip(texts, self._text_index.values(), strict=True):
                cells.append(fields[index] if index < len(fields) else "")
        columns = list(np.array(values).reshape(-1, len(self._index)).T)
        if dates:
            columns[list(self._index.values()).index(self._dates[0])] = dates_ms(dates)
        return (columns, texts), np.array(numbers, dtype=np.uint32)

    def _data_rows(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        header = self._header
        width, labels = len(header.labels), [label.rstrip() for label in header.labels]
        for line, fields in self._records(lines):
            if not any(fields):
                continue
            if fields[1:width] == labels[1:] and fields[0].lstrip("\ufeff# ") == header.labels[0]:
                self._header_lines.append(line)
                self._skipped += 1 + (self._interruption.lines if self._interruption else 0)
                self._interruption = None
            elif _COMMENT.match(fields[0]) or (header.units and header.units == tuple(fields[: len(header.units)])):
                self._skipped += 1
            elif any(fields[: header.depth]):
                self._summaries += 1
            elif self._is_prose(fields):
                self._interrupt(line, f"{header.separator.join(fields)[:40]!r} is not a row of numbers", prose=True)
            elif len(fields) < header.least_fields or any(fields[width:]):
                self._interrupt(line, f"{len(fields)} fields, but the header has {width}", prose=False)
            elif self._interruption:
                raise InputError(self._interruption.fault)
            else:
                yield line, fields

    def _interrupt(self, line: int, cause: str, *, prose: bool) -> None:
        fault = f"{self._name}, line {line}: {cause}; mend or delete that line"
        self._interruption = self._interruption or _Interruption(line, fault)
        self._interruption.prose &= prose
        self._interruption.lines += 1
        if self._interruption.lines > _MOST_INTERRUPTING_LINES:
            raise InputError(self._interruption.fault)

    def _is_prose(self, fields: list[str]) -> bool:
        """Text with no number. A date beside a blank reading is still a row."""
        if any(map(is_numeric, fields)) or all(parse_number(field, ".") is not None for field in fields):
            return False
        if self._header.cell_units and any(map(has_unit, fields)):
            return False
        return not any(
            _DATED.match(fields[index]) for index in (*self._text_index.values(), *self._dates) if index < len(fields)
        )

    def _records(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        separator = self._header.separator
        if separator == SPACES:
            lines = [" ".join(line.split()) for line in lines]
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        line = self.next_line
        try:
            for fields in reader:
                yield line, [field.strip() for field in fields]
                line = self.next_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self._name}, line {line}: a stray quote or binary data; mend that line") from error
