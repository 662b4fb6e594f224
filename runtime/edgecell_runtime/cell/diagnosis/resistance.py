"""Each cell's extra resistance, from how its voltage answers the current's steps beside the others'."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.diagnosis.centre import middle, spread
from edgecell_runtime.cell.diagnosis.results import Points
from edgecell_runtime.cell.diagnosis.rows import Rows, thinned
from edgecell_runtime.cell.gaps import GAP_S

_STEP_S = 10.0
_LEAST_C_RATE = 0.01  # of a step
_LEAST_STEPS, _MOST_STEPS = 3, 20_000
_SOCS = (0.15, 0.93)  # beyond these the cells part ways for other reasons
_PERIODS = 8
_LEAST_PERIOD_S = 86400.0
_CHANGE = 0.08  # of the resistance; a cell that has changed by less is taken for steady
_UNSTEADY, _LEAST_SIGMA = 0.15, 0.012  # a resistance varies with load and SOC, and so does its excess
_SHOWN_STEPS = 400


@dataclass(frozen=True, eq=False)
class Resistances:
    """Each excess is a share of the middle cell's resistance."""

    middle_ohm: float
    excess: Floats  # of late
    sigma: Floats
    days: Floats  # the middles of some periods, and a row for each
    excess_by_period: Floats
    sigma_by_period: Floats
    steps: Points

    def excess_at(self, time_s: Floats) -> Floats:
        return self.excess_by_period[np.searchsorted((self.days[1:] + self.days[:-1]) / 2, time_s / 86400)]


def resistances_of(rows: Rows, capacity_ah: float) -> Resistances | None:
    """None without enough steps."""
    before, after = _steps(rows, capacity_ah)
    log = rows.log
    step_a, step_v = log.current_a[after] - log.current_a[before], log.voltage_v[after] - log.voltage_v[before]
    mean_v = step_v.mean(axis=1)
    if len(after) < _LEAST_STEPS or mean_v @ step_a <= 3 * np.linalg.norm(step_a) * spread(_left(mean_v, step_a)):
        return None
    # Total least squares, since an inverter's ripple is in the current's steps as noise is in the voltage's.
    mean_ohm = float(np.sqrt((mean_v @ mean_v) / (step_a @ step_a)))
    days = (log.time_s[after] - log.time_s[0]) / 86400
    count = int(np.clip(min(np.ptp(days) * 86400 / _LEAST_PERIOD_S, len(days) / 10), 1, _PERIODS))
    periods = [each for each in np.split(np.arange(len(days)), _cuts(days, count)) if len(each) >= _LEAST_STEPS]
    whole, whole_sigma = _ratios(step_a, step_v)
    ratios, sigmas = np.array([_ratios(step_a[each], step_v[each]) for each in periods]).swapaxes(0, 1)
    changed = (np.abs(ratios - whole) > np.maximum(4 * sigmas, _CHANGE)).any(axis=0)
    late, late_sigma = _ratios(step_a[np.concatenate(periods[-2:])], step_v[np.concatenate(periods[-2:])])
    late = np.where(np.abs(ratios[-1] - late) > np.maximum(4 * sigmas[-1], _CHANGE), ratios[-1], late)
    now, sigma = (late, late_sigma) if changed.any() else (whole, whole_sigma)
    centre = middle(now, -1)
    excess, shown = now / centre - 1, np.argsort(-np.abs(step_a))[: len(step_a) // 2 + 2]
    shown = shown[:: len(shown) // _SHOWN_STEPS + 1]
    return Resistances(
        mean_ohm * float(centre[0]),
        excess,
        np.sqrt((sigma / centre) ** 2 + (_UNSTEADY * excess) ** 2 + _LEAST_SIGMA**2),
        np.array([days[each].mean() for each in periods]),
        ratios / middle(ratios, -1) - 1 if changed.any() else np.tile(excess, (len(periods), 1)),
        sigmas,
        Points(step_a[shown], step_v[shown] - np.outer(mean_v[shown], centre)),
    )


def _cuts(days: Floats, count: int) -> Ints:
    return np.searchsorted(days, np.linspace(days[0], days[-1], count + 1)[1:-1])


def _left(values: Floats, by: Floats) -> Floats:
    return values - by * (values @ by) / (by @ by)


def _steps(rows: Rows, capacity_ah: float) -> tuple[Ints, Ints]:
    """The rows of the log before and after its largest steps, away from the ends of the curve."""
    log, at = rows.log, thinned(rows.log.time_s, _STEP_S)
    size_a, soc = np.abs(np.diff(log.current_a[at])), np.interp(at[1:], rows.kept, rows.soc)
    usable = np.diff(log.time_s[at]) <= max(GAP_S, 1.5 * np.median(rows.read_s))
    usable &= size_a > _LEAST_C_RATE * capacity_ah
    inside = usable & (soc > _SOCS[0]) & (soc < _SOCS[1])
    found = np.flatnonzero(inside if inside.sum() >= _LEAST_STEPS else usable)
    found = np.sort(found[np.argsort(-size_a[found])[:_MOST_STEPS]])
    return at[found], at[found + 1]


def _ratios(step_a: Floats, step_v: Floats) -> tuple[Floats, Floats]:
    """Each cell's answer over the mean cell's, and its sigma.

    Both are weighed by the current's step, so that no noise of a voltage meets itself. Outliers count less.
    """
    mean_v, weights = step_v.mean(axis=1, keepdims=True), np.ones(step_v.shape)
    for _ in range(4):
        by = weights * step_a[:, None]
        ratios = (by * step_v).sum(axis=0) / (whole := np.maximum((by * mean_v).sum(axis=0), 1e-12))
        left_v = step_v - ratios * mean_v
        most_v = 2 * np.maximum(spread(left_v, axis=0), 3e-4) + 0.03 * np.abs(mean_v)
        weights = np.minimum(most_v / np.maximum(np.abs(left_v), 1e-9), 1) ** 2
    few = len(step_a) / max(len(step_a) - 2, 1)
    return ratios, few * np.sqrt((by**2 * (left_v**2 + 3e-4**2)).sum(axis=0)) / whole
