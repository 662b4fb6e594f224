"""Find a loose sense wire, which moves two neighbours' readings in opposite ways and leaves their sum."""

from typing import NamedTuple

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.diagnosis.centre import spread
from edgecell_runtime.cell.diagnosis.rows import Rows
from edgecell_runtime.cell.model import CellModel

LEAST_V = 0.008  # for each 3.3 V of a cell
_LAGS = (8, 64)  # rows, over which a slow stray is seen
_LASTING_V, _LASTING_ROWS = 0.025, 20  # one such jump is enough, as no balancer shifts a reading so far
_CHANNELS_V = 0.004
_STEP_V = 0.015  # by which cells can differ on a step of the plateau
_PLATEAU_V = 0.1  # a curve that rises less from 30 to 90% is flat
_LEAST_JUMPS = 3
_LEAST_SHARE = 0.4  # of the two cells' jumps; a balancer also moves them one at a time
_SOCS = (0.15, 0.9)  # nearer the ends the cells part ways, and a balancer shifts the readings


class Wire(NamedTuple):
    below: int  # the first of its two cells
    size_v: float
    jumps: bool  # or else it is steady


def flat_rows(rows: Rows) -> Ints:
    inside = (rows.soc > _SOCS[0]) & (rows.soc < _SOCS[1])
    return np.flatnonzero(inside if inside.sum() > 50 else rows.soc > _SOCS[0])


def jumping_wires(rows: Rows, voltage_v: Floats) -> tuple[list[Wire], float]:
    """From unloaded voltages. Also the least jump that would have shown, in V."""
    flat, found, leasts_v = np.zeros(len(voltage_v), bool), dict[int, Wire](), []
    flat[flat_rows(rows)] = True
    # A pack on float is seldom anywhere else than near full, where it takes more jumps to tell.
    for lag, used, needed in ((1, flat, 1), *((each, flat, each) for each in _LAGS), (1, rows.soc > _SOCS[0], 4)):
        if (at := np.flatnonzero(used[lag:] & used[:-lag])).size < 10:
            continue
        step_v = voltage_v[at + lag] - voltage_v[at]
        step_v -= np.median(step_v, axis=1, keepdims=True)
        leasts_v.append(max(LEAST_V * voltage_v.mean() / 3.3, 4 * float(np.quantile(_noise_v(step_v), 0.3))))
        # Whatever moves all cells moves them a little differently. Of two, one that moves alone looks mirrored.
        common_v = np.abs((rows.voltage_v[at + lag] - rows.voltage_v[at]).mean(axis=1, keepdims=True))
        jumps = np.abs(step_v) > leasts_v[-1] + (0.35 if step_v.shape[1] > 2 else 2) * common_v
        for below in range(voltage_v.shape[1] - 1):
            either = jumps[:, below] | jumps[:, below + 1]
            sizes_v = _mirrored(step_v[either], below, leasts_v[-1])
            often = np.count_nonzero(sizes_v) >= max(_LEAST_JUMPS * needed, _LEAST_SHARE * len(sizes_v))
            large = at[either][sizes_v > _LASTING_V * voltage_v[0].mean() / 3.3]
            if often or (lag == 1 and len(large) < _LEAST_JUMPS and _lasts(voltage_v, large, below)):
                found.setdefault(below, Wire(below, float(np.quantile(sizes_v[sizes_v > 0], 0.8)), True))
    return [*found.values()], min(leasts_v, default=np.inf)


def _noise_v(step_v: Floats) -> Floats:
    return np.maximum(spread(step_v, axis=0), np.quantile(np.abs(step_v), 0.8, axis=0) / 1.3)


def _mirrored(step_v: Floats, below: int, least_v: float) -> Floats:
    """The size of each step that two cells make alone and in opposite ways, and 0 for the others."""
    first_v, second_v = step_v[:, below], step_v[:, below + 1]
    size_v = np.abs(first_v - second_v) / 2
    others_v = np.abs(np.delete(step_v, [below, below + 1], axis=1)).max(axis=1, initial=0)
    mirrored = (np.abs(first_v + second_v) < 0.2 * size_v + 0.4 * least_v) & (size_v > least_v)
    mirrored &= others_v < np.maximum(0.25 * size_v, 0.7 * least_v)
    return size_v * mirrored


def _lasts(voltage_v: Floats, jumps: Ints, below: int) -> bool:
    """Whether the readings stay where a jump after one of these rows has put them."""
    for row in jumps[(jumps >= _LASTING_ROWS) & (jumps < len(voltage_v) - _LASTING_ROWS)]:
        near_v = voltage_v[row + 1 - _LASTING_ROWS : row + 1 + _LASTING_ROWS]
        strays_v = (near_v - np.median(near_v, axis=1, keepdims=True)).reshape(2, _LASTING_ROWS, -1)
        if _mirrored(np.diff(np.median(strays_v, axis=1), axis=0), below, _LASTING_V * near_v.mean() / 3.3 / 1.5).any():
            return True
    return False


def steady_wires(model: CellModel, rows: Rows, voltage_v: Floats, fitted: tuple[Floats, Floats] | None) -> list[Wire]:
    """Two neighbours that are always off, by far more than channels differ.

    On a sloping curve an imbalance looks alike, so there the `fitted` offsets, with their sigmas, must agree.
    """
    flat = flat_rows(rows)
    if len(flat := flat[len(flat) // 2 :]) < 10:
        return []
    strays_v = np.median(voltage_v[flat] - np.median(voltage_v[flat], axis=1, keepdims=True), axis=0)
    size_v, unit = _mirrored_v(strays_v), voltage_v.mean() / 3.3
    if np.diff(model.ocv([0.3, 0.9], 25))[0] < _PLATEAU_V * unit:
        sure_v = size_v - unit * (_CHANNELS_V if np.ptp(rows.soc[flat]) > 0.2 else _STEP_V)
    elif fitted:
        sure_v = np.minimum(size_v, _mirrored_v(fitted[0]) - 2 * np.maximum(fitted[1][:-1], fitted[1][1:]))
    else:
        return []
    return [Wire(int(below), float(size_v[below]), False) for below in np.flatnonzero(sure_v > LEAST_V * unit)]


def _mirrored_v(offsets_v: Floats) -> Floats:
    """For each two neighbours, or 0 if their offsets are not opposite."""
    size_v = np.abs(np.diff(offsets_v)) / 2
    return size_v * (np.abs(offsets_v[:-1] + offsets_v[1:]) < 0.6 * size_v)
