"""Find the capacity, and the SOC along each log, from the logs alone.

SOC is 1 wherever the cell settles at the highest voltage that the logs show, and is counted from there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ROOM_TEMPERATURE_C
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log

REST_C_RATE = 0.005  # below the slowest tests, which run at about C/100
SETTLE_S = 1800.0
FULL_TOLERANCE_V = 0.03


@dataclass(frozen=True, eq=False)
class Run:
    """One cell's log with its SOC. Unless it is `anchored` at full charge, that SOC may be off by a constant."""

    log: Log
    soc: Floats
    anchored: bool


@dataclass(frozen=True)
class Labels:
    runs: tuple[Run, ...]
    capacity_ah: float
    full_voltage_v: float
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Top:
    """A row at which the charge held peaks."""

    row: int
    voltage_v: float  # after the rest that follows, or else corrected for the current
    rested: bool


def label(logs: Sequence[Log], capacity_ah: float | None = None) -> Labels:
    """SOC along logs of one cell each."""
    charges = [_charge_ah(log) for log in logs]
    span_ah = max(float(np.ptp(charge)) for charge in charges)
    if span_ah <= 0 or span_ah < 0.02 * (capacity_ah or 0):
        raise InputError(f"the logs move only {span_ah:.3g} Ah; give logs that charge or discharge the cell")
    scale_ah = capacity_ah or span_ah
    tops = [_tops(log, charge, scale_ah) for log, charge in zip(logs, charges, strict=True)]
    full_v, tolerance_v = _full_voltage(logs, charges, tops, scale_ah)
    anchors = [[top.row for top in some if top.voltage_v >= full_v - tolerance_v] for some in tops]
    depths = [_depth_ah(charge, rows) for charge, rows in zip(charges, anchors, strict=True)]
    notes = [f"SOC 1 is where the cell settles at {full_v:.3f} V, the highest that the logs show"]
    if capacity_ah is None:
        capacity_ah, note = _capacity(logs, depths, anchors, span_ah)
        notes.append(note)
    elif span_ah > 1.25 * capacity_ah:
        raise InputError(
            f"a log moves {span_ah:.4g} Ah, far more than the {capacity_ah:g} Ah given; correct the capacity"
        )
    runs = tuple(
        Run(replace(log, charge_ah=charge), 1 - depth / capacity_ah, bool(rows))
        for log, charge, depth, rows in zip(logs, charges, depths, anchors, strict=True)
    )
    return Labels(runs, capacity_ah, full_v, tuple(notes))


def _charge_ah(log: Log) -> Floats:
    if log.charge_ah is not None:
        return log.charge_ah
    return np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600


def _tops(log: Log, charge_ah: Floats, scale_ah: float) -> list[_Top]:
    resistance_ohm = step_resistance_ohm(log)
    moving = np.flatnonzero(np.abs(log.current_a) > REST_C_RATE * scale_ah)
    tops = []
    for row in _peak_rows(charge_ah, 0.05 * scale_ah):
        # The peak is the last row of a charge, or a row of the rest after it.
        after = np.searchsorted(moving, row, side="right")
        first = moving[after - 1] if after else 0
        last = moving[after] - 1 if after < len(moving) else len(log) - 1
        settled = int(np.searchsorted(log.time_s, log.time_s[first] + SETTLE_S))
        if after == 0 or log.time_s[last] - log.time_s[first] >= 60:
            tops.append(_Top(row, float(log.voltage_v[max(0, min(last, settled))]), True))
        else:
            tops.append(_Top(row, float(log.voltage_v[row] - resistance_ohm * log.current_a[row]), False))
    return tops


def _peak_rows(charge_ah: Floats, swing_ah: float) -> list[int]:
    """Rows from which the charge falls by `swing_ah` on both sides, or up to the log's end."""
    level = np.floor(charge_ah / (swing_ah / 4))
    rows = np.concatenate([[0], np.flatnonzero(np.diff(level)) + 1, [len(level)]])
    peaks, start, rising, extreme = [], 0, True, level[0]
    for row in rows[:-1]:
        if (level[row] > extreme) == rising:
            extreme = level[row]
        elif abs(level[row] - extreme) > 4:
            if rising:
                peaks.append(start + int(np.argmax(charge_ah[start:row])))
            start, rising, extreme = row, not rising, level[row]
    if rising:
        peaks.append(start + int(np.argmax(charge_ah[start:])))
    return peaks


def step_resistance_ohm(log: Log) -> float:
    """How far the voltage follows a step of the current, from one sample to the next."""
    step_a, step_v = np.diff(log.current_a), np.diff(log.voltage_v)
    return max(0.0, float(step_a @ step_v / (step_a @ step_a))) if step_a.any() else 0.0


def _full_voltage(
    logs: Sequence[Log], charges: list[Floats], tops: list[list[_Top]], scale_ah: float
) -> tuple[float, float]:
    """The voltage of a full cell, and how far below it a cell may settle and still count as full."""
    every = [top for some in tops for top in some]
    highest_v = max(top.voltage_v for top in every)
    rested = [top.voltage_v for top in every if top.rested and top.voltage_v > highest_v - 0.25]
    full_v = max(rested, default=highest_v)
    # Where the curve is steep at the top, as with LFP, a full cell relaxes much further.
    drops = []
    for log, charge, some in zip(logs, charges, tops, strict=True):
        for top in some:
            near = np.flatnonzero(np.abs(charge[top.row] - charge - 0.025 * scale_ah) < 0.005 * scale_ah)
            near = near[log.current_a[near] <= 0]
            if top.voltage_v > full_v - 0.1 and near.size:
                drops.append(full_v - float(log.voltage_v[near].max()))
    return full_v, max(FULL_TOLERANCE_V, 0.6 * min(drops, default=0.0))


def _depth_ah(charge_ah: Floats, anchors: list[int]) -> Floats:
    """Charge below full. What a cycle fails to balance by is spread over its charging."""
    if not anchors:
        return charge_ah.max() - charge_ah
    charged_ah = np.cumsum(np.maximum(np.diff(charge_ah, prepend=charge_ah[0]), 0))
    return np.maximum(np.interp(charged_ah, charged_ah[anchors], charge_ah[anchors]) - charge_ah, 0)


def _capacity(logs: Sequence[Log], depths: list[Floats], anchors: list[list[int]], span_ah: float) -> tuple[float, str]:
    """The deepest discharge from full, near room temperature where there is a choice."""
    found = [(float(d[rows[0] :].max()), log) for log, d, rows in zip(logs, depths, anchors, strict=True) if rows]
    if max(depth for depth, _ in found) < 0.85 * span_ah:
        found = [(float(depth.max()), log) for log, depth in zip(logs, depths, strict=True)]
    deepest = max(depth for depth, _ in found)
    deep = [(depth, log) for depth, log in found if depth >= 0.93 * deepest]
    nearest = min(_from_room_c(log) for _, log in deep)
    depth, log = max((pair for pair in deep if _from_room_c(pair[1]) <= nearest + 5), key=lambda pair: pair[0])
    return depth, (
        f"the capacity, {depth:.4g} Ah, is the swing of {log.name} down to {log.voltage_v.min():.2f} V; "
        "if the cell was not empty there, give its capacity"
    )


def _from_room_c(log: Log) -> float:
    return 0.0 if log.temperature_c is None else abs(float(np.median(log.temperature_c)) - ROOM_TEMPERATURE_C)
