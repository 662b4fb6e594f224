"""The middle cell's capacity, by total least squares between counted charge and the SOC that the voltage shows.

The method is Plett's (2011). The SOC must not rest on the count, so it is not the estimator's.
"""

import itertools

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.crossings import sweeps_of
from edgecell_runtime.cell.diagnosis.rows import Rows, followed
from edgecell_runtime.cell.diagnosis.shares import CAPACITY, Shares
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, CellModel, load_currents, low_current

NAMEPLATE_SIGMA = 0.12
_GAIN_SIGMA = 0.015  # of a current sensor
_OFFSET = 0.003  # likewise, as a share of its largest reading
_LEAST_SOC_SIGMA = 0.01
_OTHER_MAKE = 0.012  # of the voltage: how far the curve of another make may lie from the model's
_DROP_DOUBT = 0.4
_WHOLE_DROP = 1.5  # over the part that the pack's own steps show
_STRAY_SOC = 0.3  # from the estimator's; such a row has caught a load that its current does not show
_PICKED = 40  # rows of a sweep, among which its ends are chosen
_MOST_SIGMA = 0.25  # of the best sweep
_SHARED = 0.5  # of the best sweep's sigma, which more sweeps do not average away


def capacity_of_middle(model: CellModel, rows: Rows, drop_v: Floats, shares: Shares | None) -> tuple[float, float]:
    """In Ah, and its sigma as a share. That is infinite without a sweep."""
    soc, sigma = _shown_socs(model, rows, drop_v, shares)
    idle_a = np.abs(rows.current_a[rows.current_a != 0]).min(initial=model.capacity_ah / 50) / 2  # a dead band's
    unsure_a = np.where(rows.mean_a == 0, idle_a / 4, _OFFSET * np.quantile(np.abs(rows.current_a), 0.999))
    unsure_ah, found = np.cumsum(unsure_a * rows.read_s) / 3600, []
    for first, last in sweeps_of(rows, model.capacity_ah):
        # A rest after the sweep shows its end best.
        edges = np.unique(np.linspace(first, last + 1, _PICKED).astype(int))
        picked = [start + int(sigma[start:end].argmin()) for start, end in itertools.pairwise(edges)]
        at = np.array([first, *picked, last])
        moved_ah, change, doubt_ah = (each[at] - each[at, None] for each in (rows.charge_ah, soc, unsure_ah))
        variance = sigma[at] ** 2 + sigma[at, None] ** 2
        best = np.argmax(moved_ah**2 / (variance * model.capacity_ah**2 + doubt_ah**2))
        found.append([each.flat[best] for each in (moved_ah, change, doubt_ah**2, variance)])
    if not found:
        return model.capacity_ah, np.inf
    moved_ah, change, variance_ah2, variance = np.array(found).T
    sigmas = np.sqrt(variance_ah2 / np.maximum(moved_ah**2, 1e-12) + variance / np.maximum(change**2, 1e-12))
    if sigmas.min() > _MOST_SIGMA:
        return model.capacity_ah, np.inf
    best = sigmas < 1.5 * sigmas.min()  # the others would add their common error, however many they are
    tried_ah = model.capacity_ah * np.geomspace(0.1, 5, 2000)[:, None]
    misses = (moved_ah - tried_ah * change)[:, best] ** 2 / (variance_ah2 + tried_ah**2 * variance)[:, best]
    capacity_ah = float(tried_ah[np.log1p(misses / 4).sum(axis=1).argmin(), 0])
    return capacity_ah, float(np.sqrt(1 / (sigmas[best] ** -2).sum() + (_SHARED * sigmas.min()) ** 2 + _GAIN_SIGMA**2))


def _shown_socs(model: CellModel, rows: Rows, own_drop_v: Floats, shares: Shares | None) -> tuple[Floats, Floats]:
    """The middle cell's SOC and its sigma at each row, from whichever cell shows it best."""
    dynamics, c_rate, mean = model.dynamics, rows.current_a / model.capacity_ah, rows.mean_a / model.capacity_ah
    branches = np.column_stack([rows.followed(mean, each) for each in dynamics.time_constants_s])
    steps = mean * rows.read_s / 3600
    columns, curve = model.circuit.at(rows.soc, rows.temperature_c), model.circuit.curve(rows.temperature_c)
    drop_v = (columns[:, LOADS] * load_currents(dynamics, c_rate, low_current(dynamics, c_rate), branches)).sum(axis=1)
    rested_v = drop_v + columns[:, HYSTERESIS] * followed(np.sign(steps), np.abs(steps) / dynamics.hysteresis_soc)
    # A pack that is colder or more worn than the model knows drops far more, which would read as full or empty.
    more = max(_WHOLE_DROP * float(own_drop_v @ drop_v) / max(float(drop_v @ drop_v), 1e-12) - 1, 0)
    other_make_v = _OTHER_MAKE * np.median(rows.voltage_v)
    doubt_v = np.hypot(np.minimum(columns[:, ERROR], other_make_v), other_make_v) + columns[:, HYSTERESIS] / 2
    doubt_v += (_DROP_DOUBT + more) * np.abs(drop_v)
    every, order = np.arange(len(c_rate)), np.argsort(rows.voltage_v, axis=1)
    ahead = shares.ahead_at(rows.soc, rows.time_s[-1] - rows.time_s) if shares else np.zeros(order.shape)
    socs, sigmas = list[Floats](), list[Floats]()
    for cell in order[:, [order.shape[1] // 2, 0, -1]].T:
        low, high = (curve.soc(rows.voltage_v[every, cell] - rested_v + side * doubt_v) for side in (-1, 1))
        is_middle = not socs
        unsure = np.minimum(shares.sigmas[cell, CAPACITY], 0.03) if shares else 0.03 * (not is_middle)
        socs.append((low + high) / 2 - ahead[every, cell])
        sigmas.append(np.sqrt(((high - low) / 2) ** 2 + _LEAST_SOC_SIGMA**2 + unsure**2))
    best = np.argmin(sigmas, axis=0)
    soc, sigma = np.array(socs)[best, every], np.array(sigmas)[best, every]
    return soc, np.where(np.abs(soc - rows.soc) > _STRAY_SOC, 1, sigma)
