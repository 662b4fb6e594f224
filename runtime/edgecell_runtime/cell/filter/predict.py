"""Advance the cells, the circuit and the covariance over a window."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import SETTLED_S, Belief, Window, any_of, between, limited, steps_of
from edgecell_runtime.cell.filter.covariance import GAIN, OFFSET, RESISTANCE
from edgecell_runtime.cell.model import load_currents
from edgecell_runtime.cell.tuned import TUNED

_MOST_FADE = 0.25  # as the core's arithmetic needs
_LONGEST_PARKING_H = 128  # likewise


@dataclass(frozen=True, eq=False)
class Motion:
    """What a window did to each pack. Currents and charges are over the cells' present capacity."""

    c_rate: Floats
    low_c_rate: Floats
    current_step: Floats  # from the fast branch before the window
    moved: Floats
    back: Floats  # the mean voltage held this share of the window before its end
    loads: Floats  # the current through each resistance at that moment
    soc: Floats  # the cells' mean
    deep: Bools  # whether that has gone beyond its recent swings

    @property
    def rests(self) -> Bools:
        return np.abs(self.c_rate) < TUNED["resting_c"]


def predict(belief: Belief, window: Window) -> Motion:
    hours = window.elapsed_s / 3600
    # A reading of exactly zero is taken to come from a dead band, which hides the offset too.
    offset = belief.offset * window.reading
    counted = limited((window.c_rate - offset) * hours, 0.5)
    if belief.dynamics.gassing:
        counted -= belief.trust["gassing_loss"] * np.maximum(counted, 0)
    spilled = any_of(belief.count(counted, window.elapsed_s) & belief.started)
    gain, soc = belief.gain.mean(-1, keepdims=True), belief.soc.mean(-1, keepdims=True)
    c_rate, low_c_rate = (window.c_rate - offset) * gain, window.low_c_rate * gain
    back, current_step = (1 - window.last_s / window.elapsed_s) / 2, c_rate - belief.branches[..., 0]
    branches = _advance_branches(belief, window, c_rate, back)
    loads = load_currents(belief.dynamics, c_rate + window.excess_c_rate, low_c_rate, branches)
    moved = limited(counted * gain, 0.5)
    motion = Motion(c_rate, low_c_rate, current_step, moved, back, loads, soc, _swings_deep(belief, soc))
    belief.hysteresis = limited(belief.hysteresis + moved / belief.dynamics.hysteresis_soc, 1)
    # Charge that a full cell does not store says nothing of the sensor or the capacity.
    covariance.count(belief.covariance, {GAIN: counted * ~spilled, OFFSET: -gain * hours * window.reading * ~spilled})
    renewals = np.where(motion.deep, belief.trust["deep_renewal"], belief.trust["shallow_renewal"])
    fade = np.minimum(np.abs(moved) * renewals, _MOST_FADE)
    _widen_pack(belief, window, motion, fade)
    if not belief.alone:
        own = belief.own_covariance
        covariance.count(own, {GAIN: counted})
        covariance.widen_soc(own, TUNED["own_soc_drift"] ** 2 * hours)
        covariance.drift(own, GAIN, TUNED["own_gain_drift"] ** 2 * np.abs(moved), belief.own_prior[GAIN])
        covariance.fade_bias(own, fade)
        belief.own_bias *= 1 - fade
    return motion


def predict_gap(belief: Belief, elapsed_s: float, c_rate: float) -> None:
    """A gap is taken as parking, except so far as current flows on both sides of it."""
    hours = elapsed_s / 3600
    before, after = np.abs(belief.branches[..., 0]), abs(c_rate)
    flowing = np.minimum(before, after) + np.maximum(before, after) * TUNED["gap_flow"]
    used = np.minimum(flowing * min(hours, 1) * TUNED["gap_use"], TUNED["gap_most"])
    sigma = min(hours, _LONGEST_PARKING_H) * TUNED["parked_c"] + used
    covariance.widen_soc(belief.covariance, sigma**2)
    belief.branches *= np.exp(-elapsed_s / np.array(belief.dynamics.time_constants_s))
    belief.seen_v[:] = belief.expected_v[:] = belief.along_v[:] = belief.verdict[:] = 0


def _advance_branches(belief: Belief, window: Window, c_rate: Floats, back: Floats) -> Floats:
    belief.age_s = np.minimum(belief.age_s + window.elapsed_s, SETTLED_S)
    # After a start under load the branches follow the mean current, shrunk by some rest.
    least = window.elapsed_s / (belief.age_s + 3600 * TUNED["boot_rest_h"]) * (belief.age_s < SETTLED_S)
    share = -np.expm1(-window.elapsed_s[..., None] / np.array(belief.dynamics.time_constants_s))
    change = np.maximum(share, least[..., None]) * (c_rate[..., None] - belief.branches)
    belief.branches += change
    return belief.branches - change * back[..., None]


def _swings_deep(belief: Belief, soc: Floats) -> Bools:
    soc, swing = steps_of(soc, 128), round(TUNED["swing"] * 128) / 128
    deep = np.abs(soc - belief.centre) >= swing
    belief.centre = between(belief.centre, soc - swing, soc + swing)
    return deep


def _widen_pack(belief: Belief, window: Window, motion: Motion, fade: Floats) -> None:
    tuning, hours, moved = belief.tuning, window.elapsed_s / 3600, np.abs(motion.moved)
    covariance.widen_soc(belief.covariance, tuning.soc_drift**2 * hours + window.unseen(belief.trust["dead_band"]))
    for state, growth in (
        (OFFSET, tuning.offset_drift_c_rate**2 * hours / 256),
        (GAIN, tuning.capacity_drift**2 * moved),
        (RESISTANCE, tuning.resistance_drift**2 * moved),
    ):
        covariance.drift(belief.covariance, state, growth, belief.prior[state])
    covariance.fade_bias(belief.covariance, fade)
    belief.bias *= 1 - fade
