"""Excel workbooks: find the worksheets that hold the data, and join those that continue one another."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import meaning
from edgecell_runtime.formats.numerals import is_numeric, parse_number
from edgecell_runtime.formats.timestamps import parse_durations, parse_timestamps
from edgecell_trainer.reading.containers.scratch import scratch_folder
from edgecell_trainer.reading.formats.excel.as_csv import Grid, csv_lines, read_grid
from edgecell_trainer.reading.formats.excel.side_sheets import probes, with_probes
from edgecell_trainer.reading.formats.excel.worksheets import Worksheet, open_worksheets
from edgecell_trainer.reading.formats.text.delimited import delimited_sheet
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table, listing

_HEAD_ROWS = 300  # read of every worksheet, to find its header
# Arbin's and Neware's sheets of a row per cycle or step, whose labels may be those of the records.
_SUMMARY = re.compile(r"statis|summary|^(?:cycle|step)s?[\d_ -]*$", re.IGNORECASE)
_CHANNEL = re.compile(r"channel[_ -]?(\d+(?:-\d+)?)|detail_(\d+_\d+_\d+)", re.IGNORECASE)  # Arbin's, Neware's
_NUMBERS = re.compile(r"\d+")
_AUXILIARY = re.compile(r"aux|detail(?:temp|vol)", re.IGNORECASE)
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_TEMPORARY = "worksheet.csv"


@dataclass(frozen=True)
class _Part:
    """A worksheet with its header found."""

    title: str
    grid: Grid
    sheet: Sheet  # for its labels and units; its file is gone


def workbook_sheets(path: Path, head: bytes, wanted: HeaderTest) -> list[Sheet]:
    """The tables that have the most of the wanted columns, in the workbook's order."""
    with open_worksheets(path, head) as worksheets:
        heads = [read_grid(islice(worksheet.rows(), _HEAD_ROWS)) for worksheet in worksheets]
        parts = _parts(path.name, worksheets, heads, wanted)
        chosen = _choose(parts, wanted)
        runs: list[list[_Part]] = []
        unread = []
        previous = None
        for index, (worksheet, grid) in enumerate(zip(worksheets, heads, strict=True)):
            if index in chosen:
                previous = replace(chosen[index], grid=read_grid(worksheet.rows()))
                run = next((run for run in reversed(runs) if _continues(run[-1], previous)), None)
                if run is None:
                    runs.append(run := [])
                run.append(previous)
            elif grid.lines and (_AUXILIARY.match(worksheet.title) or (previous and _lacks_header(grid, previous))):
                unread.append(worksheet.title)
        sides: list[list[_Part]] = [[] for _ in runs]
        for index, part in parts.items():
            at = None if index in chosen or _SUMMARY.search(part.title) else _run_of(part, runs)
            if at is None or not probes(runs[at][0].sheet, part.sheet) or not _has_rows(part):
                continue
            part = replace(part, grid=read_grid(worksheets[index].rows()))
            if not sides[at] or _continues(sides[at][-1], part):
                sides[at].append(part)
                unread = [title for title in unread if title != part.title]
    notes = (f"did not read the sheet(s) {listing(unread, 4)}",) if unread else ()
    return [_sheet(path.name, run, side, wanted, notes) for run, side in zip(runs, sides, strict=True)]


def _sheet(name: str, run: list[_Part], side: list[_Part], wanted: HeaderTest, notes: tuple[str, ...]) -> Sheet:
    load = partial(_load, name, run, wanted, notes)
    sheet = replace(run[0].sheet, load=load, load_with_texts=load, run=run[0].title, format="workbook")
    if not side:
        return sheet
    return with_probes(sheet, load, replace(side[0].sheet, run=side[0].title), partial(_load, name, side, wanted, ()))


def _run_of(side: _Part, runs: list[list[_Part]]) -> int | None:
    """The run that a sheet belongs to: the only one, or that whose channel starts the numbers in its title."""
    if len(runs) == 1:
        return 0
    numbers = _NUMBERS.findall(side.title)
    channels = [_NUMBERS.findall(found[0]) if (found := _CHANNEL.match(run[0].title)) else [] for run in runs]
    own = [at for at, channel in enumerate(channels) if channel and numbers[: len(channel)] == channel]
    return own[0] if len(own) == 1 else None


def _parts(name: str, worksheets: list[Worksheet], heads: list[Grid], wanted: HeaderTest) -> dict[int, _Part]:
    parts, errors = {}, []
    for index, (worksheet, grid) in enumerate(zip(worksheets, heads, strict=True)):
        try:
            if grid.lines:
                with _as_text(_place(name, [worksheet.title]), grid, len(grid.columns), wanted) as sheet:
                    parts[index] = _Part(worksheet.title, grid, sheet)
        except InputError as error:
            errors.append(error)
    if not parts:
        raise errors[0] if errors else InputError(f"{name}: the workbook is empty; export it again")
    return parts


def _choose(parts: dict[int, _Part], wanted: HeaderTest) -> dict[int, _Part]:
    ranks = {
        index: (wanted(part.sheet.labels), not _SUMMARY.search(part.title), _has_rows(part))
        for index, part in parts.items()
    }
    best = max(ranks.values())
    return {index: part for index, part in parts.items() if ranks[index] == best}


def _header_row(part: _Part) -> int | None:
    rows = range(min(len(part.grid.lines), _HEAD_ROWS))
    last = part.sheet.labels[-1].rstrip()
    counts = [(sum(cell in part.sheet.labels for cell in part.grid.cells(row) if cell), -row) for row in rows]
    row = -max(counts)[1]
    return row if last in part.grid.cells(row) else None


def _has_rows(part: _Part) -> bool:
    return any(re.search(r"\d", line) for line in part.grid.lines[(_header_row(part) or 0) + 1 :])


def _lacks_header(grid: Grid, previous: _Part) -> bool:
    """Whether this looks like more rows of the sheet before."""
    cells = grid.cells(0)
    return len(cells) == len(previous.grid.cells(-1)) and 2 * sum(map(is_numeric, cells)) > len(cells)


def _continues(before: _Part, after: _Part) -> bool:
    """Whether two sheets are one run: of one channel, or with a clock that carries on."""
    if (before.sheet.labels, before.sheet.units) != (after.sheet.labels, after.sheet.units):
        return False
    channels = [match and match.groups() for match in map(_CHANNEL.match, (before.title, after.title))]
    if any(channels) and channels[0] != channels[1]:
        return False
    times_s = _times_s(before, after)
    if times_s is None:
        return any(channels)
    next_to_last_s, last_s, first_s = times_s
    numbered = len({part.title.rstrip("0123456789_-() ").lower() for part in (before, after)}) == 1
    return first_s >= last_s and (numbered or first_s - last_s <= 2 * (last_s - next_to_last_s))


def _times_s(before: _Part, after: _Part) -> Floats | None:
    """The last two times of one sheet and the first of the next, if they can be told."""
    labels = before.sheet.labels
    ranked = [(known.rank, column) for column, label in enumerate(labels) if (known := meaning(label, "time"))]
    ranked += [(99, column) for column, label in enumerate(labels) if re.search("(?i)date|time", label)]
    if not ranked:
        return None
    column = min(ranked)[1]

    def times(part: _Part, rows: range) -> Iterator[str]:
        cells = ("".join(part.grid.cells(row)[column : column + 1]) for row in rows)
        return (cell for cell in cells if re.search(r"\d", cell))

    ending = list(islice(times(before, range(len(before.grid.lines))[::-1]), 2))
    start = list(islice(times(after, range((_header_row(after) or 0) + 1, len(after.grid.lines))), 1))
    if len(texts := [*ending[::-1], *start]) < 3:
        return None
    numbers = [parse_number(text, before.grid.mark or ".") for text in texts]
    if None not in numbers:
        return np.array(numbers, dtype=np.float64)
    try:
        return parse_durations(np.array(texts), str)
    except InputError:
        try:
            return parse_timestamps(np.array(texts), str).time.astype(np.int64) / 1000
        except InputError:
            return None


def _place(name: str, titles: Sequence[str]) -> str:
    return f"{name}, sheet {titles[0]!r}" + (" or its continuation" if len(titles) > 1 else "")


@contextmanager
def _as_text(place: str, grid: Grid, width: int, wanted: HeaderTest) -> Iterator[Sheet]:
    """The grid as the CSV reader sees it, with a line for each row."""
    with scratch_folder() as folder:
        path = folder / _TEMPORARY
        with path.open("w", encoding="utf-8", errors="replace") as file:
            file.writelines(csv_lines(grid, width))
        try:
            yield delimited_sheet(path, wanted)
        except InputError as error:
            raise InputError(str(error).replace(_TEMPORARY, place, 1)) from error


def _load(
    name: str,
    run: list[_Part],
    wanted: HeaderTest,
    notes: tuple[str, ...],
    labels: Sequence[str],
    texts: Sequence[str] = (),
) -> Table:
    tables = [_load_part(_place(name, [part.title]), part, wanted, labels, texts) for part in run]
    first, titles = tables[0], [part.title for part in run]
    starts = np.cumsum([0, *map(len, tables[:-1])]).tolist()
    if len(run) > 1:
        notes = (f"joined the sheets {listing(titles, 4)}", *notes)
    return replace(
        first,
        name=_place(name, titles),
        columns={label: np.concatenate([table[label] for table in tables]) for label in first.columns},
        texts={label: np.concatenate([table.texts[label] for table in tables]) for label in first.texts},
        lines=np.concatenate([table.lines for table in tables if table.lines is not None]),
        header_rows=tuple(at + row for at, table in zip(starts, tables, strict=True) for row in table.header_rows),
        faults={label: fault for table in tables[::-1] for label, fault in table.faults.items()},
        notes=(*notes, *(note for table in tables for note in table.notes)),
    )


def _load_part(place: str, part: _Part, wanted: HeaderTest, labels: Sequence[str], texts: Sequence[str]) -> Table:
    grid, row = part.grid, _header_row(part)
    header = [] if row is None else grid.cells(row)
    for column, written in grid.written.items() if grid.mark is None else ():
        doubtful = next((text for text in written if "," in text), None)
        if doubtful and "".join(header[column - grid.columns.start :][:1]) in labels:
            raise InputError(
                f"{place}: the comma in the text {doubtful!r} may mark decimals or thousands; convert it to a number"
            )
    notes: tuple[str, ...] = ()
    closing = next(filter(None, grid.cells(-1)))
    if _TOTAL.fullmatch(closing) and len(grid.lines) > (row or 0) + 2:
        grid, notes = replace(grid, lines=grid.lines[:-1]), (f"skipped the last row, {closing!r}",)
    # Cells to the right of the header are someone's remarks or sums.
    with _as_text(place, grid, len(header) or len(grid.columns), wanted) as sheet:
        if any(sheet.units.get(label) != part.sheet.units.get(label) for label in sheet.units_in_cells):
            raise InputError(f"{place}: its cells change their unit; export the values without formatting")
        table = sheet.load_with_texts(labels, texts) if texts and sheet.load_with_texts else sheet.load(labels)
    return replace(table, notes=table.notes + notes)
