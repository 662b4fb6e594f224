"""Find the header of a delimited file, and with it the separator."""

import csv
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import POWER_UNITS, ROLES, squash
from edgecell_runtime.formats.numerals import is_numeric, parse_number
from edgecell_trainer.reading.columns.cell_units import CellUnit, has_unit
from edgecell_trainer.reading.columns.devices import asks_for
from edgecell_trainer.reading.columns.long_form import long_layout
from edgecell_trainer.reading.formats.text.header_rows import stacked, unwrapped
from edgecell_trainer.reading.limits import check_columns
from edgecell_trainer.reading.table import HeaderTest, distinct

SPACES = " "  # as a separator: any run of blanks
_ALIGNED = "  "  # two or more, between labels that have spaces of their own
_SEPARATORS = (",", ";", "\t", "|", _ALIGNED, SPACES)
_MOST_TITLE_LINES = 5000  # Novonix lists its whole protocol
_MOST_MORE_ROWS = 3  # of a header, on each side of its labels
_WHEN = re.compile(r"(?:\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|\d+:\d\d)(?:[-+\d\s:.,TZ]|[AP]M|UTC)*")
_UNITS = {unit for role in ROLES.values() for unit in role.units} - {"1"} | POWER_UNITS.keys()
_NO_UNIT = {"", "-", "--", "[-]", "(-)"}  # as a row of units marks a column that has none


@dataclass(frozen=True)
class Header:
    labels: tuple[str, ...]
    units: tuple[str, ...]  # from a row of their own, if there is one
    separator: str
    lines: int  # lines up to and including the header
    least_fields: int  # a row may leave out a trailing remark, but no number
    depth: int = 0  # blank fields that start a row; Neware fills them in the lines for a cycle or a step
    quoted: bool = False  # each row is wrapped in quotes
    cell_units: Mapping[int, CellUnit] = dataclasses.field(default_factory=dict)  # by column, if its cells carry units


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line; none if its quotes cannot be parsed."""
    if separator == _ALIGNED:
        return re.split(r"\s{2,}", line.strip())
    try:
        line = " ".join(line.split()) if separator == SPACES else line
        return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []


def find_header(lines: Sequence[str], wanted: HeaderTest, name: str) -> Header:
    """The line and separator that give the most wanted labels, and then fit the rows below best."""
    lines = unwrapped(lines[: _MOST_TITLE_LINES + 50])
    scored = list(_candidates(lines, wanted, name))
    if not scored:
        return _by_number(_bare_rows(lines), wanted, name)
    (*_, fits, _, _, place), header = max(scored, key=lambda pair: pair[0])
    if not fits and (rows := _rows_under_title(header, lines, wanted)):
        return _by_number(rows, wanted, name)
    return header if header.depth or header.separator == SPACES else _with_more_rows(header, lines, -place, wanted)


def _bare_rows(lines: Sequence[str]) -> Header | None:
    """The first rows of values that are alike in their fields, with their columns' numbers as labels."""
    filled = [(at, line) for at, line in enumerate(lines) if line.strip(" \t,;")]
    for place, (at, line) in enumerate(filled):
        for separator in (";", "\t", "|", ",", SPACES):  # a comma may mark decimals beside the others
            first = split_line(line, separator)
            width, rows = len(first), (split_line(each, separator) for _, each in filled[place : place + 3])
            if width > 1 and all(len(row) == width and 2 * sum(map(_is_reading, row)) > width for row in rows):
                labels = tuple(f"column {number + 1}" for number in range(len(_trimmed(first))))
                return Header(labels, (), separator, at, _least(first))
    return None


def _rows_under_title(header: Header, lines: Sequence[str], wanted: HeaderTest) -> Header | None:
    """The rows, if what seemed their header names hardly a column, and cannot be theirs by its fields."""
    named = wanted(header.labels) - wanted([""] * len(header.labels))
    rows = _bare_rows(lines) if named < 2 else None
    if rows is None or (named and len(rows.labels) < 3):
        return None
    states_facts = any(re.search("[:=]", label) for label in header.labels)
    return rows if len(header.labels) < len(rows.labels) or (states_facts and not named) else None


def _by_number(rows: Header | None, wanted: HeaderTest, name: str) -> Header:
    if rows and wanted(rows.labels):
        return rows
    raise InputError(
        f"{name}, line {rows.lines + 1 if rows else 1}: there is no header; add a line above it that names the columns"
        + ", or give their numbers, as in --column time=1" * bool(rows)
    )


def _candidates(lines: Sequence[str], wanted: HeaderTest, name: str) -> Iterator[tuple[tuple[int, ...], Header]]:
    rows_in_a_run, shape = 0, ""
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not line.strip(" \t,;"):
            continue
        above, shape = shape, re.sub(r"[-\d.]+", "", line)
        rows_in_a_run = rows_in_a_run + 1 if shape == above or re.match(r'[\s",;]*[-+]?\d', line) else 0
        if rows_in_a_run > 20:
            return
        if not re.search(r"[^\W\d_]", line):
            continue
        for separator in _SEPARATORS:
            labels = _trimmed(split_line(line.lstrip("#"), separator))
            check_columns(len(labels), f"{name}, line {index + 1}")
            if labels and 2 * sum(map(is_numeric, labels)) < len(labels):
                header, row = _with_rows_below(labels, separator, lines, index)
                fits = any(map(_is_reading, row)) and len(row) == len(labels)
                pairs = list(zip(labels, row or split_line(lines[index - 1], header.separator), strict=False))
                if any(_WHEN.fullmatch(label) and _WHEN.fullmatch(field) for label, field in pairs):
                    continue  # a row of data, however many words it has
                if fits or header.separator != SPACES:  # with blanks between, only the count aligns them
                    several = len(labels) > 1
                    unlike = several and not any(is_numeric(label) and is_numeric(field) for label, field in pairs)
                    # Where rows name their quantity, each has one wanted word, and their header may have none.
                    score = max(2 * wanted(labels), 3 if fits and long_layout(labels) else 0)
                    yield (score, fits and unlike, fits and several, several, fits, -index), header


def _is_value(field: str) -> bool:
    return is_numeric(field) or bool(_WHEN.fullmatch(field))


def _is_reading(field: str) -> bool:
    return _is_value(field) or has_unit(field)


def _with_more_rows(header: Header, lines: Sequence[str], index: int, wanted: HeaderTest) -> Header:
    """The header at this line, with the rows of words that adjoin it."""
    labels = split_line(lines[index].lstrip("#"), header.separator)

    def words(places: range) -> Iterator[tuple[int, list[str]]]:
        for at in (at for at in places if lines[at].strip()):
            row = split_line(lines[at], header.separator)
            alike = len(row) == len(labels) and row != labels and not lines[at].startswith("#")
            if not alike or any(map(_is_value, row)) or all(parse_number(cell, ".") is not None for cell in row):
                return
            if 2 * sum(map(has_unit, row)) > len(row):
                return
            yield at, row

    width = len(header.labels)
    above = [row for _, row in islice(words(range(index - 1, -1, -1)), _MOST_MORE_ROWS)][::-1]
    below = dict(islice(words(range(header.lines, len(lines))), _MOST_MORE_ROWS))
    below = {at: row for at, row in below.items() if len(set(row)) > 1}  # unlike a row of "ERR"
    if width < 2 or not (above or below):
        return header
    units = list(header.units) or next((row for row in below.values() if _has_units(row)), [])
    units = units or next((row for row in above if all(squash(cell) in _UNITS for cell in row if cell)), [])
    over, under = ([row for row in rows if row != units] for rows in (above, below.values()))
    found = stacked(labels[:width], over, under, wanted)
    if under and not units:  # words that no label took up may be units that are not known
        cells = zip(found, under[0], strict=False)
        units = ["" if cell in label or asks_for(wanted, f"{cell} {label}") else cell for label, cell in cells]
    end = max(below, default=header.lines - 1) + 1
    first = next(filter(any, (split_line(line, header.separator) for line in lines[end:])), [])
    return replace(
        header, labels=distinct(found), units=tuple(_trimmed(units)), lines=end, least_fields=_least(first[:width])
    )


def _has_units(row: list[str]) -> bool:
    if set(row) - {""} and set(row) <= _NO_UNIT:
        return True
    return any(squash(field) in _UNITS for field in row) and not any(_is_value(f) and f != "1" for f in row)


def _least(row: list[str]) -> int:
    return max((at + 1 for at, field in enumerate(row) if is_numeric(field)), default=1)


def _with_rows_below(labels: list[str], separator: str, lines: Sequence[str], index: int) -> tuple[Header, list[str]]:
    """The header with its row of units, and the first row of data."""
    separator = SPACES if separator == _ALIGNED else separator
    following = enumerate(lines[index + 1 : index + 50], index + 1)
    rows = ((at, _trimmed(split_line(line, separator))) for at, line in following)
    depth = _indent(labels) or 0
    if depth < 2 or index == 0 or _indent(split_line(lines[index - 1], separator)) != depth - 1:
        depth = 0
    below = [*islice(((at, row) for at, row in rows if row and not any(row[:depth])), 2), (0, []), (0, [])]
    (at, row), (_, next_row) = below[:2]
    units: list[str] = []
    if _has_units(row):
        units, row, index = row, next_row, at
    least = len(labels) if separator == SPACES else _least(row[: len(labels)])
    return Header(distinct(labels), tuple(units), separator, index + 1, least, depth), row


def _indent(fields: list[str]) -> int | None:
    return next((at for at, field in enumerate(fields) if field), None)


def _trimmed(fields: list[str]) -> list[str]:
    while fields and not fields[-1]:
        fields.pop()
    return fields
