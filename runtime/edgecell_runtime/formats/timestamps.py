"""Dates, times and durations as people write them.

A column holds few shapes of text once every digit is taken as 0. Each shape is matched once, and its
rows' digits are then read together, so a million rows cost no more matching than a hundred.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.arrays import Bools, Floats, Ints, Times
from edgecell_runtime.errors import InputError

Texts = NDArray[np.str_]
Where = Callable[[int], str]  # the place of a row, to start a message with

DAY_S = 86400
# English, with the German, French, Spanish, Italian and Dutch names that start otherwise.
_MONTHS = (
    "jan|ene|gen|jän", "feb|f[eé]v", "mar|m[äa]r|mrz|mrt|maa", "apr|avr|abr", "ma[iyg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "de[cz]|déc|dic",
)  # fmt: skip
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/. ](?P<month>00?)[-/. ](?P<day>00?)",
    rf"(?P<first>00?)[-/.] ?(?P<second>00?)[-/.] ?{_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+)?"
_FRACTION = r"(?:[.,](?P<fraction>0{1,9}))?"
_CLOCK = rf"(?P<hour>00?)(?:[:.h](?P<minute>00?)(?:[:.](?P<seconds>00?){_FRACTION})?)?(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
_ZONE = r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+\u2212])(?P<zone_h>00?):?(?P<zone_min>00)?)?(?:\s*[a-z]{2,4}t)?"
_COMPACT = (
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[t _-]?(?P<hour>00)(?:(?P<minute>00)"
    r"(?:(?P<seconds>00)(?:(?:[.,]|(?=000$))(?P<fraction>0{1,9}))?)?)?)?"  # milliseconds may follow with no mark
)
_STAMPS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:t|[\s,_-]+(?:at\s)?){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t ]{_CLOCK}{_ZONE}",
        _COMPACT + _ZONE,
        rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s+{_CLOCK}{_ZONE}\s+(?P<year>0000)",  # as C's asctime writes
    )
]
_DURATION = re.compile(
    r"(?:(?P<day>0{1,6})\s*(?:d|days?,?|[-. ])\s*)?(?P<hour>0{1,9}):(?P<minute>00?):(?P<seconds>00?)"
    r"(?:(?:[.,]|:(?=000$))(?P<fraction>0{1,9})0*)?",  # Neware puts a colon before the milliseconds
    re.IGNORECASE,
)
_DIGITS = ("year", "month", "day", "first", "second", "hour", "minute", "seconds", "zone_h", "zone_min")
_SPREADSHEET_1970 = 25569  # days since 30 December 1899


@dataclass(frozen=True, eq=False)
class Timestamps:
    time: Times  # datetime64[ms], on the clock that the text shows
    utc_offset_s: Floats | None  # if every row states it
    note: str = ""

    @property
    def since_1970_ms(self) -> Floats:
        """In UTC where the rows state their zone."""
        local_ms = self.time.astype(np.int64).astype(np.float64)
        return local_ms if self.utc_offset_s is None else local_ms - 1000.0 * self.utc_offset_s


def parse_timestamps(texts: Texts, where: Where, *, order: str | None = None) -> Timestamps:
    """Dates with or without a time, Unix times, or a spreadsheet's day numbers.

    `order` is "dmy", "mdy" or "ymd", for a date such as 01/02/03. Without it, a day above 12 must settle that.
    """
    numbers = _numbers(texts)
    fields, matched = _fields(texts, _STAMPS)
    open_order = bool((fields["first"] >= 0).any())
    orders = [order or "dmy"] if order or not open_order else ["dmy", "mdy"]
    readings = {each: _calendar(fields, each) for each in orders}
    wrong = {each: np.flatnonzero(~(valid & matched)) for each, (_, valid) in readings.items()}
    possible = [each for each in orders if not wrong[each].size]
    if numbers is not None and not possible:
        return _from_numbers(numbers, where)
    if not possible:
        row = int(max(rows[0] for rows in wrong.values()))
        raise InputError(
            f"{where(row)}: {str(texts[row])[:40]!r} is not a date and time{' like those above' if row else ''}; "
            "write it as 2024-01-31 13:00, or choose the column with --column time=NAME"
        )
    time = readings[possible[0]][0]
    if (differs := time != readings[possible[-1]][0]).any():
        row = int(differs.argmax())
        raise InputError(
            f"{where(row)}: {str(texts[row])!r} may have the day or the month first; "
            "say which with --unit date=dmy or --unit date=mdy"
        )
    offset_s = fields["sign"] * (3600.0 * fields["zone_h"].clip(0) + 60 * fields["zone_min"].clip(0))
    note = f"read dates in the order {possible[0]}" if open_order else ""
    return Timestamps(time, offset_s if fields["zoned"].all() else None, note)


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(re.sub("[0-9]", "0", text)))


def parse_durations(texts: Texts, where: Where) -> Floats:
    """Seconds, from the likes of `26:03:04.5`, `1d 02:03:04` and `1.02:03:04`."""
    fields, matched = _fields(texts, [_DURATION])
    valid = matched & (fields["minute"] < 60) & (fields["seconds"] < 60)
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(f"{where(row)}: {str(texts[row])[:40]!r} is not a duration; write it as 26:03:04.5")
    return fields["day"].clip(0) * DAY_S + _clock_s(fields, fields["hour"]) + fields["nanoseconds"] / 1e9


def _shapes(texts: Texts) -> Iterator[tuple[str, Ints, Ints]]:
    """Each shape, its rows, and the value of each of their characters as a digit."""
    texts = np.ascontiguousarray(texts)
    codes = texts.view(np.uint32).reshape(len(texts), -1)
    masked = np.where((codes >= ord("0")) & (codes <= ord("9")), np.uint32(ord("0")), codes).view(texts.dtype)[:, 0]
    # Neighbours mostly share a shape, so only the first of each run is sorted.
    starts = np.append(True, masked[1:] != masked[:-1])
    shapes, of_run = np.unique(masked[starts], return_inverse=True)
    of_row = of_run[np.cumsum(starts) - 1]
    groups = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        yield str(shape), rows, (codes[rows] - ord("0")).astype(np.uint8)


def _fields(texts: Texts, patterns: Sequence[re.Pattern[str]]) -> tuple[dict[str, Ints], Bools]:
    """The numbers in each row, -1 where it has none, and whether it matched at all."""
    fields: dict[str, Ints] = {name: np.full(len(texts), -1, np.int32) for name in (*_DIGITS, "half")}
    fields |= {name: np.zeros(len(texts), np.int32) for name in ("nanoseconds", "sign", "zoned")}
    matched = np.zeros(len(texts), bool)
    for shape, rows, digits in _shapes(texts):
        match = next(filter(None, (pattern.fullmatch(shape) for pattern in patterns)), None)
        if match is None:
            continue
        matched[rows] = True
        for name, text in match.groupdict().items():
            if text is None:
                continue
            if name in (*_DIGITS, "fraction"):
                value = digits[:, slice(*match.span(name))] @ 10 ** np.arange(len(text))[::-1]
                target, scale = ("nanoseconds", 10 ** (9 - len(text))) if name == "fraction" else (name, 1)
                fields[target][rows] = value * scale
            elif name == "name":
                fields["month"][rows] = next((n for n, m in enumerate(_MONTHS, 1) if re.match(m, text.lower())), -1)
            elif name == "half":
                fields["half"][rows] = text.lower() == "p"
            else:
                fields["zoned"][rows], fields["sign"][rows] = 1, -1 if text in "-\u2212" else 1
    return fields, matched


def _clock_s(fields: dict[str, Ints], hour: Ints) -> Ints:
    return 3600 * hour.clip(0).astype(np.int64) + 60 * fields["minute"].clip(0) + fields["seconds"].clip(0)


def _calendar(fields: dict[str, Ints], order: str) -> tuple[Times, Bools]:
    """The times that the fields give when open dates are read in this order, and which of them exist."""
    written = dict(zip(order, (fields["first"], fields["second"], fields["year"]), strict=True))
    year, month, day = (np.where(fields["first"] >= 0, written[n[0]], fields[n]) for n in ("year", "month", "day"))
    year = year + np.select([year < 69, year < 100], [2000, 1900])  # as POSIX reads two digits
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = first.astype("datetime64[D]") + (day - 1)
    half, hour = fields["half"], fields["hour"]
    clock_s = _clock_s(fields, np.where(half >= 0, hour % 12 + 12 * half, hour))
    valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (date.astype(first.dtype) == first)
    valid &= (clock_s <= DAY_S) & (fields["minute"] < 60) & (fields["seconds"] <= 60) & ((half < 0) | (hour <= 12))
    valid &= (fields["zone_h"] <= 14) & (fields["zone_min"] < 60)
    return date + (1000 * clock_s + fields["nanoseconds"] // 10**6).astype("timedelta64[ms]"), valid


def _numbers(texts: Texts) -> Floats | None:
    if not re.fullmatch(r"[\d.,]+(?:[eE]\+?\d+)?", texts[0]):
        return None
    try:
        return np.char.replace(texts, ",", ".").astype(np.float64)
    except ValueError:
        return None


def _from_numbers(numbers: Floats, where: Where) -> Timestamps:
    """The ranges that the years 1980 to 2100 take in each unit do not overlap."""
    kinds = {f"Unix time in {unit}": numbers / 1000.0**power for power, unit in enumerate(("s", "ms", "µs", "ns"))}
    kinds["a spreadsheet's day numbers"] = np.rint((numbers.clip(0, 1e6) - _SPREADSHEET_1970) * DAY_S)
    row = 0
    for kind, time_s in kinds.items():
        plausible = (time_s > 3.15e8) & (time_s < 4.1e9)
        if plausible.all():
            offset_s = np.zeros(len(numbers)) if kind.startswith("Unix") else None
            time = np.rint(1000 * time_s).astype(np.int64).astype("datetime64[ms]")
            return Timestamps(time, offset_s, f"read times as {kind}")
        row = max(row, int(plausible.argmin()))
    raise InputError(
        f"{where(row)}: {numbers[row]:.15g} is neither a date nor a Unix time; "
        "write it as 2024-01-31 13:00, or choose the column with --column time=NAME"
    )
