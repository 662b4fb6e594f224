"""What the size of a time column's numbers, and of its steps, says of its unit."""

import re

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.labels import ROLES, is_date_label, squash
from edgecell_trainer.reading.checks.hints import UNITS_OFF, Choice, UnitError
from edgecell_trainer.reading.columns.roles import Column
from edgecell_trainer.reading.table import middle

_SCALES = {unit: ROLES["time"].units[unit].scale for unit in ("s", "ms", "us", "ns", "min", "h", "d")}
_ROWS = 20_000
_UNIX_S = (1.0e9, 2.2e9)  # the years 2001 to 2039
_LATEST_S, _LONGEST_S = 1e11, 1e9  # beyond any Unix time, and thirty years
_STEP_S = (1e-4, 1e5)  # from a fast logger's to a daily one's
_USUAL_MINUTES = (10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440)
_ODD_FROM_S, _ODD_UNSTATED_FROM_S = 500.0, 48.0  # a slower logger counts in half minutes


def unstated_unit(label: str, below: str, values: Floats, name: str, notes: list[str]) -> str:
    """Of a time whose label has no known unit, with `below` under it. Empty, if seconds may be assumed."""
    typical = float(np.nan_to_num(values[len(values) // 2]))
    if typical > _LATEST_S and (unit := _unix_unit(values)):
        notes.append(f"{label!r} is read as Unix time in {unit}, by its size (see --unit)")
        return unit
    if 30000 < typical < 60000 and _are_day_numbers(values, most_step=0.1 if is_date_label(label) else 0.01):
        cause, units = f"{label!r} has no unit, and looks like a spreadsheet's day numbers", "d s"
    elif squash(below) or re.search(r"[/(\[]", label):
        cause, units = f"the unit of {f'{label} {below}'.strip()!r} is not a known unit of time", "s ms us ns min h d"
    elif squash(label) == "testtime":  # seconds to Arbin, minutes to Maccor
        cause, units = f"cyclers differ on the unit of {label!r}", "min s"
    elif typical > _LATEST_S:
        cause, units = f"{label!r} has no unit, and {typical:g} is too much for s", "ms us ns"
    else:
        return ""
    raise UnitError(f"{name}: {cause}", _choices(values, units))


def doubt_time_unit(time_s: Floats, time: Column, name: str, notes: list[str], *, given: bool) -> None:
    """Of a time that no other clock confirms. `given` is whether its unit is the user's word."""
    if len(time_s) < 2 or (known := ROLES["time"].units.get(time.unit_name or "s")) is None:
        return
    unit = next((each for each, scale in _SCALES.items() if scale == known.scale), time.unit_name)
    written, span_s = time_s[:_ROWS] / known.scale, time_s[-1] - time_s[0]
    if (known.scale <= 1 and time_s[-1] > _LATEST_S) or span_s > _LONGEST_S:
        found = f"{name}: {time.label!r} reaches {time_s[-1] / known.scale:.3g}, too much for {unit}"
        raise UnitError(found, _choices(written, "s ms us ns", but=unit))
    step_s, unix = _usual_step(time_s), _unix_unit(written)
    if unix and unix != unit:
        found, others = f"has the size of Unix time in {unix}, and is read in {unit}", [unix]
    elif unix or len(time_s) <= 3 or not _is_odd(time_s, step_s, time, unit, given=given):
        return
    else:
        found = f"moves by {step_s:.6g} s a row, read in {unit}"
        others = [each for _, each in _choices(written, "s ms us ns", but=unit) if _is_usual(written, each)]
    remedy = "".join(f"--unit time={each} or " for each in others)
    notes.append(f"warning: {time.label!r} {found}, which is unlikely; give {remedy}{UNITS_OFF}")


def _is_odd(time_s: Floats, step_s: float, time: Column, unit: str, *, given: bool) -> bool:
    """A step of 1000, or of 101, is likelier in ms than in s."""
    if given and 0 < step_s < _STEP_S[0]:
        return True
    if _SCALES.get(unit, 60) > 1 or (given and unit == "s"):
        return False
    if step_s >= _ODD_FROM_S:
        return not _divides_the_day(step_s)
    if step_s < _ODD_UNSTATED_FROM_S or (time.unit_name and not given):
        return False
    steady = np.mean(np.abs(np.diff(time_s[:_ROWS]) - step_s) < 0.2 * step_s) > 0.5
    return bool(steady and not _divides_the_day(step_s))


def _divides_the_day(step_s: float) -> bool:
    """A logger's loop may take a few seconds more than it sleeps."""
    if step_s < _ODD_FROM_S:
        return (step_s + 1) % 30 <= 4
    return any(abs(step_s / (60 * each) - 1) < 0.01 for each in _USUAL_MINUTES)


def _is_usual(values: Floats, unit: str) -> bool:
    step_s = _usual_step(values) * _SCALES[unit]
    return step_s < _ODD_UNSTATED_FROM_S or _divides_the_day(step_s)


def _choices(values: Floats, units: str, but: str = "") -> list[Choice]:
    """Those of these units in which a logger might take such steps."""
    if (unix := _unix_unit(values)) and unix != but:
        return [("time", unix)]
    step = _usual_step(values)
    likely = [each for each in units.split() if not step or _STEP_S[0] <= step * _SCALES[each] <= _STEP_S[1]]
    return [("time", each) for each in likely if each != but]


def _unix_unit(values: Floats) -> str | None:
    """The unit in which these are times of our day, with a logger's steps."""
    low, high, step = np.fmin.reduce(values[:_ROWS]), np.fmax.reduce(values[:_ROWS]), _usual_step(values)
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_S[0] <= low * _SCALES[unit] and high * _SCALES[unit] <= _UNIX_S[1]:
            return unit if step * _SCALES[unit] <= _STEP_S[1] else None
    return None


def _usual_step(values: Floats) -> float:
    steps = np.abs(np.diff(values[:_ROWS]))
    return middle(steps[steps > 0]) if (steps > 0).any() else 0.0


def _are_day_numbers(values: Floats, most_step: float) -> bool:
    return bool(0 < np.fmax.reduce(values) - np.fmin.reduce(values) < most_step * (len(values) - 1))
