"""Delimited text as a sheet, read in blocks so that memory holds numbers and never the whole text."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, zip_longest
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.numerals import is_cut, is_numeric
from edgecell_runtime.formats.text import text_blocks
from edgecell_trainer.reading.columns.cell_units import SAMPLE_ROWS, cell_unit
from edgecell_trainer.reading.formats.text.header import Header, find_header, split_line
from edgecell_trainer.reading.formats.text.quoted_rows import are_quoted, unquoted
from edgecell_trainer.reading.formats.text.rows import RowParser
from edgecell_trainer.reading.limits import MAX_LINE_BYTES, check_line
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table

_BLOCK = MAX_LINE_BYTES  # characters; a longer line cannot hide inside one block
_START = 1 << 17  # characters that show what kind of values a column holds
_PADDING = "\0\x1a"  # what a power cut or a DOS editor leaves at the end of a file
_BINARY = re.compile("[\0-\x08\x0e-\x1f]")
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_UNIT_AFTER_NUMBER = re.compile(r"\d[^\S\n\t]?(?![eET][-+]?\d)[^\d\s.,;:|/\"+-]")
_TAIL_LINES = 50  # show how the last number should have been written


def delimited_sheet(path: Path, wanted: HeaderTest, *, with_start: bool = False) -> Sheet:
    head = next(text_blocks(path, _BLOCK), "")
    if len(head) == _BLOCK and not head.strip(_PADDING):
        raise InputError(f"{path.name}: it starts with a megabyte of zero bytes, as no log does; copy it again")
    head = head.rstrip(_PADDING)
    if not head.strip():
        raise InputError(f"{path.name}: the file is empty; copy or export it again")
    if len(_BINARY.findall(head[:1024])) > 0.05 * len(head[:1024]):
        raise InputError(f"{path.name}: this is neither text nor a known binary format; export it as CSV")
    if "\n" not in head:
        check_line(len(head) + 1, path.name)
        raise InputError(f"{path.name}, line 1: the file ends inside its header; copy or export it again")
    lines = head.split("\n")
    if quoted := are_quoted(lines):
        head = unquoted(head)
        lines = head.split("\n")
    header = _with_cell_units(replace(find_header(lines, wanted, path.name), quoted=quoted), lines)
    in_cells = {header.labels[at]: unit.name for at, unit in header.cell_units.items()}
    units = dict(zip(header.labels, header.units, strict=False)) | in_cells
    load = partial(_load, path, header)
    start = head[: head.find("\n", sum(map(len, lines[: header.lines])) + header.lines + _START) + 1]
    load_start = partial(_load_start, path, header, start) if start and with_start else None
    return Sheet(
        header.labels,
        load,
        units=units,
        load_with_texts=load,
        format="text",
        load_start=load_start,
        units_in_cells=frozenset(in_cells),
    )


def _with_cell_units(header: Header, lines: Sequence[str]) -> Header:
    first = lines[header.lines : header.lines + SAMPLE_ROWS]
    if not _UNIT_AFTER_NUMBER.search("\n".join(first)):
        return header
    columns = zip_longest(*(split_line(line, header.separator) for line in first), fillvalue="")
    found = (cell_unit(label, cells) for label, cells in zip(header.labels, columns, strict=False))
    return replace(header, cell_units={at: unit for at, unit in enumerate(found) if unit})


def _load_start(path: Path, header: Header, start: str, labels: Sequence[str], texts: Sequence[str]) -> Table:
    parser = RowParser(header, labels, path.name, texts)
    with suppress(InputError):  # the rows may only seem wrong for being cut off here
        parser.feed(start.split("\n", header.lines)[header.lines :])
        return parser.table([])
    return _load(path, header, labels, texts)


def _load(path: Path, header: Header, labels: Sequence[str], texts: Sequence[str] = ()) -> Table:
    parser = RowParser(header, labels, path.name, texts, size=path.stat().st_size)
    dropped: list[str] = []
    blocks = _whole_lines(path, header)
    parser.feed(_without_false_end(map(unquoted, blocks) if header.quoted else blocks, header, dropped))
    notes = ["each row is wrapped in quotes, which were taken off"] * header.quoted
    return parser.table(notes + [f"dropped line {parser.next_line}, the last, which is {why}" for why in dropped])


def _whole_lines(path: Path, header: Header) -> Iterator[str]:
    """What follows the header, in blocks of whole lines; then whatever follows the last line end."""
    blocks = text_blocks(path, _BLOCK)
    first = "".join(next(blocks, "").split("\n", header.lines)[header.lines :])
    rest = ""
    for block in chain([first], blocks):
        if end := block.rfind("\n") + 1:
            check_line(len(rest) + block.index("\n"), path.name)
            yield rest + block[:end]
            rest = block[end:]
        elif not rest.endswith("\0") or block.strip(_PADDING):
            rest += block
            check_line(len(rest.rstrip(_PADDING)), path.name)
    yield rest.rstrip(_PADDING)


def _without_false_end(blocks: Iterator[str], header: Header, dropped: list[str]) -> Iterator[str]:
    """The blocks, less a last line that is no row beside those above it. The reason goes in `dropped`."""
    held: list[str] = []
    for block in blocks:
        held.append(block)
        if len(held) > 3:
            yield held.pop(0)
    tail = "".join(held)
    above, line_end, last = tail.rstrip("\n").rpartition("\n")
    if _is_cut_line(last, above, header, ended=tail.endswith("\n")):
        dropped.append("cut short")
    elif _is_total(last, header) and not _is_total(above.rpartition("\n")[2], header):
        dropped.append("a total")
    yield above + line_end + ("" if dropped else last + "\n")


def _is_total(line: str, header: Header) -> bool:
    return any(map(_TOTAL.fullmatch, split_line(line, header.separator)))


def _is_cut_line(last: str, above: str, header: Header, *, ended: bool) -> bool:
    fields = split_line(last, header.separator)
    if header.quoted and not ended and last.count('"') % 2:
        return True
    if not ended and (unit := header.cell_units.get(len(fields) - 1)):
        return len(fields) <= max(header.cell_units) or all(unit.value(fields[-1], mark) is None for mark in ".,")
    if not any(fields) or any(fields[: header.depth]) or (ended and not any(map(is_numeric, fields))):
        return False
    rows = [split_line(line, header.separator) for line in above.rsplit("\n", _TAIL_LINES)[-_TAIL_LINES:]]
    rows = [row for row in rows if any(map(is_numeric, row)) and not any(row[: header.depth])]
    if len(fields) < (header.least_fields if rows else len(header.labels)):
        return True
    if ended:
        return False
    column = len(fields) - 1
    return last.count('"') % 2 == 1 or is_cut(fields[-1], [row[column] for row in rows if column < len(row)])
