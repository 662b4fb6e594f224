"""Columns that are not read, but whose first rows show a wrong unit: another clock, and the power."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import ROLES, is_date_label, squash
from edgecell_runtime.formats.numerals import decimal_mark, parse_number
from edgecell_runtime.formats.timestamps import is_duration
from edgecell_trainer.reading.checks.hints import UNITS_OFF
from edgecell_trainer.reading.checks.pace import times_as_fast
from edgecell_trainer.reading.checks.pauses import lone_jumps
from edgecell_trainer.reading.checks.units import converted
from edgecell_trainer.reading.columns.roles import Column, Roles
from edgecell_trainer.reading.table import Table
from edgecell_trainer.reading.time.dates import walls

_UNITS = ("s", "ms", "us", "ns", "min", "h", "d")
_LEAST_SPAN_S = 5.0  # dates are often rounded to the second
_UNIX_TIME = re.compile("(?:unix|epoch)(?:time)?(?:stamp)?(?:s|seconds?|ms|us|ns)?")
_MAY_BE_CLOCK = re.compile("(?!.*(?:step|test|total|prog|rel))(?:.*(?:time|date|clock|zeit|utc|rtc|edat$).*|ts|when)")
_POWER = re.compile("(?:cell|battery|pack)?p(?:ower)?([mk]?w)")
_MOST_CLOCKS, _ROWS = 3, 5000


def is_unix_label(label: str) -> bool:
    return bool(_UNIX_TIME.fullmatch(squash(label)))


def other_clocks(labels: Sequence[str], dates: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The columns that may show the time on the wall, best first."""
    free = [each for each in labels if each not in taken]
    likely = [each for pattern in (_UNIX_TIME, _MAY_BE_CLOCK) for each in free if pattern.fullmatch(squash(each))]
    return list(dict.fromkeys([*dates, *likely]))[:_MOST_CLOCKS]


def unit_by_dates(
    start: Table, time: Column, clocks: Sequence[str], order: str | None, notes: list[str], *, asked: bool
) -> str | None:
    """The unit in which time keeps pace with a wall clock. Only the user's own word stands against that."""
    units = ROLES["time"].units
    for clock in clocks:
        pace_s = _pace_s(start, time.label, clock, order)
        unit = next((each for each in _UNITS if 0.75 < pace_s / units[each].scale < 1.33), None)
        if unit or (pace_s and (is_date_label(clock) or is_unix_label(clock))):
            break
    else:
        return None
    if not time.unit_name:
        notes += [f"{time.label!r} has no unit; it is in {unit}, by the dates in {clock!r}"] * bool(unit)
        return unit
    if 0.5 < (factor := units[time.unit_name].scale / pace_s) < 2:
        return time.unit_name if unit else None
    found = f"warning: {time.label!r} runs {times_as_fast(factor)} as {clock!r}"
    if unit and not asked:
        notes.append(f"{found}, so it is read in {unit} (see --unit and {UNITS_OFF})")
        return unit
    remedy = f"--unit time={unit}" if unit else "--column"
    notes.append(f"{found}; it is kept as it is (see {remedy} and {UNITS_OFF})")
    return None


def _pace_s(start: Table, label: str, clock: str, order: str | None) -> float:
    """Seconds on that clock for one count, or 0. A paused test does not change it."""
    with suppress(InputError):  # dates that cannot be read settle nothing
        texts = start.texts[clock] if clock in start.texts else np.char.mod("%.3f", start[clock][:_ROWS])
        wall = walls(np.char.add("2000-01-01 ", texts) if is_duration(texts[0]) else texts, start.where, order)[0]
        counts, steps_s = np.diff(start[label][: len(texts)]), np.diff(wall.time_s)
        way = -1 if np.sign(steps_s).sum() < 0 else 1
        kept = (way * counts >= 0) & (way * steps_s >= 0)  # but for where either clock starts again
        kept &= ~lone_jumps(way * steps_s, way * counts)
        counted, passed_s = (np.cumsum(np.append(0, np.where(kept, way * each, 0))) for each in (counts, steps_s))
        for stretches in (9, 1) if wall.has_clock else ():
            rows = np.linspace(0, len(texts) - 1, stretches + 1).astype(np.intp)
            spans_s, spans = np.diff(passed_s[rows]), np.diff(counted[rows])
            if 2 * (usable := (spans_s >= _LEAST_SPAN_S) & (spans > 0)).sum() > stretches:
                return float(np.median(spans_s[usable] / spans[usable]))
    return 0.0


def power_columns(labels: Sequence[str]) -> list[str]:
    return [each for each in labels if _POWER.fullmatch(squash(each))][:1]


def doubts_by_power(start: Table, roles: Roles) -> list[str]:
    """It cannot say which of the three has the wrong unit."""
    for label in power_columns(list(start.texts)):
        texts = start.texts[label][:_ROWS].tolist()
        mark, unit = decimal_mark(texts) or ".", _POWER.sub(r"\1", squash(label))
        power_w = ROLES["battery_power_w"].units[unit].applied(np.array([parse_number(x, mark) for x in texts], float))
        voltage_v, current_a = (
            np.sum([converted(start[each.label][:_ROWS], role, each) for each in roles[role]], axis=0)
            for role in ("voltage", "current")
        )
        product_w = np.abs(voltage_v * current_a)
        loaded = (product_w > 0.1 * np.fmax.reduce(product_w)) & (np.abs(power_w) > 0)
        ratio = np.median(product_w[loaded] / np.abs(power_w[loaded])) if loaded.sum() > 3 else 1.0
        if 300 < max(ratio, 1 / ratio) < 3e9:
            found = f"{roles['voltage'][0].label!r} times {roles['current'][0].label!r} is {ratio:.4g} times {label!r}"
            return [f"warning: {found}, so a unit is wrong (see --unit and {UNITS_OFF})"]
    return []
