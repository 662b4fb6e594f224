"""Advance the cells, the circuit and the covariance over a window."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import SETTLED_S, WINDOW_S, Belief, Window, any_of, between, limited, steps_of
from edgecell_runtime.cell.filter.covariance import GAIN, OFFSET, RESISTANCE
from edgecell_runtime.cell.model import load_currents, stored

_BOOT_PRIOR_S = 90.0  # after a start under load, the branches follow the mean current, shrunk by this much rest
_DEAD_BAND_DRIFT = 0.004  # of the SOC, over an hour in which the current reads zero
_BIAS_SOC = 3 / 16  # the charge after which the bias is a new one; time alone never renews it
_SWING = 1 / 8  # half of a swing of the SOC that is too shallow to show the capacity
_OWN_SOC_DRIFT, _OWN_GAIN_DRIFT = 0.0005, 0.003  # as in `Tuning`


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


def predict(belief: Belief, window: Window) -> Motion:
    hours = window.elapsed_s / 3600
    # A reading of exactly zero is taken to come from a dead band, which hides the offset too.
    offset = belief.offset * window.reading
    counted = stored(belief.dynamics, limited((window.c_rate - offset) * hours, 0.5))
    spilled = any_of(belief.count(counted, window.elapsed_s) & belief.started)
    gain, soc = belief.gain.mean(-1, keepdims=True), belief.soc.mean(-1, keepdims=True)
    c_rate, low_c_rate = (window.c_rate - offset) * gain, window.low_c_rate * gain
    back, current_step = (1 - window.last_s / window.elapsed_s) / 2, c_rate - belief.branches[..., 0]
    loads = load_currents(belief.dynamics, c_rate, low_c_rate, _advance_branches(belief, window, c_rate, back))
    moved = limited(counted * gain, 0.5)
    motion = Motion(c_rate, low_c_rate, current_step, moved, back, loads, soc, _swings_deep(belief, soc))
    # A current that may be the sensor's offset moves no hysteresis.
    unsure = np.sqrt(belief.covariance[..., OFFSET, OFFSET]) * window.reading * hours
    turned = (moved - limited(moved, unsure)) / belief.dynamics.hysteresis_soc
    belief.hysteresis = limited(belief.hysteresis + turned, 1)
    # Charge that a full cell does not store says nothing of the sensor or the capacity.
    covariance.count(belief.covariance, {GAIN: counted * ~spilled, OFFSET: -gain * hours * window.reading * ~spilled})
    fade = np.minimum(np.abs(moved) / _BIAS_SOC, 0.25)
    _widen_pack(belief, window, motion, fade)
    if not belief.alone:
        own = belief.own_covariance
        covariance.count(own, {GAIN: counted})
        covariance.widen_soc(own, _OWN_SOC_DRIFT**2 * hours)
        covariance.drift(own, GAIN, _OWN_GAIN_DRIFT**2 * np.abs(moved), belief.own_prior[GAIN])
        covariance.fade_bias(own, fade)
        belief.own_bias *= 1 - fade
    return motion


def predict_gap(belief: Belief, elapsed_s: float, c_rate: float) -> None:
    """A gap is taken as parking, except so far as current flows on both sides of it."""
    hours = elapsed_s / 3600
    before, after = np.abs(belief.branches[..., 0]), abs(c_rate)
    flowing = np.minimum(before, after) + np.maximum(before, after) / 8
    sigma = min(hours, 128) / 2048 + np.minimum(flowing * min(hours, 1) / 2, 0.25)
    covariance.widen_soc(belief.covariance, sigma**2)
    belief.branches *= np.exp(-elapsed_s / np.array(belief.dynamics.time_constants_s))
    belief.seen_v[:] = belief.expected_v[:] = belief.along_v[:] = belief.verdict[:] = 0


def _advance_branches(belief: Belief, window: Window, c_rate: Floats, back: Floats) -> Floats:
    belief.age_s = np.minimum(belief.age_s + window.elapsed_s, SETTLED_S)
    least = window.elapsed_s / (belief.age_s + _BOOT_PRIOR_S) * (belief.age_s < SETTLED_S)
    share = -np.expm1(-window.elapsed_s[..., None] / np.array(belief.dynamics.time_constants_s))
    change = np.maximum(share, least[..., None]) * (c_rate[..., None] - belief.branches)
    belief.branches += change
    return belief.branches - change * back[..., None]


def _swings_deep(belief: Belief, soc: Floats) -> Bools:
    soc = steps_of(soc, 128)
    deep = np.abs(soc - belief.centre) >= _SWING
    belief.centre = between(belief.centre, soc - _SWING, soc + _SWING)
    return deep


def _widen_pack(belief: Belief, window: Window, motion: Motion, fade: Floats) -> None:
    tuning, hours, moved = belief.tuning, window.elapsed_s / 3600, np.abs(motion.moved)
    # A long sample does not say when its current changed.
    unseen = limited(motion.current_step * np.maximum(window.last_s - WINDOW_S, 0) / 3600 / 4, 0.25)
    rate = tuning.soc_drift**2 + _DEAD_BAND_DRIFT**2 * (1 - window.reading)
    covariance.widen_soc(belief.covariance, rate * hours + unseen**2)
    for state, growth in (
        (OFFSET, tuning.offset_drift_c_rate**2 * hours / 256),
        (GAIN, tuning.capacity_drift**2 * moved),
        (RESISTANCE, tuning.resistance_drift**2 * moved),
    ):
        covariance.drift(belief.covariance, state, growth, belief.prior[state])
    covariance.fade_bias(belief.covariance, fade)
    belief.bias *= 1 - fade
