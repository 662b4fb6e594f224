"""Check a SOC against single samples: at the start, after a gap, and after a cell was unplugged or frozen.

One sample can only put another SOC on trial. The next confirms it, or brings the old one back.
"""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import SETTLED_S, Belief, any_of, between, mean_of, steps_of, unit
from edgecell_runtime.cell.filter.covariance import BIAS, GAIN, SOC, UNKNOWN
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS
from edgecell_runtime.cell.tuned import TUNED


@dataclass(frozen=True, eq=False)
class Reading:
    voltage_v: Floats
    c_rate: Floats
    now_c_rate: Floats  # at the moment of the voltage
    low_c_rate: Floats
    temperature_c: Floats
    good: Bools


def check(belief: Belief, reading: Reading, pending: Floats) -> None:
    """Check each cell that waits for it and has good readings. `pending` is the charge of the open window."""
    waiting, soc = reading.good & ~belief.started, unit(belief.soc + belief.gain * pending)
    low, high = _band(belief, reading, soc)
    tried = unit(soc + belief.trial)
    outside = np.abs(soc - between(soc, low, high))
    lost = waiting & belief.on_trial & (np.abs(tried - between(tried, low, high)) <= TUNED["confirmed"])
    kept = waiting & ~lost & belief.given & (outside <= TUNED["lost_soc"])
    doubt = np.where(belief.unplugged, TUNED["unplugged_sigma"], np.minimum(TUNED["stray"] * outside, 0.5))
    sigma = np.where(lost, 1, doubt * kept)
    settled = lost | kept
    belief.move(belief.soc + belief.trial * lost)
    belief.lag *= ~settled | (belief.given & belief.shown)
    belief.on_trial = np.where(waiting, ~settled, belief.on_trial)
    belief.trial = np.where(waiting, ((low + high) / 2 - soc) * ~settled, belief.trial)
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
        _restart(belief, every, lost & every, high - low, reading.c_rate)
    belief.shown = belief.shown | some


def set_soc(belief: Belief, soc: Floats) -> None:
    belief.soc, belief.lag = soc, np.zeros(soc.shape)
    belief.given[:] = belief.started[:] = belief.shown[:] = True
    belief.unplugged[:] = False
    covariance.reset_soc(belief.own_covariance, belief.given, belief.prior[SOC])
    _begin_at(belief, belief.shown, soc.mean(-1, keepdims=True), np.full(belief.shown.shape, belief.prior[SOC]))


def _band(belief: Belief, reading: Reading, soc: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest SOC that one sample allows, whatever the circuit's branches hold."""
    curve, columns = belief.circuit.curve(reading.temperature_c), belief.circuit.at(soc, reading.temperature_c)
    resistances = columns[..., LOADS]
    drop_v = resistances[..., 0] * reading.now_c_rate + resistances[..., 1] * reading.low_c_rate
    unloaded_v, branches = reading.voltage_v - drop_v, resistances[..., 2:].sum(-1)
    new_v, old_v = TUNED["start_branches"] * branches * reading.c_rate, branches * belief.branches[..., 1]
    doubt_v = TUNED["start_doubt"] * (columns[..., ERROR] + columns[..., HYSTERESIS])
    doubt_v += TUNED["start_drop"] * np.abs(drop_v)
    doubt_v *= 1 + TUNED["start_outside"] * belief.outside(reading.temperature_c)
    low = curve.soc(unloaded_v - doubt_v - np.maximum(np.maximum(new_v, old_v), 0))
    return low, curve.soc(unloaded_v + doubt_v - np.minimum(np.minimum(new_v, old_v), 0))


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
    rested = (soc > TUNED["rested"]) & (c_rate <= TUNED["resting_c"])  # it cannot have been discharging for long
    sigma = (width * cells).max(-1, keepdims=True) * TUNED["start_width"] + TUNED["confirmed"]
    _begin_at(belief, packs, soc, sigma**2)
    belief.covariance[packs, GAIN, GAIN] = belief.prior[GAIN]
    belief.hysteresis = np.where(packs, np.where(rested, 1, 2 * soc - 1), belief.hysteresis)
    belief.age_s = np.where(packs, SETTLED_S * rested, belief.age_s)
    belief.lag *= belief.shown
    # Where the voltage does not show it, a cell is taken to lie near its pack.
    _open_cells(belief, cells, np.minimum(width, TUNED["own_soc"] + np.abs(belief.soc - soc)) ** 2)
