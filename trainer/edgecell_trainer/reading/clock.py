"""A log's time in seconds, from numbers in any unit, durations or dates."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import ROLES, is_date_label, squash
from edgecell_runtime.formats.timestamps import DAY_S
from edgecell_trainer.reading.checks.clock_change import is_fixed_zone, true_time_s
from edgecell_trainer.reading.checks.pauses import pause_notes
from edgecell_trainer.reading.checks.time_unit import unstated_unit
from edgecell_trainer.reading.checks.witnesses import is_unix_label, other_clocks, unit_by_dates
from edgecell_trainer.reading.columns.roles import Column, text_columns
from edgecell_trainer.reading.columns.vendors import Vendor
from edgecell_trainer.reading.options import ReadOptions
from edgecell_trainer.reading.table import AsDate, Sheet, Table, texts_of
from edgecell_trainer.reading.time.dates import Wall, walls
from edgecell_trainer.reading.time.packed import Packed, may_be_packed, packed_time
from edgecell_trainer.reading.time.written import TrueTime, carried_over, from_dates, from_text, is_written

_SLACK_S = 2.0
_MAY_BE_STEP_TIME = re.compile("(?:relative|step)?time|stepduration")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?P<zone>Z|[-+]\d\d:?\d\d)?")
_ZONE_LABELS = ("tz", "zone", "timezone")
_MANY_ROWS = 500  # in a file's start, which it then seldom ends with


@dataclass(frozen=True, eq=False)
class Timed:
    table: Table  # with its time column in seconds
    time: Column  # with the unit that it turned out to have
    start: Table  # the first rows as written, with the texts that were asked for
    by_wall_clock: bool  # whether dates give the time, or confirm it


@dataclass(frozen=True, eq=False)
class _Clocks:
    """What a sheet has beside its time."""

    sheet: Sheet
    options: ReadOptions
    dates: Sequence[str]  # the best column of dates, if there is one
    others: Sequence[str]  # all that may show the time on the wall
    zone: str  # as a column of its own names it
    notes: list[str]

    @property
    def order(self) -> str | None:
        return squash(self.options.units["date"]) if "date" in self.options.units else None

    def true_time(self, label: str, wall: Wall, table: Table, other_steps_s: Floats | None = None) -> Floats:
        if "clock-change" in self.options.skip_checks:
            return wall.time_s
        days = [each for each in self.dates if each in table.texts and not is_fixed_zone(label)]
        zone = " ".join([label, self.sheet.units.get(label, ""), self.zone, *days])
        return true_time_s(wall, table, zone, partial(self._witnesses, label, table), self.notes, other_steps_s)

    def _witnesses(self, label: str, table: Table) -> Iterator[Floats]:
        """The readings, and any clock that knows no summer time."""
        yield from (values for each, values in table.columns.items() if each != label)
        for clock in self.others:
            if is_unix_label(clock) or is_fixed_zone(clock):
                with suppress(InputError):
                    yield walls(texts_of(self.sheet, table, clock), table.where, self.order)[0].time_s


def load_with_time(
    sheet: Sheet,
    time: Column,
    others: Sequence[str],
    peeked: Sequence[str],
    vendor: Vendor | None,
    options: ReadOptions,
) -> Timed:
    dates = [label for label in text_columns(sheet, "date", options) if label != time.label][:1]
    zones = [label for label in sheet.labels if squash(label) in _ZONE_LABELS][:1]
    walled = other_clocks(sheet.labels, dates, [time.label, *others, *zones])
    if peek := sheet.load_start or sheet.load_with_texts:
        start = peek([time.label, *others], [time.label, *walled, *zones, *peeked])
    else:
        start = sheet.load(list(dict.fromkeys([time.label, *others, *walled, *peeked])))
    # An offset in a column may change further down.
    zone = "".join(re.sub(r"(?i)(?:utc|gmt)?[-+]\d.*", "", start.texts[each][0]) for each in zones if start.texts)
    clocks = _Clocks(sheet, options, dates, walled, zone, [])
    table, time_s, time, confirmed = _seconds(clocks, start, time, others, vendor)
    if sheet.load_with_texts and "order" not in options.skip_checks and _counts_steps(time.label, time_s):
        time_s = _total_time(clocks, table, time.label, time_s)
    elif dates and dates[0] in start.texts and time.unit_name != "date" and not sheet.format.startswith("Neware nda"):
        clocks.notes.extend(pause_notes(sheet, start, table, time_s, dates[0], clocks.order))
    faults = {label: fault for label, fault in table.faults.items() if label != time.label}
    notes = (*table.notes, *clocks.notes)
    table = replace(table, columns={**table.columns, time.label: time_s}, faults=faults, notes=notes)
    return Timed(table, time, start, confirmed)


def _seconds(
    clocks: _Clocks, start: Table, time: Column, others: Sequence[str], vendor: Vendor | None
) -> tuple[Table, Floats, Column, bool]:
    """All the rows, their time, its column with the unit that it has, and whether a wall clock vouches for that."""
    sheet, options, notes = clocks.sheet, clocks.options, clocks.notes
    table = None if sheet.load_start else start
    may_unpack = not (vendor or "packed-time" in options.skip_checks or time.label in start.faults)
    if may_unpack and may_be_packed(start[time.label], time):
        table = sheet.load([time.label, *others]) if table is None else table
        if packed := packed_time(table.numbers(time.label, allow_blank=True), time, table.name, notes):
            return table, _from_packed(packed, clocks, table, time.label), replace(time, unit_name=packed.form), True
    if sheet.load_with_texts and is_written(start, time):
        days = [label for label in clocks.dates if ":" not in start.texts[label][0]]  # the day of a time of day
        true_time = partial(clocks.true_time, time.label)
        if iso := _by_iso_dates(sheet, start, time.label, others, true_time, notes):
            return *iso, replace(time, unit_name="date"), True
        table = sheet.load_with_texts(others, [time.label, *days]) if sheet.load_start else start
        time_s, written = _from_texts(table, time, days, clocks.order, true_time, notes)
        return table, time_s, replace(time, unit_name=written), True
    table = sheet.load([time.label, *others]) if table is None else table
    values, unit = table.numbers(time.label, allow_blank=True), None
    stated = time.unit_name or (vendor and vendor.time_unit) or ""
    if "units" not in options.skip_checks:
        unit = unit_by_dates(start, time, clocks.others, clocks.order, notes, asked="time" in options.units)
        stated = unit or stated or unstated_unit(time.label, sheet.units.get(time.label, ""), values, table.name, notes)
    return table, ROLES["time"].units[stated or "s"].applied(values), replace(time, unit_name=stated), bool(unit)


def _from_packed(packed: Packed, clocks: _Clocks, table: Table, label: str) -> Floats:
    """A time of day takes its day from a column of dates, or else from passing midnight."""
    time_s, local_s = packed.time_s, packed.local_s
    if np.isnan(time_s).any():
        return carried_over(time_s, DAY_S, clocks.notes) if packed.form.startswith("h") else time_s
    if packed.form.startswith("h"):
        days = None
        with suppress(InputError):
            if clocks.dates and clocks.sheet.load_with_texts:
                days = walls(texts_of(clocks.sheet, table, clocks.dates[0]), table.where, clocks.order)[0]
        if days is None or days.has_clock or days.local_s is None or days.local_s % DAY_S:
            return carried_over(time_s, DAY_S, clocks.notes)
        time_s, local_s = time_s + days.time_s, days.local_s
    wall = Wall(time_s - time_s[0], None if local_s is None else local_s + time_s[0])
    return from_dates(clocks.true_time(label, wall, table), f"{table[label][0]:.15g}", clocks.notes)


def _from_texts(
    table: Table, time: Column, days: Sequence[str], order: str | None, true_time: TrueTime, notes: list[str]
) -> tuple[Floats, str]:
    """A blank is NaN, as in a column of numbers."""
    if (known := table.texts[time.label] != "").all() or not known.any():
        return from_text(table, time, days, order, true_time, notes)
    time_s = np.full(len(table), np.nan)
    time_s[known], written = from_text(table.select(known), time, days, order, true_time, notes)
    return time_s, written


def _by_iso_dates(
    sheet: Sheet, start: Table, label: str, others: Sequence[str], true_time: TrueTime, notes: list[str]
) -> tuple[Table, Floats] | None:
    """A long text file is parsed without ever holding its dates as text. None leaves it to the general way."""
    first = _ISO.fullmatch(str(start.texts[label][0]))
    if not (first and sheet.load_start and sheet.format.endswith("text") and len(start) > _MANY_ROWS):
        return None
    with suppress(InputError):
        table = sheet.load([AsDate(label), *others])
        time = table.numbers(label)
        first_ms = float(time[0])
        time -= first_ms  # in place, as it may be long
        time /= 1000
        wall = Wall(time, None if first["zone"] else first_ms / 1000)
        return table, from_dates(true_time(wall, table), first[0], notes)
    return None


def _counts_steps(label: str, time_s: Floats) -> bool:
    """Whether a column called just "Time" only ever falls to about zero, and goes on from there."""
    if not _MAY_BE_STEP_TIME.match(squash(label)) or is_date_label(label):
        return False
    falls = np.flatnonzero(time_s[1:] < time_s[:-1])
    if not falls.size:
        return False
    stays = time_s[np.minimum(falls + 2, len(time_s) - 1)] <= time_s[falls]
    return bool(stays.any() and (time_s[falls + 1] <= np.diff(time_s).max()).all())


def _total_time(clocks: _Clocks, table: Table, label: str, step_s: Floats) -> Floats:
    """Steps laid end to end keep their fine resolution. Where that strays from the dates, they are the time."""
    sheet, dates, notes = clocks.sheet, clocks.dates, clocks.notes
    restarts, rebuilt = step_s[1:] < step_s[:-1], f"{label!r} starts again with each step; the total time was rebuilt"
    if dates and (wall := walls(texts_of(sheet, table, dates[0]), table.where, clocks.order)[0]).has_clock:
        total_s = _end_to_end(step_s, restarts)
        by_dates_s = step_s[0] + clocks.true_time(dates[0], wall, table, np.diff(total_s))
        notes.append(f"{rebuilt} from {dates[0]!r} (see --skip-check order)")
        return total_s if np.abs(np.diff(total_s - by_dates_s)).max() <= _SLACK_S else by_dates_s
    if np.isin(np.flatnonzero(restarts) + 1, table.header_rows).all():
        return step_s  # these are runs
    marks = [texts_of(sheet, table, each) for each in text_columns(sheet, "step", clocks.options)[:2]]
    changes = np.any([restarts & False, *(each[1:] != each[:-1] for each in marks)], axis=0)
    # A run of its own may start with another step too, but then the clock goes on through the other changes.
    by_marks = not (restarts & ~changes).any() and 2 * restarts.sum() > changes.sum()
    if not (by_marks or squash(label).startswith("step")):
        return step_s
    notes.append(f"{rebuilt} by laying the steps end to end, so a pause between two is lost (see --skip-check order)")
    return _end_to_end(step_s, restarts | (changes if by_marks else False))


def _end_to_end(step_s: Floats, restarts: Bools) -> Floats:
    return step_s + np.concatenate([[0], np.cumsum(np.where(restarts, step_s[:-1], 0))])
