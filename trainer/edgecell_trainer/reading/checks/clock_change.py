"""Tell the hour that summer time adds or takes from an hour in which nothing was logged."""

import datetime
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_trainer.reading.table import Table
from edgecell_trainer.reading.time.dates import CHUNK, Wall

_HOUR_S = 3600.0
_MOST_JUMPS = 1000
_NEAR = 10  # rows on either side of a jump
_FRIDAY, _SUNDAY = 4, 6
# When clocks go forward: the month, the weekday, the earliest day of the month that it can be, and the hours.
_FORWARD = (
    (3, _SUNDAY, 25, (0, 1, 2, 3)),  # Europe
    (3, _SUNDAY, 8, (0, 2)),  # North America and Cuba
    (4, _SUNDAY, 1, (2,)),  # Mexico until 2022
    (3, _FRIDAY, 23, (2,)),  # Israel
    (4, _FRIDAY, 24, (0,)),  # Egypt
    (9, _SUNDAY, 2, (0,)),  # Chile
    (9, _SUNDAY, 24, (2,)),  # New Zealand
    (10, _SUNDAY, 1, (0, 2)),  # Australia and Paraguay
)
_BACK_MONTHS, _LATEST_HOUR = (3, 4, 9, 10, 11), 4  # no outage runs backwards, so any such weekend night will do
_REGION = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Za-z_-]+)+")
_FIXED_ZONE = re.compile(
    r"(?i:utc|gmt|zulu)|(?<![A-Za-z])(?:Z|JST|KST|HKT|SGT|AWST|SAST)(?![A-Za-z])|[-+\u2212]\d\d:?\d\d(?!\d)"
)
_ZONE_NAME = re.compile(r"\b[A-Z]{2,4}T\b")

Witnesses = Callable[[], Iterable[Floats]]  # columns that may move with the true time; asked for only at a jump


def is_fixed_zone(said: str) -> bool:
    return not _REGION.search(said) and bool(_FIXED_ZONE.search(said))


def true_time_s(
    wall: Wall, table: Table, zone: str, witnesses: Witnesses, notes: list[str], other_steps_s: Floats | None = None
) -> Floats:
    """A jump of an hour is taken out where another clock denies it, or where only summer time explains it.

    `zone` is whatever the file says beside the dates, such as their label.
    """
    if wall.local_s is None or is_fixed_zone(zone) or not _may_jump(wall.time_s):
        return wall.time_s
    steps_s = np.diff(wall.time_s)
    way = -1 if np.median(steps_s[:CHUNK]) < 0 else 1  # the newest row may be first
    shifts_s = np.zeros(len(wall.time_s))
    for row in _jumps(steps_s).tolist():
        near_s = way * np.delete(steps_s[max(row - _NEAR, 0) : row + _NEAR + 1], min(row, _NEAR))
        step_s, usual_s = way * float(steps_s[row]), float(np.median(near_s)) if near_s.size else 0.0
        hours = 1 if step_s > usual_s else -1
        true_s = step_s - hours * _HOUR_S
        if abs(step_s - usual_s) < _HOUR_S / 2 or true_s < 0:
            continue
        if other_steps_s is not None and abs(other_steps_s[row] - step_s) <= 2:
            continue
        denied = other_steps_s is not None and abs(other_steps_s[row] - true_s) <= 2 and true_s > 0
        alone = bool((np.abs(near_s - step_s) > _HOUR_S / 2).all()) and true_s <= 2 * usual_s + 2
        before_s = wall.local_s + float(wall.time_s[row + (way < 0)])
        by_calendar = alone and is_summer_times(before_s, true_s, hours, zone)
        if denied or (by_calendar and not (hours > 0 and _was_outage(wall, row, true_s, witnesses))):
            shifts_s[row + 1] = way * hours * _HOUR_S
            notes.append(
                f"warning: the clocks go {'forward' if hours > 0 else 'back'} at {table.place(row + 1)}; "
                "that hour was undone (see --skip-check clock-change)"
            )
    return wall.time_s - np.cumsum(shifts_s) if shifts_s.any() else wall.time_s


def is_summer_times(before_s: float, true_s: float, hours: int, zone: str) -> bool:
    """Whether clocks were moved by these hours within `true_s` after a local time."""
    if (before_s + true_s) // _HOUR_S <= before_s // _HOUR_S:
        return False
    at: datetime.datetime = np.datetime64(round((before_s // _HOUR_S + 1) * _HOUR_S), "s").item()
    if region := _REGION.search(zone):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):  # Windows has no table of zones
            within = (at + datetime.timedelta(minutes=30 * hours)).replace(tzinfo=ZoneInfo(region[0]))
            return within.utcoffset() != within.replace(fold=1).utcoffset()
    if hours < 0:
        return at.hour <= _LATEST_HOUR and at.weekday() >= _FRIDAY and at.month in _BACK_MONTHS
    return any(
        (at.month, at.weekday()) == (month, weekday) and day <= at.day < day + 7 and at.hour in at_hours
        for month, weekday, day, at_hours in _FORWARD
    )


def _was_outage(wall: Wall, row: int, true_s: float, witnesses: Witnesses) -> bool:
    """Whether the zone keeps its name across the jump, or a column moves as it would in that hour."""
    names = [] if wall.texts is None else [_ZONE_NAME.findall(each) for each in wall.texts[row : row + 2]]
    if names and all(names):
        return names[0] == names[1]
    return any(_moves_an_hour(wall.time_s, each, row, true_s) for each in witnesses())


def _moves_an_hour(time_s: Floats, values: Floats, row: int, true_s: float) -> bool:
    around = np.s_[max(row - _NEAR, 0) : row + 1], np.s_[row + 1 : row + _NEAR + 2]
    sides = [each for each in around if np.ptp(time_s[each]) > 0]
    moved = values[row + 1] - values[row]
    if not sides or not moved:
        return False
    rates = np.array([(values[each][-1] - values[each][0]) / np.ptp(time_s[each]) for each in sides])
    expected = rates.mean() * (true_s + _HOUR_S)
    largest = max(np.abs(np.diff(values[each])).max() for each in sides)
    stands_out = abs(moved) > largest * min(3, (true_s + _HOUR_S / 2) / max(true_s, 1))
    return bool(stands_out and (rates * moved > 0).all() and 0.4 < moved / expected < 2.5)


def _may_jump(time_s: Floats) -> bool:
    """A piece at a time, which spares a long log a copy of itself."""
    pieces = (np.diff(time_s[at : at + CHUNK + 1]) for at in range(0, len(time_s) - 1, CHUNK))
    return any(np.abs(steps_s).max() > _HOUR_S / 2 for steps_s in pieces)


def _jumps(steps_s: Floats) -> Ints:
    """The steps that could be one. In an hourly log, those are the steps that are not an hour."""
    off_s = np.abs(steps_s)
    if 2 * np.count_nonzero(off_s > _HOUR_S / 2) > len(off_s):
        off_s = np.abs(off_s - _HOUR_S)
    return np.flatnonzero(off_s > _HOUR_S / 2)[:_MOST_JUMPS]
