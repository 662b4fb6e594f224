"""The measurements behind a diagnosis, thinned out for plots."""

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.measuring import Measured
from edgecell_runtime.cell.diagnosis.results import MONTH_S, Evidence, Points
from edgecell_runtime.cell.diagnosis.shares import CAPACITY, DRIFT
from edgecell_runtime.cell.diagnosis.wires import flat_rows

_SOC_BINS, _DAY_BINS, _STRAYS = 20, 28, 1500


def evidence_of(pack: Measured, model_ah: float, count: int) -> Evidence:
    def of_all_cells(points: Points) -> Points:
        columns = np.full((2, len(points.x), count), np.nan)
        columns[0][:, pack.rows.cells] = points.y
        if points.sigma is not None:
            columns[1][:, pack.rows.cells] = points.sigma
        return Points(points.x, columns[0], None if points.sigma is None else columns[1])

    by_soc = by_day = by_period = steps = Points(np.empty(0), np.empty((0, len(pack.rows.cells))))
    if shares := pack.shares:
        months, values = (shares.time_s - pack.rows.time_s[-1]) / MONTH_S, shares.values
        drifted = np.outer(months, values[:, DRIFT] * np.isfinite(pack.leak.value))
        shrunk = np.outer(1 - shares.soc, values[:, CAPACITY] * np.isfinite(pack.capacity.value))
        by_soc = _binned(shares.soc.clip(0, 1), model_ah * (shares.ahead - drifted), model_ah * shares.noise, _SOC_BINS)
        by_day = _binned(shares.time_s / 86400, model_ah * (shares.ahead - shrunk), model_ah * shares.noise, _DAY_BINS)
    if found := pack.resistances:
        by_period = Points(
            found.days, found.excess_by_period * found.middle_ohm, found.sigma_by_period * found.middle_ohm
        )
        steps = found.steps
    flat = flat_rows(pack.rows)
    flat = flat[:: len(flat) // _STRAYS + 1]
    stray_v = pack.unloaded.voltage_v[flat]
    strays = Points(pack.rows.time_s[flat] / 86400, stray_v - np.median(stray_v, axis=1, keepdims=True))
    return Evidence(*map(of_all_cells, (by_soc, by_day, by_period, steps, strays)))


def _binned(x: Floats, y: Floats, sigma: Floats, count: int) -> Points:
    """Weighted means. Their errors go together, so a mean is taken to be twice as sure as its best point at most."""
    bins = np.minimum((x - x.min()) / max(np.ptp(x), 1e-9) * count, count - 1).astype(int)
    weights, rows = np.isfinite(y) / sigma**2, []
    for at in (bins == each for each in np.unique(bins)):
        total = np.where((total := weights[at].sum(axis=0)) > 0, total, np.nan)
        mean_x = np.average(x[at], weights=weights[at].sum(axis=1))
        rows.append(
            (
                mean_x,
                np.nansum(weights[at] * y[at], axis=0) / total,
                np.minimum(total, 4 * weights[at].max(axis=0)) ** -0.5,
            )
        )
    return Points(*(np.array(each) for each in zip(*rows, strict=True)))
