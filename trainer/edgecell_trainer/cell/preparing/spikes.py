"""Mend single false samples, so that no anchor, limit or capacity rests on one."""

from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.log import Log

_LEAST_ROWS = 20
_VOLTAGE_LEAP, _STILL_VOLTAGE = 0.04, 0.002  # shares of the voltage
_CURRENT_LEAP, _STILL_CURRENT = 3.0, 0.05  # times the usual large current
_FRESH_LOAD = 0.05  # of the voltage, above all later ones
_ALONE = 3  # times the difference between its neighbours


def without_spikes(log: Log, plausible_v: tuple[float, float], notes: list[str]) -> Log:
    """A reading that leaps away from both its neighbours while the other quantity stays is set between them."""
    if len(log) < _LEAST_ROWS:
        return log
    voltage_v, current_a = log.voltage_v.reshape(len(log), -1), log.current_a[:, None]
    flowing_a = np.abs(current_a[current_a != 0])
    usual_v, usual_a = np.abs(np.median(voltage_v)), np.quantile(flowing_a, 0.95) if flowing_a.size else 0.0
    false_v = _leaps(voltage_v, _VOLTAGE_LEAP * usual_v) & _stays(current_a, _STILL_CURRENT * usual_a)
    false_v &= (voltage_v >= plausible_v[0]) & (voltage_v <= plausible_v[1])  # the others are left out
    if current_a[0] < 0:  # a load that has only just begun leaves the first voltage high
        false_v[0] &= (voltage_v[0] < voltage_v[1]) | (voltage_v[0] > voltage_v[1:].max() + _FRESH_LOAD * usual_v)
    false_a = _leaps(current_a, _CURRENT_LEAP * usual_a) & _stays(voltage_v[:, :1], _STILL_VOLTAGE * usual_v)
    for name, false in (("voltage", false_v), ("current", false_a)):
        if false.any():
            row = np.argmax(false.any(axis=1)) + 1
            notes.append(f"{log.name}: mended {false.sum():,} lone spikes of the {name}, the first at row {row:,}")
    if not (false_v.any() or false_a.any()):
        return log
    voltage_v, current_a = _between(voltage_v, false_v), _between(current_a, false_a)
    return replace(log, voltage_v=voltage_v.reshape(log.voltage_v.shape), current_a=current_a[:, 0])


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    """The first and the last row have both of theirs on one side."""
    return np.vstack([values[2:3], values[:-1]]), np.vstack([values[1:], values[-3:-2]])


def _leaps(values: Floats, least: float) -> Bools:
    before, after = _neighbours(values)
    apart = np.minimum(np.abs(values - before), np.abs(values - after))
    leaps = (apart > least) & (apart > _ALONE * np.abs(before - after))
    leaps[-1] &= values[-1] > before[-1]  # a discharge may well end in a plunge
    return leaps


def _stays(values: Floats, most: float) -> Bools:
    """Beside either neighbour, since a step may come just before or after."""
    before, after = _neighbours(values)
    return np.minimum(np.abs(values - before), np.abs(values - after)) <= most


def _between(values: Floats, false: Bools) -> Floats:
    return np.where(false, np.mean(_neighbours(values), axis=0), values)
