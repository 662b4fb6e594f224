"""A time whose fields are packed into one number, such as 507005810 for 7 May, 00:58:10.

A count of seconds goes through 60 to 99 in its last two digits. A packed time skips them, so its steps are even
only once it is unpacked.
"""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import ROLES, squash
from edgecell_runtime.formats.timestamps import DAY_S
from edgecell_trainer.reading.columns.roles import Column
from edgecell_trainer.reading.table import middle

_CLOCKS = {"hhmmss": 1.0, "hhmm": 60.0, "hhmmssfff": 1e-3, "hhmmssff": 1e-2}  # with the last digit's worth in s
_DAYS = ("YYYYMMDD", "YYMMDD", "DDMMYYYY", "MMDDYYYY", "DDMMYY", "MMDDYY", "MMDD", "DDMM", "DD")
_SAMPLE_ROWS = 5000
_MOST_COUNTED = 1e11  # no count of seconds reaches it
_SURE_CARRIES, _MANY_CARRIES = 3, 10
_LEAP_YEAR = 2024
PACKED_OFF = "--skip-check packed-time"


@dataclass(frozen=True, eq=False)
class Packed:
    form: str  # such as "MMDDhhmmss"
    time_s: Floats  # since the midnight before its earliest row, and NaN where blank
    local_s: float | None  # that midnight since 1970, if the form has a year


def may_be_packed(values: Floats, time: Column) -> bool:
    """By a sample, which rules out nearly every count."""
    sample = values[:: 1 + len(values) // _SAMPLE_ROWS]
    sample = sample[~np.isnan(sample)]
    return len(sample) > 0 and any(_unpacked(sample, clock) for clock in _clocks(time))


def packed_time(values: Floats, time: Column, name: str, notes: list[str]) -> Packed | None:
    """None unless the label or the digits show it."""
    if not may_be_packed(values, time):
        return None
    known = ~np.isnan(values)
    written = values[known]
    readings = {clock: each for clock in _clocks(time) if (each := _unpacked(written, clock))}
    shown = [each for clock, each in readings.items() if _is_shown(written, each, clock, time)]
    if len(shown) > 1 and (written.max() < 1e4 or all(each.local_s for each in shown)):
        raise InputError(
            f"{name}: {time.label!r} has packed digits, which may be {shown[0].form} or {shown[1].form}; "
            f"give the unit of the last two with --unit time=s or --unit time=min, or {PACKED_OFF}"
        )
    if not shown:
        minutes = len(written) > 4 and written.min() >= 1e4 and not (written % 100).any() and np.ptp(written) < 6000
        if minutes and "hhmmss" in readings and not time.unit_name:
            notes.append(
                f"warning: {time.label!r} is read as a count, but may be packed digits; if so, "
                f"put {readings['hhmmss'].form} in its label, and if not, give {PACKED_OFF}"
            )
        return None
    found = f"{time.label!r} has packed digits, and is read as {shown[0].form}"
    if len(shown) > 1 and shown[0].form != "hhmmss":  # which is far likelier than the rest
        found = f"warning: {found}; if it is {shown[1].form}, put that in its label"
    notes.append(f"{found} (see {PACKED_OFF})")
    time_s = np.full(len(values), np.nan)
    time_s[known] = shown[0].time_s
    return Packed(shown[0].form, time_s, shown[0].local_s)


def _labelled(time: Column) -> str | None:
    return next((each for each in sorted(_CLOCKS, key=len, reverse=True) if each in squash(time.label)), None)


def _clocks(time: Column) -> list[str]:
    """A unit is that of the last field."""
    if labelled := _labelled(time):
        return [labelled]
    unit = ROLES["time"].units.get(time.unit_name)
    return [clock for clock, last_s in _CLOCKS.items() if unit is None or unit.scale == last_s]


def _unpacked(values: Floats, clock: str) -> Packed | None:
    """None if any field is out of its range. Of several orders of the date, the smoothest."""
    if not (values.min() >= 0 and values.max() < 2**53):
        return None
    whole = values.astype(np.int64)
    days, digits = np.divmod(whole, 10 ** len(clock))
    hours, minutes, seconds = (_field(digits, clock, each) for each in "hms")
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() > 59:
        return None
    of_day_s = 3600 * hours + 60 * minutes + seconds + (_field(digits, clock, "f") + values - whole) * _CLOCKS[clock]
    if not days.any():
        return Packed(clock, of_day_s, None)
    starts = np.append(True, days[1:] != days[:-1])
    dates = {form: each for form in _DAYS if (each := _since_1970(days[starts], form)) is not None}
    if not dates:
        return None
    form = min(dates, key=lambda each: np.abs(np.diff(dates[each])).sum())
    first = int(dates[form].min())
    time_s = DAY_S * (dates[form] - first)[np.cumsum(starts) - 1] + of_day_s
    return Packed(form + clock, time_s, float(DAY_S * first) if "Y" in form else None)


def _field(digits: Ints, form: str, letter: str) -> Ints:
    """Zero where the form lacks it."""
    return digits // 10 ** (len(form) - form.rfind(letter) - 1) % 10 ** form.count(letter)


def _since_1970(digits: Ints, form: str) -> Ints | None:
    """In days, or None if these are not all dates of this form. A number loses one leading zero."""
    if digits.max() >= 10 ** len(form) or digits.min() < 10 ** (len(form) - 2):
        return None
    year, month, day = (_field(digits, form, each) for each in "YMD")
    if "M" not in form:
        return day if day.max() <= 31 else None
    if "Y" not in form:
        new_years = np.cumsum(np.append(0, np.diff(month) < -6)) - np.cumsum(np.append(0, np.diff(month) > 6))
        leap = new_years[(month == 2) & (day == 29)]
        year = _LEAP_YEAR + new_years + (-leap[0] if leap.size else 2)
    year = year + 2000 * (form.count("Y") == 2)
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = first.astype("datetime64[D]") + (day - 1)
    valid = (year >= 1990) & (year < 2100) & (month >= 1) & (month <= 12) & (date.astype(first.dtype) == first)
    return date.astype(np.int64) if valid.all() else None


def _is_shown(written: Floats, packed: Packed, clock: str, time: Column) -> bool:
    """By the carries: steps that are out of line as written, and usual once unpacked."""
    if _labelled(time):
        return True
    if packed.local_s is not None and _CLOCKS[clock] >= 1 and written.min() > _MOST_COUNTED:
        return not time.unit_name or "YYYY" in packed.form or _CLOCKS[clock] == 1
    moving = written[1:] != written[:-1]
    if moving.sum() < 3:
        return False
    even, even_unpacked = (_are_usual(np.abs(np.diff(each))[moving]) for each in (written, packed.time_s))
    gained, lost = np.count_nonzero(even_unpacked & ~even), np.count_nonzero(even & ~even_unpacked)
    if gained > 3 * lost and (gained >= _SURE_CARRIES or (not time.unit_name and 2 * gained > np.count_nonzero(~even))):
        return True
    # Rows at random times have no usual step, but fill the digits up to 59 and no further.
    last = (written * min(_CLOCKS[clock], 1)).astype(np.int64)
    carries = np.count_nonzero(np.diff(last // 100) == 1)
    return bool(carries >= _MANY_CARRIES and len(np.unique(last % 100)) > 40 and last.max() >= 1e4)


def _are_usual(steps: Floats) -> Bools:
    usual = middle(steps)
    return np.abs(steps - usual) <= 0.25 * usual
