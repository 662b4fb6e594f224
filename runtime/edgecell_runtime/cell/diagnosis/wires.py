"""Find a loose sense wire, which moves two neighbours' readings in opposite ways and leaves their sum."""

from typing import NamedTuple

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.diagnosis.centre import spread
from edgecell_runtime.cell.diagnosis.rows import Rows

LEAST_V = 0.008  # for each 3.3 V of a cell
_LAGS = (1, 8)  # in rows
_LEAST_JUMPS = 3
_LEAST_SHARE = 0.4  # of the two cells' jumps; a balancer also moves them one at a time
_SOCS = (0.15, 0.9)  # nearer the ends the cells part ways, and a balancer shifts the readings


class Wire(NamedTuple):
    below: int  # the first of its two cells
    size_v: float
    jumps: int  # 0 for a steady offset


def flat_rows(rows: Rows) -> Ints:
    inside = (rows.soc > _SOCS[0]) & (rows.soc < _SOCS[1])
    return np.flatnonzero(inside if inside.sum() > 50 else rows.soc > _SOCS[0])


def jumping_wires(rows: Rows, voltage_v: Floats) -> tuple[list[Wire], float]:
    """From unloaded voltages. Also the least jump that would have shown, in V."""
    flat, found, leasts_v = np.zeros(len(voltage_v), bool), {}, []
    flat[flat_rows(rows)] = True
    for lag in _LAGS:
        if (at := np.flatnonzero(flat[lag:] & flat[:-lag])).size < 10:
            continue
        step_v = voltage_v[at + lag] - voltage_v[at]
        step_v -= np.median(step_v, axis=1, keepdims=True)
        leasts_v.append(max(LEAST_V * voltage_v.mean() / 3.3, 5 * float(np.median(_noise_v(step_v)))))
        # Whatever moves all cells moves them a little differently.
        common_v = np.abs((rows.voltage_v[at + lag] - rows.voltage_v[at]).mean(axis=1, keepdims=True))
        jumps = np.abs(step_v) > leasts_v[-1] + 0.15 * common_v
        for below in range(voltage_v.shape[1] - 1):
            if wire := _mirrored(step_v[jumps[:, below] | jumps[:, below + 1]], below, leasts_v[-1], lag):
                found.setdefault(below, wire)
    return [*found.values()], min(leasts_v, default=np.inf)


def _noise_v(step_v: Floats) -> Floats:
    return np.maximum(spread(step_v, axis=0), np.quantile(np.abs(step_v), 0.8, axis=0) / 1.3)


def _mirrored(step_v: Floats, below: int, least_v: float, lag: int) -> Wire | None:
    first_v, second_v = step_v[:, below], step_v[:, below + 1]
    size_v = np.abs(first_v - second_v) / 2
    others_v = np.abs(np.delete(step_v, [below, below + 1], axis=1)).max(axis=1, initial=0)
    mirrored = (np.abs(first_v + second_v) < 0.2 * size_v + 0.4 * least_v) & (size_v > least_v)
    mirrored &= others_v < np.maximum(0.25 * size_v, 0.7 * least_v)
    if mirrored.sum() < _LEAST_JUMPS * lag or mirrored.mean() < _LEAST_SHARE:
        return None
    return Wire(below, float(np.quantile(size_v[mirrored], 0.8)), int(mirrored.sum()) // lag)


def steady_wires(offsets_v: Floats, sigmas_v: Floats, cell_v: float) -> list[Wire]:
    """From each channel's offset, which must be far beyond what channels differ by."""
    first_v, second_v = offsets_v[:-1], offsets_v[1:]
    size_v, sigma_v = np.abs(first_v - second_v) / 2, np.maximum(sigmas_v[:-1], sigmas_v[1:])
    mirrored = np.abs(first_v + second_v) < 0.6 * size_v
    found = np.flatnonzero(mirrored & (size_v - 2 * sigma_v > LEAST_V * cell_v / 3.3))
    return [Wire(int(below), float(size_v[below]), 0) for below in found]
