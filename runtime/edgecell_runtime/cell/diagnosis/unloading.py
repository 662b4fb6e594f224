"""Take the load's effect off each cell's voltage, as far as the pack's own readings show it."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.centre import middle
from edgecell_runtime.cell.diagnosis.resistance import Resistances
from edgecell_runtime.cell.diagnosis.rows import Rows

_LEAST_TIME_CONSTANT_S = 120.0
_SOCS = (0.15, 0.93)
_USUAL_EXCESS = 0.15  # a sigma of a cell's slow resistance, before the logs are seen


@dataclass(frozen=True, eq=False)
class Unloaded:
    voltage_v: Floats
    drop_v: Floats  # what was taken off the mean cell's
    slow_excess: Floats  # of each cell's resistance that builds up over minutes, as a share of the middle cell's
    slow_sigma: Floats


def unloaded(rows: Rows, resistances: Resistances | None) -> Unloaded:
    count = rows.voltage_v.shape[1]
    slow_a = rows.followed(rows.mean_a, max(_LEAST_TIME_CONSTANT_S, 2 * float(np.median(rows.read_s))))
    loads = np.column_stack([rows.current_a, slow_a, rows.charge_ah])
    used = ((rows.soc > _SOCS[0]) & (rows.soc < _SOCS[1]) & (rows.read_s > 0))[1:]
    if resistances is None or used.sum() < 10:
        return Unloaded(rows.voltage_v, np.zeros(len(slow_a)), np.zeros(count), np.full(count, np.inf))
    steps, step_v = np.diff(loads, axis=0)[used], np.diff(rows.voltage_v, axis=0)[used]
    inverse = np.linalg.pinv(steps.T @ steps)
    ohms = inverse @ steps.T @ step_v
    fast_ohm, slow_ohm = np.maximum(ohms[:2].mean(axis=1), 0)
    left_v = step_v - steps @ ohms
    left_v -= left_v.mean(axis=1, keepdims=True)
    sigma = np.hypot(np.sqrt(inverse[1, 1]) * left_v.std(axis=0) / max(slow_ohm, 1e-12), 0.03)
    excess = (ohms[1] - middle(ohms[1], -1)) / max(slow_ohm, 1e-12)
    believed = excess * _USUAL_EXCESS**2 / (_USUAL_EXCESS**2 + sigma**2)
    drop_v = fast_ohm * rows.current_a + slow_ohm * slow_a
    own_v = resistances.excess_at(rows.time_s) * (resistances.middle_ohm * rows.current_a)[:, None]
    own_v += np.outer(slow_ohm * slow_a, believed)
    return Unloaded(rows.voltage_v - drop_v[:, None] - own_v, drop_v, excess, sigma)
