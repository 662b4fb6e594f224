"""Check a SOC against single samples: at the start, after a gap, and after a cell was unplugged or frozen.

One sample can only put another SOC on trial. The next confirms it, or brings the old one back.
"""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import SETTLED_S, Belief, any_of, between, limited, mean_of, steps_of, unit
from edgecell_runtime.cell.filter.covariance import BIAS, GAIN, SOC, UNKNOWN
from edgecell_runtime.cell.filter.predict import Motion
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS

_LOST = 1 / 16  # a SOC this far outside the band is put on trial
_CONFIRMED = 1 / 256  # and the one that is tried must lie this near to the next band
_UNPLUGGED_SIGMA = 0.25
_FULL, _SURELY_FULL = 0.96, 0.9
_OWN_SIGMA = 1 / 16  # of a cell's SOC from its pack's, where the voltage does not show it


@dataclass(frozen=True, eq=False)
class Reading:
    voltage_v: Floats
    c_rate: Floats
    temperature_c: Floats
    good: Bools


def check(belief: Belief, reading: Reading, pending: Floats) -> None:
    """Check each cell that waits for it and has good readings. `pending` is the charge of the open window."""
    waiting, soc = reading.good & ~belief.started, unit(belief.soc + belief.gain * pending)
    low, likeliest, high = _band(belief, reading, soc)
    tried = unit(soc + belief.trial)
    outside = np.abs(soc - between(soc, low, high))
    lost = waiting & belief.on_trial & (np.abs(tried - between(tried, low, high)) <= _CONFIRMED)
    kept = waiting & ~lost & belief.given & (outside <= _LOST)
    sigma = np.where(lost, 1, np.where(belief.unplugged, _UNPLUGGED_SIGMA, 4 * outside) * kept)
    settled = lost | kept
    belief.move(belief.soc + belief.trial * lost)
    belief.lag *= ~settled | (belief.given & belief.shown)
    belief.on_trial = np.where(waiting, ~settled, belief.on_trial)
    belief.trial = np.where(waiting, (likeliest - soc) * ~settled, belief.trial)
    belief.last_v[settled] = np.nan
    belief.given, belief.started = belief.given | settled, belief.started | settled
    belief.unplugged = belief.unplugged & ~settled
    # The doubt that every cell has is the pack's, and the rest each cell's own.
    some = any_of(settled)
    least = np.where(belief.started, sigma, 1).min(-1, keepdims=True) * some
    every = least == 1
    covariance.widen_soc(belief.covariance, (least * ~every) ** 2)
    covariance.widen_soc(belief.own_covariance, (sigma**2 - least**2) * kept)
    _open_cells(belief, lost, np.full(lost.shape, UNKNOWN))
    if every.any():
        _restart(belief, every, lost & every, 2 * unit(np.minimum(likeliest - low, high - likeliest)), reading.c_rate)
    belief.shown = belief.shown | some


def set_soc(belief: Belief, soc: Floats) -> None:
    belief.soc, belief.lag = soc, np.zeros(soc.shape)
    belief.given[:] = belief.started[:] = belief.shown[:] = True
    belief.unplugged[:] = False
    covariance.reset_soc(belief.own_covariance, belief.given, belief.prior[SOC])
    _begin_at(belief, belief.shown, soc.mean(-1, keepdims=True), np.full(belief.shown.shape, belief.prior[SOC]))


def rules_out(columns: Floats, motion: Motion, excess_v: Floats, side: Floats) -> Bools:
    """Whether no state of the branches could put the voltage this far from the OCV, on this side of it."""
    drop_v = _series_v(columns, motion.c_rate, motion.low_c_rate)
    doubt_v = _rested_doubt_v(columns) + np.abs(drop_v) / 8 + np.maximum(side * _branches_v(columns, motion.c_rate), 0)
    return side * (excess_v - drop_v) > doubt_v


def _series_v(columns: Floats, c_rate: Floats, low_c_rate: Floats) -> Floats:
    return columns[..., LOADS][..., 0] * c_rate + columns[..., LOADS][..., 1] * low_c_rate


def _branches_v(columns: Floats, c_rate: Floats) -> Floats:
    """Twice what this current would put into the branches in time."""
    return 2 * columns[..., LOADS][..., 2:].sum(-1) * c_rate


def _rested_doubt_v(columns: Floats) -> Floats:
    return 1.5 * (columns[..., ERROR] + columns[..., HYSTERESIS])


def _band(belief: Belief, reading: Reading, soc: Floats) -> tuple[Floats, Floats, Floats]:
    """The lowest, the likeliest and the highest SOC that one sample allows."""
    curve, columns = belief.circuit.curve(reading.temperature_c), belief.circuit.at(soc, reading.temperature_c)
    drop_v = _series_v(columns, reading.c_rate, belief.low_c_rate(reading.c_rate))
    unloaded_v = reading.voltage_v - drop_v
    new_v, old_v = _branches_v(columns, reading.c_rate), _branches_v(columns, belief.branches[..., 1]) / 2
    plain = curve.soc(unloaded_v)
    there = belief.circuit.at(plain, reading.temperature_c)
    doubt_v = np.minimum(_rested_doubt_v(columns), _rested_doubt_v(there)) + np.abs(drop_v) / 8
    doubt_v *= 1 + 2 * belief.outside(reading.temperature_c)
    low = curve.soc(unloaded_v - doubt_v - np.maximum(np.maximum(new_v, old_v), 0))
    high = curve.soc(unloaded_v + doubt_v - np.minimum(np.minimum(new_v, old_v), 0))
    # A full cell was last charged, and an empty one discharged.
    likeliest = curve.soc(unloaded_v - there[..., HYSTERESIS] * (2 * plain - 1))
    return low, np.where(low > _SURELY_FULL, likeliest, np.minimum(likeliest, _FULL)), high


def _begin_at(belief: Belief, packs: Bools, soc: Floats, variance: Floats) -> None:
    """Take the SOC of these packs as new, with nothing known of the bias."""
    covariance.reset_soc(belief.covariance, packs, variance)
    belief.covariance[packs, BIAS, BIAS], belief.bias[packs] = 1, 0
    belief.centre = np.where(packs, steps_of(soc, 128), belief.centre)


def _open_cells(belief: Belief, cells: Bools, variance: Floats) -> None:
    belief.own_covariance[cells], belief.own_bias[cells] = np.diag(belief.own_prior), 0
    covariance.reset_soc(belief.own_covariance, cells, variance)


def _restart(belief: Belief, packs: Bools, cells: Bools, width: Floats, c_rate: Floats) -> None:
    """Every cell has taken another SOC, so this may be another battery."""
    soc = mean_of(belief.soc, belief.started)
    full = soc > _FULL + _CONFIRMED
    rested = full | ((soc > _SURELY_FULL) & (c_rate < 0))  # nearly full, it cannot have been discharging for long
    _begin_at(belief, packs, soc, np.where(full, belief.prior[SOC] + (1 - soc) ** 2, UNKNOWN))  # it may be quite full
    belief.covariance[packs, GAIN, GAIN] = belief.prior[GAIN]
    belief.hysteresis = np.where(packs, np.where(rested, 1, 2 * soc - 1), belief.hysteresis)
    belief.age_s = np.where(packs, SETTLED_S * rested, belief.age_s)
    # On a plateau, voltages that differ a little say little of how the SOCs differ.
    belief.move(belief.soc + limited(soc - belief.soc, width / 4) * cells)
    belief.lag *= belief.shown
    _open_cells(belief, cells, np.minimum(width, _OWN_SIGMA + np.abs(belief.soc - soc)) ** 2)
