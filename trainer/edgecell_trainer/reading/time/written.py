"""A time that is written as text: a date, a time of day or a duration."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import ROLES, is_date_label, squash
from edgecell_runtime.formats.numerals import is_numeric
from edgecell_runtime.formats.timestamps import DAY_S, Texts, Where, is_duration, parse_durations
from edgecell_trainer.reading.columns.roles import Column
from edgecell_trainer.reading.table import Table
from edgecell_trainer.reading.time.dates import Wall, chunks, walls

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*[ap]\.?m\.?", re.IGNORECASE)
_TWO_PARTS = re.compile(r"\d+:\d\d(?:[.,]\d+)?")

TrueTime = Callable[[Wall, Table], Floats]  # the seconds that passed, whatever the clocks were set to
_COUNTED_FROM = "time is counted from the first row, "


def is_written(start: Table, time: Column) -> bool:
    """Whether the time is a date or a duration, and not a count of some unit."""
    texts = [str(text) for text in start.texts[time.label][:20] if text]
    if 2 * sum(bool(re.search(r"\d[-:/].*\d", text)) and not is_numeric(text) for text in texts) > len(texts):
        return True
    if time.unit_name or not texts:
        return False
    compact = re.fullmatch(r"(?:19|20)\d{6}[T _]?\d{6}\S*", texts[0])
    # A "timestamp" may well be seconds since the start, unless it has the digits of Unix time in ms, µs or ns.
    counted = "stamp" in squash(time.label) and not re.fullmatch(r"1(?:\d{3}){4,6}", texts[0])
    return bool(compact) or (is_date_label(time.label) and not counted)


def from_text(
    table: Table, time: Column, dates: Sequence[str], order: str | None, true_time: TrueTime, notes: list[str]
) -> tuple[Floats, str]:
    """Seconds, and how they were written."""
    texts = table.texts[time.label]
    first = str(texts[0])
    bare = is_duration(first) or _TIME_OF_DAY.fullmatch(first) or re.fullmatch(r"\d\d?:\d\d", first)
    if dates and bare and not is_numeric(str(table.texts[dates[0]][0]).replace(".", "/", 2)) and _is_clock(time.label):
        texts = np.char.add(np.char.add(table.texts[dates[0]], " "), texts)
    elif _TIME_OF_DAY.fullmatch(first):
        since_s = walls(np.char.add("2000-01-01 ", texts), table.where, order)[0].time_s
        notes.append(f"time is counted from the first row, {first!r}")
        return carried_over(since_s, DAY_S, notes), "time of day"
    elif is_duration(first):
        return carried_over(_durations(texts, table.where), DAY_S, notes), "h:mm:ss"
    elif _TWO_PARTS.fullmatch(first):
        return _two_parts(texts, time, table.where, notes)
    wall, *other = walls(texts, table.where, order)
    if other and not np.array_equal(wall.time_s, other[0].time_s):
        if wall.longest_step_s >= DAY_S:
            raise InputError(
                f"{table.where(int((wall.time_s != other[0].time_s).argmax()))}: the dates may have the day or the "
                "month first; say which with --unit date=dmy or --unit date=mdy"
            )
        notes.append("day and month are read in the order that leaves no gap of weeks (see --unit date=dmy)")
    return from_dates(true_time(wall, table), str(texts[0]), notes), "date"


def from_dates(time_s: Floats, first: str, notes: list[str]) -> Floats:
    if time_s[-1] < 0 or time_s[: 1 << 15].min() < -1:
        notes.append("time is counted from the earliest row")
        return time_s - time_s.min()
    notes.append(f"{_COUNTED_FROM}{first!r}")
    return time_s


def first_date_s(notes: Sequence[str]) -> float | None:
    """The Unix time of a log's first row, if `from_dates` noted a date with its year first. No zone means UTC."""
    for note in notes:
        if found := re.fullmatch(rf"{_COUNTED_FROM}'(\d{{4}})[-/.](\d\d)[-/.](\d\d.\d\d:.*)'", note):
            with suppress(ValueError):
                date = datetime.fromisoformat("-".join(found.groups()))
                return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None


def _is_clock(label: str) -> bool:
    return squash(label).startswith(("time", "zeit", "uhrzeit", "clock"))


def _durations(texts: Texts, where: Where) -> Floats:
    return np.concatenate([parse_durations(part, at) for part, at in chunks(texts, where)])


def _two_parts(texts: Texts, time: Column, where: Where, notes: list[str]) -> tuple[Floats, str]:
    """Minutes and seconds, or hours and minutes. A unit is that of the last part."""
    label, colons = squash(time.label), np.char.count(texts, ":")
    last_s = ROLES["time"].units[time.unit_name].scale if time.unit_name else None
    if last_s is None and re.search("mmss|minsec", label):
        last_s = 1
    elif last_s is None and "hhmm" in label:
        last_s = 60
    elif last_s is None and (re.search("[.,]", "".join(texts[:100])) or (colons == 2).any()):
        last_s = 1
    if last_s not in (1, 60):
        raise InputError(
            f"{where(0)}: {str(texts[0])!r} may be hours and minutes, or minutes and seconds; "
            "say which with --unit time=min or --unit time=s"
        )
    # Read as hours and minutes, its first part has no limit, and what follows a mark is a share of the last.
    whole, _, fraction = np.char.partition(np.char.replace(texts, ",", "."), ".").T
    seconds = _durations(np.where(colons == 1, np.char.add(whole, ":00"), whole), where)
    shares = _durations(np.char.add("0:00:00.", np.where(fraction == "", "0", fraction)), where)
    time_s = np.where(colons == 1, (seconds / 60 + shares) * last_s, seconds + shares)
    return carried_over(time_s, 3600 if last_s == 1 else DAY_S, notes), "mm:ss" if last_s == 1 else "hh:mm"


def carried_over(time_s: Floats, period_s: float, notes: list[str]) -> Floats:
    """A time of day falls by nearly 24 hours at midnight, and a spreadsheet's mm:ss by nearly an hour."""
    steps_s, most_s = np.diff(time_s), period_s / (24 if period_s == DAY_S else 10)
    way = -1 if 2 * (steps_s < 0).sum() > np.count_nonzero(steps_s) > 2 else 1  # the newest row may be first
    steps_s *= way
    wraps = (steps_s < most_s - period_s) & (steps_s > -period_s)
    wraps[:-1] &= steps_s[1:] < most_s  # unlike a single row that fell to zero
    if not wraps.any() or time_s.max() > period_s:
        return time_s
    passed, added = ("midnight", "a day") if period_s == DAY_S else ("the hour", "an hour")
    notes.append(f"the clock passes {passed} {wraps.sum()} time(s); {added} was added at each")
    periods = np.concatenate([[0], np.cumsum(wraps)])
    return time_s + period_s * (periods if way > 0 else periods[-1] - periods)
