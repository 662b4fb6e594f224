"""Each cell's extra resistance, from how its voltage answers the current's steps beside the others'."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.diagnosis.centre import middle, spread
from edgecell_runtime.cell.diagnosis.results import Points
from edgecell_runtime.cell.diagnosis.rows import Rows, thinned
from edgecell_runtime.cell.gaps import GAP_S

_STEP_S = 10.0
_LEAST_C_RATE = 0.01  # of a step
_LEAST_STEPS, _ENOUGH_STEPS, _MOST_STEPS = 3, 20, 20_000
_STEEPEST = 0.3  # the curve's rise over the whole capacity, as a share of the voltage
_SOCS = (0.15, 0.93)  # beyond these the cells part ways for other reasons
_PERIODS = 8
_LEAST_PERIOD_S = 86400.0
_CHANGE = 0.08  # of the resistance; a cell that has changed by less is taken for steady
_UNSTEADY, _LEAST_SIGMA = 0.15, 0.012  # a resistance varies with load and SOC, and so does its excess
_STRAY_V = 0.0003  # that goes with the steps for other reasons, such as a balancer that they switch
_SILENT = -0.7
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
    has_changed: bool
    steps: Points

    def excess_at(self, time_s: Floats) -> Floats:
        if not self.has_changed:
            return self.excess
        return self.excess_by_period[np.searchsorted((self.days[1:] + self.days[:-1]) / 2, time_s / 86400)]


def resistances_of(rows: Rows, capacity_ah: float) -> Resistances | None:
    """None without enough steps."""
    before, after = _steps(rows, capacity_ah)
    log = rows.log
    step_a, step_v = log.current_a[after] - log.current_a[before], log.voltage_v[after] - log.voltage_v[before]
    moved_ah = log.current_a[after] * (log.time_s[after] - log.time_s[before]) / 3600
    if len(after) >= _ENOUGH_STEPS:  # between slow samples the curve itself moves
        slope = np.linalg.lstsq(np.column_stack([step_a, moved_ah]), step_v.mean(axis=1), rcond=None)[0][1]
        step_v -= np.clip(slope, 0, _STEEPEST * log.voltage_v[0].mean() / capacity_ah) * moved_ah[:, None]
    mean_v = step_v.mean(axis=1)
    if (found := _answered(step_a, mean_v)) is None:
        return None
    mean_ohm, kept = found
    step_a, step_v, mean_v, after = step_a[kept], step_v[kept], mean_v[kept], after[kept]
    days = (log.time_s[after] - log.time_s[0]) / 86400
    count = int(np.clip(min(np.ptp(days) * 86400 / _LEAST_PERIOD_S, len(days) / 10), 1, _PERIODS))
    periods = [each for each in np.split(np.arange(len(days)), _cuts(days, count)) if len(each) >= _LEAST_STEPS]
    whole, whole_sigma = _ratios(step_a, step_v)
    ratios, sigmas = np.array([_ratios(step_a[each], step_v[each]) for each in periods]).swapaxes(0, 1)
    changed = (np.abs(ratios - whole) > np.maximum(4 * sigmas, _CHANGE)).any(axis=0)
    late, late_sigma = _ratios(step_a[np.concatenate(periods[-2:])], step_v[np.concatenate(periods[-2:])])
    late = np.where(np.abs(ratios[-1] - late) > np.maximum(4 * sigmas[-1], _CHANGE), ratios[-1], late)
    now, sigma = (late, late_sigma) if changed.any() else (whole, whole_sigma)
    if (centre := middle(now, -1))[0] < 0.2:
        return None
    excess, shown = now / centre - 1, np.argsort(-np.abs(step_a))[: len(step_a) // 2 + 2]
    shown = shown[:: len(shown) // _SHOWN_STEPS + 1]
    return Resistances(
        mean_ohm * float(centre[0]),
        excess,
        # A channel that hardly answers is coarse or frozen.
        np.where(
            excess < _SILENT, np.inf, np.sqrt((sigma / centre) ** 2 + (_UNSTEADY * excess) ** 2 + _LEAST_SIGMA**2)
        ),
        np.array([days[each].mean() for each in periods]),
        ratios / np.maximum(middle(ratios, -1), 0.2) - 1,
        sigmas,
        bool(changed.any()),
        Points(step_a[shown], step_v[shown] - np.outer(mean_v[shown], centre)),
    )


def _cuts(days: Floats, count: int) -> Ints:
    return np.searchsorted(days, np.linspace(days[0], days[-1], count + 1)[1:-1])


def _answered(step_a: Floats, mean_v: Floats) -> tuple[float, Bools] | None:
    """The mean cell's resistance, and the steps that agree with it.

    An inverter's ripple makes steps of the current that no voltage answers, and a knee of the curve the reverse.
    """
    product = step_a * mean_v
    if (answered := product > 0).sum() < max(_LEAST_STEPS, 0.55 * len(product)):
        return None
    ohms = mean_v / step_a
    usual_ohm = np.median(ohms[product >= np.quantile(product[answered], 0.7)])
    kept = (ohms > usual_ohm / 2) & (ohms < 2 * usual_ohm)
    if kept.sum() < _LEAST_STEPS:
        return None
    return float(np.linalg.norm(mean_v[kept]) / np.linalg.norm(step_a[kept])), kept  # by total least squares


def _steps(rows: Rows, capacity_ah: float) -> tuple[Ints, Ints]:
    """The rows of the log before and after its largest steps, away from the ends of the curve."""
    log, at = rows.log, thinned(rows.log.time_s, _STEP_S)
    size_a, soc = np.abs(np.diff(log.current_a[at])), np.interp(at[1:], rows.kept, rows.soc)
    step_s = np.diff(log.time_s[at])
    usable = (step_s <= max(GAP_S, 1.5 * np.median(rows.read_s))) & (size_a > _LEAST_C_RATE * capacity_ah)
    # The quicker a step is seen, the more of its answer is a joint's.
    for better in ((soc > _SOCS[0]) & (soc < _SOCS[1]), step_s < 2 * _STEP_S):
        usable = (
            usable & better
            if (usable & better).sum() >= min(_ENOUGH_STEPS, max(usable.sum() / 2, _LEAST_STEPS))
            else usable
        )
    found = np.flatnonzero(usable)
    found = np.sort(found[np.argsort(-size_a[found])[:_MOST_STEPS]])
    return at[found], at[found + 1]


def _ratios(step_a: Floats, step_v: Floats) -> tuple[Floats, Floats]:
    """Each cell's answer over the mean cell's, and its sigma.

    Both are weighed by the current's step, so that no noise of a voltage meets itself. Outliers count less.
    """
    mean_v = step_v.mean(axis=1, keepdims=True)
    least_v = np.clip(np.abs(step_v[np.abs(step_v) > 1e-6]).min(initial=0.01) / 2, 3e-4, 0.005)  # for a coarse reading
    ratios = (
        step_a @ step_v.clip(-3 * np.abs(mean_v) - 4 * least_v, 3 * np.abs(mean_v) + 4 * least_v) / (step_a @ mean_v)
    )
    for _ in range(3):
        left_v = step_v - ratios * mean_v
        most_v = 3 * np.maximum(spread(left_v, axis=0), least_v) + 0.05 * np.abs(mean_v)
        by = step_a[:, None] / (1 + (left_v / most_v) ** 2) ** 2
        ratios = (by * step_v).sum(axis=0) / (whole := (by * mean_v).sum(axis=0))
    few = len(step_a) / max(len(step_a) - 2, 1)
    noise = 1.3 * few * np.sqrt((by**2 * (left_v**2 + 3e-4**2)).sum(axis=0)) / whole
    return ratios, np.hypot(noise, _STRAY_V * np.abs(step_a).sum() / (np.abs(step_a) @ np.abs(mean_v)))
