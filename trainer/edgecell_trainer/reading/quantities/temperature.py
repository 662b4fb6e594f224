"""A log's temperature: measured, given, or as a last resort from the file's name."""

import re

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_trainer.reading.quantities.counter import integrated_steps_ah
from edgecell_trainer.reading.table import listing

_SIGNED = r"(?<![a-z\d.-])(?P<sign>n|m|neg|minus|-|p)?"  # in `cell-10degC` the hyphen may be no minus
_IN_DEGREES = re.compile(_SIGNED + r"(?P<size>\d\d?(?:\.\d)?)[ _]?(?:deg|°)_?c", re.I)
_LETTERED = re.compile(r"_(?P<sign>[NP])(?P<size>\d[05])(?=[_.]|$)")
_IN_C = re.compile(r"(?<=[_ ])(?P<sign>n|m|neg|minus|-)?(?P<size>0|[1-8]\d|(?<=[a-z-])[1-9])C(?=[_. ]|$)")
_CELL_TYPES = re.compile(r"(?i:moli(?:cel)?|inr|21700|18650)[_ -]?P\d\d")  # Molicel's P45 is no temperature
_LEAST_UNPROVED_C = 20  # below it, `10C` is as often a rate
_PLAUSIBLE_C, _HOTTEST_C = (-70.0, 200.0), 1300.0  # for most readings; and for any, in a fire
_NO_PROBE_C = (-30.0, -40.0, -50.0, -55.0, 85.0, 125.0, 127.0, 150.0)  # where the scales of common inputs end
_APART_C = 25.0
_OFF = "--skip-check probes"


def temperature_in_name(name: str, fastest_c_rate: float = np.inf) -> float | None:
    """The one temperature in a name such as `A002_OCV_N05.mat`, `UDDS_n10degC.csv` or `cell_45C_1C.csv`.

    `fastest_c_rate` is the most that the log's own charge allows its current to be.
    """
    plain = [
        each
        for each in _IN_C.finditer(f"_{name}")
        if each["sign"] or not (size := int(each["size"])) or size >= min(_LEAST_UNPROVED_C, 2 * fastest_c_rate)
        if each["sign"] or not 0.5 < int(each["size"]) / fastest_c_rate < 1.2
    ]
    for matches in (list(_IN_DEGREES.finditer(name)), list(_LETTERED.finditer(_CELL_TYPES.sub("", name))), plain):
        if found := {float(each["size"]) * (1 if (each["sign"] or "p").lower() == "p" else -1) for each in matches}:
            return found.pop() + 0.0 if len(found) == 1 else None
    return None


def live_probes(sensors: dict[str, Floats], expected_c: float | None, notes: list[str]) -> dict[str, Floats]:
    """Without those that read as an open input does, and with such single readings blank.

    `expected_c` is a temperature that is known otherwise. Like a probe that moves, it vouches for one that reads it.
    """
    ranges = {label: (np.fmin.reduce(values), np.fmax.reduce(values)) for label, values in sensors.items()}
    moving_c = [(low + high) / 2 for low, high in ranges.values() if 0.11 < high - low < _APART_C]
    known_c = moving_c if expected_c is None else [expected_c, *moving_c]
    live = {}
    for label, values in sensors.items():
        low, high = ranges[label]
        if low > max(each for each in _NO_PROBE_C if each < 0) and high < min(each for each in _NO_PROBE_C if each > 0):
            live[label] = values
        elif np.isnan(low):
            continue
        elif _is_dead(values, low, high, known_c):
            found = f"it reads {np.nanmedian(values):.4g} °C, as with no probe"
            notes.append(f"warning: {label!r} is left out, since {found} (see --temperature-c and {_OFF})")
        else:
            live[label] = _without_glitches(values)
            if false := np.count_nonzero(np.isnan(live[label]) & ~np.isnan(values)):
                found = f"{label!r} reads as with no probe on {false} row(s)"
                notes.append(f"warning: {found}, which count as blank (see {_OFF})")
    if len(live) > 1:
        typical = {
            label: float(np.median(values[~np.isnan(values)][:: 1 + len(values) // 1000]))
            for label, values in live.items()
            if not np.isnan(values).all()
        }
        coldest, hottest = (extreme(typical, key=typical.__getitem__) for extreme in (min, max))
        if typical[hottest] - typical[coldest] > _APART_C and typical[coldest] != 0:
            found = f"{hottest!r} reads {typical[hottest]:.3g} °C and {coldest!r} {typical[coldest]:.3g} °C"
            remedy = f"if one is not on the cell, choose with --column temperature=NAME (see {_OFF})"
            notes.append(f"warning: {found}; {remedy}")
    return live


def _is_dead(values: Floats, low: float, high: float, known_c: list[float]) -> bool:
    typical = float(np.nanmedian(values))
    at_an_end = high - low < 0.11 and any(abs(typical - each) < 0.11 for each in _NO_PROBE_C)
    vouched = any(abs(each - typical) < 5 for each in known_c)
    return (at_an_end and not vouched) or not _PLAUSIBLE_C[0] <= typical <= _PLAUSIBLE_C[1]


def _without_glitches(values: Floats) -> Floats:
    """A true reading at the end of a scale is reached by degrees, so others lie near it."""
    false = (values < _PLAUSIBLE_C[0]) | (values > _HOTTEST_C)
    for end_c in _NO_PROBE_C:
        at, others = values == end_c, np.abs(values[values != end_c] - end_c)
        false |= at & (np.fmin.reduce(others, initial=np.inf) > _APART_C / 2) & (not np.isnan(others).all())
    return np.where(false, np.nan, values)


def working_sensors(
    sensors: dict[str, Floats], time_s: Floats, notes: list[str], *, zero_is_absent: bool, checked: bool
) -> dict[str, Floats]:
    """The sensors that were connected, with blanks filled in: they are often read less often than the cell."""
    working = {}
    for label, values in sensors.items():
        blank = np.isnan(values)
        if blank.all():
            continue
        if blank.any():
            notes.append(f"{label!r} is blank on {blank.sum()} row(s), which were filled in from their neighbours")
            values = np.where(blank, np.interp(time_s, time_s[~blank], values[~blank]), values)
        if (
            checked
            and not values.any()
            and (
                zero_is_absent
                or any(abs(np.nanmean(each)) > 10 for each in sensors.values() if not np.isnan(each).all())
            )
        ):
            notes.append(f"{label!r} is left out, since it is 0 throughout, as with no sensor (see {_OFF})")
            continue
        if not values.any():
            notes.append(f"{label!r} is 0 throughout; if there was no sensor, give --temperature-c")
        working[label] = values
    return working


def combine_sensors(sensors: dict[str, Floats], cells: int, notes: list[str]) -> Floats:
    """One temperature, or one for each cell."""
    if len(sensors) == 1:
        return next(iter(sensors.values()))
    stacked = np.column_stack(list(sensors.values()))
    if len(sensors) == cells:
        return stacked
    notes.append(f"the temperature is the median of {listing(list(sensors))}")
    return np.median(stacked, axis=1)


def stand_in(name: str, given_c: float | None, time_s: Floats, current_a: Floats, notes: list[str]) -> Floats | None:
    """A constant temperature for a log that has none."""
    rows = len(time_s)
    if given_c is not None:
        notes.append(f"the log has no temperature; {given_c:g} °C is used, as asked")
        return np.full(rows, float(given_c))
    swing_ah = float(np.ptp(np.cumsum(integrated_steps_ah(time_s, current_a)))) if rows > 1 and "C" in name else 0.0
    named_c = temperature_in_name(name, float(np.abs(current_a).max()) / swing_ah if swing_ah else np.inf)
    if named_c is None:
        return None
    notes.append(
        f"the log has no temperature; {named_c:g} °C is taken from the file's name (--temperature-c overrides it)"
    )
    return np.full(rows, named_c)
