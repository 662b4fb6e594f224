"""Explain how far each cell is ahead of the others by its capacity, its balance and its leak."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.diagnosis.centre import middle
from edgecell_runtime.cell.diagnosis.crossings import Crossings
from edgecell_runtime.cell.diagnosis.results import MONTH_S

# A cell's unknowns. All but the offset are shares of the capacity, or for DROP of the voltage's drop.
AHEAD, CAPACITY, DRIFT, SETTLING, OFFSET, DROP = range(6)
_SETTLING_S = 5 * 86400.0  # a balancer takes a first imbalance away over about this long
_NOISE_V, _NOISE, _NOISE_OF_AHEAD = 0.0005, 0.001, 0.08  # of one crossing
_BAND_V, _BAND, _BAND_OF_AHEAD = 0.0005, 0.001, 0.08  # what all crossings of one band share
_USUAL = 0.05  # a doubtful crossing shows too little, so it counts as if a cell were at least this much smaller
_TURNS = 5


@dataclass(frozen=True, eq=False)
class Shares:
    """A row for each cell, and a column for each unknown, beyond the middle cell's."""

    values: Floats
    sigmas: Floats
    ahead: Floats  # a row for each crossing: how far each cell was ahead, less its channel's faults
    noise: Floats
    soc: Floats
    time_s: Floats

    def ahead_at(self, soc: Floats, before_end_s: Floats) -> Floats:
        values = self.values
        return (
            values[:, AHEAD]
            + np.outer(1 - soc, values[:, CAPACITY])
            - np.outer(before_end_s / MONTH_S, values[:, DRIFT])
        )


def shares_of(crossings: Crossings, capacity_ah: float, end_s: float, offset_sigma_v: float, cell_v: float) -> Shares:
    """By weighted least squares. `offset_sigma_v` is how far a voltage channel is expected to be off."""
    bands, band = np.unique(crossings.band, return_inverse=True)
    soc = np.array([np.median(crossings.soc[band == each]) for each in range(len(bands))])[band]
    slope = crossings.ah_per_v / capacity_ah
    months, settling = (crossings.time_s - end_s) / MONTH_S, np.exp(-crossings.time_s / _SETTLING_S)
    settling -= np.exp(-end_s / _SETTLING_S)
    design = np.column_stack([np.ones(len(soc)), 1 - soc, months, settling, slope, slope * crossings.drop_v])
    priors = np.array([0.3, 0.3, 0.3, 0.01, offset_sigma_v, 0.1])
    passed = np.isfinite(crossings.charge_ah)
    at = -np.nan_to_num(crossings.charge_ah) / capacity_ah
    # The crossings of one sweep err together.
    together = np.sqrt(np.bincount(crossings.sweep)[crossings.sweep] / 2 + 0.5)[:, None]
    unit = cell_v / 3.3 * slope[:, None]
    expected, robust, scales = np.zeros(at.shape), np.ones(at.shape), np.ones(at.shape[1])
    for turn in range(_TURNS):
        # Not every cell passes every band, so the charge that is common to all is found along with the rest.
        ahead = at - np.nanmedian(np.where(passed, at - expected, np.nan), axis=1, keepdims=True)
        size = np.hypot(expected if turn else ahead, _USUAL * (1.1 - soc.clip(0, 1))[:, None])
        noise = np.sqrt((_NOISE_V * unit) ** 2 + _NOISE**2 + (size * (_NOISE_OF_AHEAD + crossings.doubt[:, None])) ** 2)
        shared = np.sqrt(
            (_BAND_V * unit) ** 2 + _BAND**2 + (size * (_BAND_OF_AHEAD + crossings.doubt[:, None] / 2)) ** 2
        )
        weights = passed * robust / (noise * together * scales) ** 2
        solved = [
            _solved(design, band, *each, priors)
            for each in zip(ahead.T, weights.T, shared.T * scales[:, None], strict=True)
        ]
        values, sigmas = (np.array(each) for each in zip(*solved, strict=True))
        expected = design @ values.T
        misses = np.abs(ahead - expected) / np.hypot(noise, shared)
        robust = np.minimum(3 * scales / np.maximum(misses, 1e-9), 1) ** 2
        scales = np.maximum(np.sqrt((passed * robust * misses**2).sum(axis=0) / np.maximum(passed.sum(axis=0), 1)), 1)
    known = sigmas < 0.5 * priors
    known[:, OFFSET:] = known[:, SETTLING] = True
    centres = np.nan_to_num(middle(np.where(known, values, np.nan).T, 1)[:, 0])
    if len(values) == 2:
        centres[OFFSET:] = values[:, OFFSET:].mean(axis=0)
    values -= centres
    # The middle cell is no surer than the others together.
    sigmas = np.sqrt(sigmas**2 + np.median(sigmas, axis=0) ** 2 * min(1.5 / len(values), 0.5))
    ahead = np.where(passed, ahead - design @ centres[:, None] - design[:, OFFSET:] @ values[:, OFFSET:].T, np.nan)
    return Shares(
        values, sigmas, ahead, np.hypot(noise * scales, sigmas[:, OFFSET] * slope[:, None]), soc, crossings.time_s
    )


def _solved(
    design: Floats, band: Ints, ahead: Floats, weights: Floats, shared: Floats, priors: Floats
) -> tuple[Floats, Floats]:
    """One cell's unknowns and their sigmas. Each band has an error of its own too, which is eliminated."""
    both = np.column_stack([design, ahead])
    totals = np.bincount(band, weights)
    variances = np.bincount(band, weights * shared**2) / np.maximum(totals, 1e-12)
    sums = np.column_stack([np.bincount(band, weights * each) for each in both.T])
    normal = both.T @ (weights[:, None] * both) - sums.T @ (sums * (variances / (1 + variances * totals))[:, None])
    covariance = np.linalg.inv(normal[:-1, :-1] + np.diag(priors**-2))
    return covariance @ normal[:-1, -1], np.sqrt(np.diag(covariance))
