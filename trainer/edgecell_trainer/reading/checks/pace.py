"""Check the units of time and current against a charge counter, which is their product."""

from collections.abc import Collection, Mapping

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.labels import ROLES
from edgecell_trainer.reading.checks.hints import UNITS_OFF, UnitError
from edgecell_trainer.reading.columns.roles import Column, Roles
from edgecell_trainer.reading.quantities.counter import integrated_steps_ah

_COUNTERS = ("net_charge", "charged", "discharged")
_OTHER_UNITS = {"time": ("s", "ms", "us", "ns", "min", "h"), "current": ("A", "mA", "uA")}
_ROWS, _STRETCHES = 200_000, 9
_SLACK = 1.3
_FAR_OFF = 300  # times, which no fault of a sensor explains


def unit_by_counter(
    time_s: Floats,
    current_a: Floats,
    counters: Mapping[str, Floats],
    roles: Roles,
    name: str,
    notes: list[str],
    *,
    given: Collection[str],
    by_wall_clock: bool,
) -> tuple[str, Column, float] | None:
    """A role whose unit the counter corrects, its column with that unit, and the factor on its values.

    The units of the roles in `given` are the user's word, which stands with a warning.
    """
    stated = [role for role in _COUNTERS if role in counters and roles[role][0].unit_name]
    if not (ratio := _ratio(time_s[:_ROWS], current_a[:_ROWS], [counters[role][:_ROWS] for role in stated])):
        return None
    free = ["time"] * (not by_wall_clock) + ["current"]
    others = {role: other for role in free if (other := _other_unit(roles, role, ratio))}
    suspects = {role: other for role, other in others.items() if role not in given}
    counter, current = roles[stated[0]][0], roles["current"][0]
    found = f"{counter.label!r} counts {times_as_fast(ratio)} as the current"
    if asked := [role for role in others if role in given]:
        remedy = "".join(f"--unit {role}={others[role][0]} or " for role in asked)
        notes.append(f"warning: {found}, so the unit given seems wrong; give {remedy}{UNITS_OFF}")
        return None
    unstated = [role for role in suspects if not roles[role][0].unit_name]
    if len(unstated) == 1:
        (role,), (unit, by) = unstated, suspects[unstated[0]]
        label = roles[role][0].label
        notes.append(f"{found}, so {label!r}, which has no unit, is read in {unit} (see --unit and {UNITS_OFF})")
        return role, Column(label, unit.lower()), by
    # A counter in mAh under a label of Ah is a common slip, which only costs the counter.
    if 1000 / _SLACK < ratio < 1000 * _SLACK and counter.unit_name != "mah":
        return None
    if suspects:
        choices = [(role, unit) for role, (unit, _) in suspects.items()]
        raise UnitError(f"{name}: {found}, so a unit is wrong, if not the counter's own", choices)
    if max(ratio, 1 / ratio) > _FAR_OFF:
        found = f"{found} in {current.label!r} over {roles['time'][0].label!r}"
        notes.append(f"warning: {found}, so a unit is wrong (see --unit and {UNITS_OFF})")
    return None


def times_as_fast(ratio: float) -> str:
    return f"{max(ratio, 1 / ratio):.4g} times as {'fast' if ratio > 1 else 'slowly'}"


def _other_unit(roles: Roles, role: str, ratio: float) -> tuple[str, float] | None:
    """The one that would explain the ratio, and its size in the present one."""
    units, others = ROLES[role].units, _OTHER_UNITS[role]
    present = units[roles[role][0].unit_name or others[0].lower()].scale
    factors = ((each, units[each.lower()].scale / present) for each in others)
    return next(((unit, by) for unit, by in factors if by != 1 and 1 / _SLACK < ratio / by < _SLACK), None)


def _ratio(time_s: Floats, current_a: Floats, counters_ah: list[Floats]) -> float:
    """Of the charge by the counters to that by the current, if most stretches agree on it; else 0."""
    if not counters_ah or len(time_s) < 4:
        return 0.0
    counted_ah, kept = np.zeros(len(time_s) - 1), np.ones(len(time_s) - 1, bool)
    for each in counters_ah:
        counted_ah += np.abs(np.diff(each))
        kept &= np.abs(each[1:]) >= np.abs(each[:-1]) / 2  # not a reset
    moving = np.flatnonzero(kept & (counted_ah > 0))
    if len(moving) < 3:
        return 0.0
    # A coarse counter moves seldom, so each move is set against all the current since the one before.
    passed_ah = np.diff(np.cumsum(np.abs(integrated_steps_ah(time_s, current_a)))[moving])
    parts = zip(
        *(np.array_split(each, min(_STRETCHES, len(each))) for each in (counted_ah[moving[1:]], passed_ah)), strict=True
    )
    ratios = np.array([counted.sum() / max(passed.sum(), 1e-300) for counted, passed in parts])
    ratio = float(np.median(ratios))
    return ratio if 2 * (np.abs(np.log(ratios / ratio)) < np.log(_SLACK)).sum() > len(ratios) else 0.0
