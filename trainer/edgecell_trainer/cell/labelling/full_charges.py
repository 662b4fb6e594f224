"""Find where the logs show a full cell: where it settles at the highest voltage that they reach."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_trainer.cell.preparing.windows import Windows

REST_C_RATE = 0.005  # below the slowest tests, which run at about C/100
_FLOAT_C_RATE = 0.015
_SETTLE_S = 1800.0
_LEAST_TOLERANCE_V = 0.03
_AGREEING = 5  # windows, whose median bounds a voltage that was corrected for a discharge
_AT_ONCE = 0.6  # the share of a step's drop that its first sample may show
_SWING = 0.05  # of the capacity: a smaller reversal is no turn
_JUMP = 0.08  # of the voltage's range: across a gap, this shows charge that was not logged


@dataclass(frozen=True, eq=False)
class Trace:
    """A log's fullest cell, with any known offset taken off the current."""

    windows: Windows
    voltage_v: Floats
    current_a: Floats
    charge_ah: Floats
    breaks: Bools  # the gaps in which the battery was used

    @functools.cached_property
    def unloaded_v(self) -> Floats:
        return self.voltage_v - self.windows.step_resistance_ohm * self.current_a

    def stretches(self) -> list[slice]:
        edges = [0, *np.flatnonzero(self.breaks), len(self.windows)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]


@dataclass(frozen=True)
class Full:
    voltage_v: float
    tolerance_v: float  # how far below it a cell may settle, and still count as full


@dataclass(frozen=True)
class Top:
    """A window at which the charge held peaks."""

    window: int
    voltage_v: float  # after the rest that follows, or else corrected for the current
    rested: bool
    relaxed_v: float | None  # how far it fell in that rest, if a charge came before
    perhaps_v: float = 0.0  # how much higher it may have been; that can make it full, but never defines full


def trace_of(windows: Windows, offset_a: float, range_v: float) -> Trace:
    current_a, voltage_v = windows.current_a - offset_a * windows.reading, windows.voltage_v.max(axis=1)
    charge_ah = windows.charge_ah - offset_a * np.cumsum(windows.reading * windows.counted_s) / 3600
    unloaded_v = voltage_v - windows.step_resistance_ohm * current_a
    jump_v = np.diff(unloaded_v, prepend=unloaded_v[0])
    # A cell relaxes far from either end of its curve, and that is no use of it.
    before = np.roll(np.sign(current_a) * (np.abs(current_a) > 0.02 * np.abs(current_a).max()), 1)
    relaxing = (jump_v * before < 0) | ((jump_v < 0) & (unloaded_v > unloaded_v.max() - 0.2))
    breaks = windows.gap & (np.abs(jump_v) > _JUMP * range_v * np.where(relaxing, 3, 1))
    uncounted = np.diff(charge_ah, prepend=charge_ah[0]) == 0
    return Trace(windows, voltage_v, current_a, charge_ah, breaks & uncounted)


def largest_swing_ah(trace: Trace) -> float:
    """The most charge that moves in one direction. Unlike the range of the count, it hardly grows with drift."""
    swings = []
    for stretch in trace.stretches():
        charge_ah = trace.charge_ah[stretch]
        if span_ah := float(np.ptp(charge_ah)):
            turns = [0, *_peaks(charge_ah, span_ah / 12), *_peaks(-charge_ah, span_ah / 12), len(charge_ah) - 1]
            swings.append(float(np.abs(np.diff(charge_ah[np.sort(turns)])).max()))
    return max(swings, default=0.0)


def tops_of(trace: Trace, scale_ah: float) -> list[Top]:
    time_s, tops = trace.windows.time_s, []
    for stretch in trace.stretches():
        moving = stretch.start + np.flatnonzero(np.abs(trace.current_a[stretch]) > REST_C_RATE * scale_ah)
        for peak in _peaks(trace.charge_ah[stretch], _SWING * scale_ah):
            # The peak is the last window of a charge, or one of the rest after it.
            window = stretch.start + peak
            after = np.searchsorted(moving, window, side="right")
            first = moving[after - 1] if after else stretch.start
            last = (moving[after] if after < len(moving) else stretch.stop) - 1
            settled = min(last, int(np.searchsorted(time_s, time_s[first] + _SETTLE_S, side="right")) - 1)
            if last >= first and (after == 0 or time_s[settled] - time_s[first] >= 60):
                charged_v = trace.unloaded_v[np.searchsorted(time_s, time_s[first] - _SETTLE_S) : first + 1].max()
                settled_v = float(trace.voltage_v[settled])
                tops.append(Top(window, settled_v, True, float(charged_v) - settled_v if after else None))
            else:
                tops.append(_unrested(trace, window, stretch))
    return tops


def _unrested(trace: Trace, window: int, stretch: slice) -> Top:
    """A discharge may have only just begun, and then the correction for its current is far too large."""
    unloaded_v = float(trace.unloaded_v[window])
    if trace.current_a[window] >= 0:
        return Top(window, unloaded_v, False, None)
    following_v = trace.unloaded_v[window : min(window + _AGREEING, stretch.stop)]
    measured_v = float(trace.voltage_v[window])
    sure_v = max(min(unloaded_v, float(np.median(following_v)) + _LEAST_TOLERANCE_V), measured_v)
    return Top(window, sure_v, False, None, max(measured_v + _AT_ONCE * (unloaded_v - measured_v) - sure_v, 0))


def full_of(traces: Sequence[Trace], tops: Sequence[Sequence[Top]], scale_ah: float) -> Full:
    every = [top for some in tops for top in some]
    highest_v = max(top.voltage_v for top in every)
    unrested = sum(not top.rested for top in every)
    # One rest does not outweigh many charges that end higher and were not followed by any.
    least_v = highest_v - (0.07 if unrested < 3 else 0.03) * highest_v
    full_v = max((top.voltage_v for top in every if top.rested and top.voltage_v > least_v), default=highest_v)
    # Where the curve is steep at the top, as with LFP, a full cell relaxes much further. So does lead-acid.
    drops, relaxed = [], []
    for trace, some in zip(traces, tops, strict=True):
        for top in (top for top in some if top.voltage_v > 0.975 * full_v):
            near = np.abs(trace.charge_ah[top.window] - trace.charge_ah - 0.025 * scale_ah) < 0.005 * scale_ah
            near = _first_stretch(np.flatnonzero(near & (trace.current_a <= 0)), top.window)
            drops += [full_v - float(trace.voltage_v[near].max())] if near.size else []
            relaxed += [] if top.relaxed_v is None else [top.relaxed_v]
    settling_v = 0.5 * float(np.median(relaxed)) if relaxed else 0.0
    return Full(full_v, max(_LEAST_TOLERANCE_V, 0.6 * min(drops, default=0.0), settling_v))


def held_full(trace: Trace, full: Full, scale_ah: float) -> Bools:
    """Windows of float charge, whose current a full cell does not store: small, at a high voltage that stays put."""
    time_s = trace.windows.time_s
    earlier = np.searchsorted(time_s, time_s - 3600)
    high = (trace.voltage_v > full.voltage_v - full.tolerance_v) & (np.abs(trace.current_a) < _FLOAT_C_RATE * scale_ah)
    low_so_far = np.cumsum(~high)
    flat = np.abs(trace.voltage_v - trace.voltage_v[earlier]) < 0.001 * full.voltage_v
    steady = np.abs(trace.current_a - trace.current_a[earlier]) < 0.2 * _FLOAT_C_RATE * scale_ah
    return high & (low_so_far == low_so_far[earlier]) & (time_s >= time_s[0] + 3600) & flat & steady


def _first_stretch(windows: Ints, after: int) -> Ints:
    """A count that drifts passes the same level again at another SOC."""
    later = windows[windows > after]
    return later[later < later[0] + 1000] if later.size else later


def _peaks(charge_ah: Floats, swing_ah: float) -> list[int]:
    """Windows from which the charge falls by `swing_ah` on both sides, or up to the log's end."""
    level = np.floor(charge_ah / (swing_ah / 4))
    peaks, start, rising, extreme = [], 0, True, level[0]
    for row in (np.flatnonzero(np.diff(level)) + 1).tolist():
        if (level[row] > extreme) == rising:
            extreme = level[row]
        elif abs(level[row] - extreme) > 4:
            if rising:
                peaks.append(start + int(np.argmax(charge_ah[start:row])))
            start, rising, extreme = row, not rising, level[row]
    if rising:
        peaks.append(start + int(np.argmax(charge_ah[start:])))
    return peaks
