"""JSON with a record for each row: JSON Lines, as the service reads them, or one array."""

import json
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import text_blocks
from edgecell_trainer.reading.columns.cell_units import SAMPLE_ROWS, cell_unit
from edgecell_trainer.reading.columns.devices import without_device
from edgecell_trainer.reading.columns.in_memory import LONGEST_TEXT, Cells, Stored, number_text, stored_sheet
from edgecell_trainer.reading.limits import MAX_LINE_BYTES, check_columns, check_line
from edgecell_trainer.reading.table import HeaderTest, Sheet

_START = re.compile(r'\s*(?:(?:#|//|```).*\n\s*)*+(?P<array>\[\s*)?(?=\{\s*["}])')
_DELIMITED_ROW = re.compile(r'^"?-?\d[^{}\n]*[,;\t ][^{}\n]*\d[^{}\n]*\n"?-?\d', re.MULTILINE)
_BETWEEN = re.compile(r"(?:[\s,\0\x1a\ufeff]+|(?:#|//|```).*)*+")


@dataclass
class _Column:
    """Only the rows that have its key."""

    rows: "array[int]" = field(default_factory=lambda: array("I"))
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    text_rows: "array[int]" = field(default_factory=lambda: array("I"))
    texts: list[str] = field(default_factory=list)

    def cells(self, count: int) -> Cells:
        if not self.texts:
            values = np.full(count, math.nan)
            values[np.asarray(self.rows)] = self.numbers
            return values
        written = np.array([*self.texts, *map(number_text, self.numbers)])
        texts = np.zeros(count, written.dtype)
        texts[np.asarray(self.text_rows + self.rows)] = written
        return texts


def is_json(head: str) -> bool:
    """Not a delimited file that has JSON as its title."""
    return bool(_START.match(head)) and not _DELIMITED_ROW.search(head)


def json_sheet(path: Path, wanted: HeaderTest) -> Sheet:
    columns: dict[str, _Column] = {}
    lines = array("I")
    notes: list[str] = []
    for row, (line, record) in enumerate(_records(path, notes)):
        lines.append(line)
        for key, value in _flat(record):
            if (column := columns.get(key)) is None:
                column = columns[key] = _Column()
                check_columns(len(columns), f"{path.name}, line {line}")
            if isinstance(value, str):
                column.text_rows.append(row)
                column.texts.append(value.strip()[:LONGEST_TEXT])
            elif isinstance(value, float | bool):
                column.rows.append(row)
                column.numbers.append(value)
    if len(lines) < 2 or not columns:
        raise InputError(f"{path.name}: this JSON is not a list of readings; give a record for each row, one to a line")
    labels, renamed = without_device(list(columns), wanted)
    by_label = dict(zip(labels, columns.values(), strict=True))

    def cells(label: str, rows: int | None) -> Cells:
        return by_label[label].cells(len(lines))[:rows]

    units = {label: unit for label, each in by_label.items() if (unit := cell_unit(label, each.texts[:SAMPLE_ROWS]))}
    return stored_sheet(Stored(path.name, cells, np.asarray(lines), (*notes, *renamed), units), labels, "JSON")


def _flat(record: dict[str, object]) -> Iterator[tuple[str, object]]:
    """A list gives numbered keys, as for a pack's cells, and an object dotted ones."""
    pending = [*reversed(record.items())]
    while pending:
        key, value = pending.pop()
        if isinstance(value, list):
            pending += reversed([(f"{key}_{number}", each) for number, each in enumerate(value, 1)])
        elif isinstance(value, dict):
            pending += reversed([(f"{key}.{inner}", each) for inner, each in value.items()])
        else:
            yield key, value


def _records(path: Path, notes: list[str]) -> Iterator[tuple[int, dict[str, object]]]:
    """Each record after its line's number. The text in hand always reaches past the longest record allowed."""
    decode = json.JSONDecoder(parse_int=float).raw_decode
    blocks = text_blocks(path, 2 * MAX_LINE_BYTES)
    text = next(blocks, "")
    start = _START.match(text)
    in_array, at = (bool(start["array"]), start.end()) if start else (False, 0)
    line, counted = 1, 0
    while True:
        if between := _BETWEEN.match(text, at):
            at = between.end()
        line += text.count("\n", counted, at)
        counted = at
        if len(text) - at <= MAX_LINE_BYTES and (block := next(blocks, "")):
            text, at, counted = text[at:] + block, 0, 0
            continue
        if in_array and text.startswith("]", at):
            in_array, at = False, at + 1
            continue
        try:
            record, end = decode(text, at)
        except (ValueError, RecursionError):
            break
        check_line(end - at, path.name)
        if not isinstance(record, dict):
            break
        yield line, record
        at = end
    first, ended, others = text[at:].rstrip("\0\x1a").partition("\n")
    check_line(len(first), path.name)
    if in_array:
        raise InputError(f"{path.name}, line {line}: the JSON array is cut short or damaged; copy or export it again")
    if others.strip() or (first and not first.startswith("{")) or (ended and first.endswith("}")):
        raise InputError(f"{path.name}, line {line}: {first[:40]!r} is not a JSON record; mend or delete that line")
    if first:
        notes.append(f"dropped line {line}, the last, which is cut short")
