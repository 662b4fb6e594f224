"""Correct packs from a window's voltages.

One filter serves a pack. Its states are errors that the cells share: of the SOC, of the gain (the model's capacity over
the cell's), a lasting bias of the voltage, the current sensor's offset, and a scale on the resistances. Each cell has a
small filter for how its SOC, gain and bias differ from those (bar-delta, Plett 2009).
"""

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import Belief, Window, any_of, between, limited, mean_of
from edgecell_runtime.cell.filter.covariance import BIAS, GAIN, OFFSET, RESISTANCE, SOC, UNKNOWN
from edgecell_runtime.cell.filter.evidence import Evidence, evidence_of, own_lasting_v
from edgecell_runtime.cell.filter.predict import Motion, predict
from edgecell_runtime.cell.filter.watch import watch_current, watch_voltages

_LEAST_SIGMA = 0.006  # of the SOC: no model defines it more closely
_FALSE_CURRENT_SIGMA = 0.25  # under an unknown load the voltage misleads too
_ROUGHNESS_S, _REOPENING_S = 2**19 / 1000, 2**18 / 1000
_SHARP = 1 / 8  # only a voltage that shows the SOC this well teaches the capacity; a plateau would teach its own error
_BIAS_LIMIT = 4.0


def update(belief: Belief, window: Window) -> None:
    """Advance over one window, and correct from its voltages."""
    motion = predict(belief, window)
    each = evidence_of(belief, window, motion)
    cells = ~window.doubted & ~belief.frozen
    live, mean = any_of(cells), Evidence(*mean_of(np.array(each), cells))
    watch_voltages(belief, window, motion, each)
    watch_current(belief, window, motion, mean, live)
    _follow_roughness(belief, window, motion, mean, live)
    # A false current may hide C/2, and where the voltage is frozen the current may be too.
    unseen, frozen = (belief.verdict != 0) | window.bad_current, ~live & belief.frozen[:, :1]
    more = np.where(unseen, window.elapsed_s / 7200, np.abs(motion.moved))
    covariance.reset_soc(belief.covariance, unseen | frozen, (np.sqrt(belief.covariance[..., SOC, SOC]) + more) ** 2)

    by_time, by_charge = window.elapsed_s / belief.tuning.error_time_s, np.abs(motion.moved) / belief.tuning.error_soc
    readings = np.minimum((by_time + 8 * by_charge) / belief.noise_scale, 1) * live
    holds_gain = (belief.verdict != 0) | ~motion.deep | (mean.lasting_v + mean.passing_v > _SHARP * mean.slope_v)
    changes = _correct_pack(belief, window, mean, readings, holds_gain)[..., :3]
    if not belief.alone:
        cells &= cells.sum(-1, keepdims=True) > 1
        changes = changes + _correct_cells(belief, window, each, mean, readings * cells, holds_gain)
    belief.move(belief.soc + changes[..., SOC])
    belief.gain = between(belief.gain + changes[..., GAIN], 0.75, 2.0)


def reported_sigma(belief: Belief) -> Floats:
    """A resistance far from the model's suggests another battery, or a current of the wrong size.

    That doubt lasts until the capacity has been measured, and is reported without changing what the filter believes.
    """
    mismatch = np.maximum(np.maximum(-belief.resistance - 0.25, (belief.resistance - 0.5) / 4), 0) / 2
    left = np.minimum(belief.covariance[..., GAIN, GAIN] / max(belief.prior[GAIN], 1e-12), 1)
    left = np.where((belief.gain[:, :1] < 0.8) | (belief.gain[:, :1] > 1.9), 1, left)
    variance = belief.soc_variance
    doubt = _LEAST_SIGMA**2 + mismatch**2 * left + _FALSE_CURRENT_SIGMA**2 * (belief.verdict != 0)
    sigma = 1.25 * belief.tuning.sigma_scale * np.sqrt(variance + doubt)
    sigma = np.maximum(sigma, 2 * variance)  # no scale makes an unknown SOC look known
    return np.where(belief.given & ~belief.on_trial, np.minimum(sigma, 0.5), 0.5)


def _follow_roughness(belief: Belief, window: Window, motion: Motion, mean: Evidence, live: Bools) -> None:
    """A wrong SOC moves the voltage smoothly, and a wrong circuit makes it jump with the load."""
    expected_v = (mean.load_v - belief.last_load_v) * (1 + belief.resistance) + mean.slope_v * motion.moved
    jump_v = np.minimum(np.abs(mean.voltage_step_v - expected_v), belief.span_v / 3)
    change_v = np.minimum(window.elapsed_s / _ROUGHNESS_S, 1) * (jump_v - belief.roughness_v)
    belief.roughness_v += np.where(live & ~np.isnan(jump_v), change_v, 0)
    belief.last_load_v = np.where(live, mean.load_v, belief.last_load_v)


def _reopen(matrix: Floats, window: Window, distance: Floats) -> None:
    """While the voltage contradicts the SOC, the variance grows towards the square of the distance."""
    wanting = np.maximum(np.minimum(distance**2, UNKNOWN) - matrix[..., SOC, SOC], 0)
    covariance.widen_soc(matrix, wanting * np.minimum(window.elapsed_s / _REOPENING_S, 0.25))


def _correct_pack(belief: Belief, window: Window, mean: Evidence, readings: Floats, holds_gain: Bools) -> Floats:
    slopes, sound = np.zeros(belief.covariance.shape[:-1]), belief.verdict == 0
    slopes[..., SOC], slopes[..., BIAS] = mean.slope_v, mean.lasting_v
    slopes[..., OFFSET], slopes[..., RESISTANCE] = -mean.total_drop_v * window.reading * sound, mean.load_v * sound
    changes = covariance.measure(belief.covariance, slopes, mean.surprise_v, mean.passing_v, readings, holds_gain)
    _reopen(belief.covariance, window, mean.distance)
    belief.bias = limited(belief.bias + changes[..., BIAS], _BIAS_LIMIT)
    belief.offset = limited(belief.offset + changes[..., OFFSET] * sound, 0.125)
    belief.resistance = between(belief.resistance + changes[..., RESISTANCE] * sound, -0.75, 3.0)
    return changes


def _correct_cells(
    belief: Belief, window: Window, each: Evidence, mean: Evidence, readings: Floats, holds_gain: Bools
) -> Floats:
    """From how each cell's surprise differs from the mean. The pack's error cancels in that, where the slopes agree."""
    slopes = np.zeros(belief.own_covariance.shape[:-1])
    slopes[..., SOC], slopes[..., BIAS] = each.slope_v, own_lasting_v(belief, mean.load_v)
    noise_v = mean.passing_v / 4 + np.abs(each.slope_v - mean.slope_v) * np.sqrt(belief.covariance[..., SOC, SOC])
    surprise_v = each.surprise_v - mean.surprise_v
    changes = covariance.measure(belief.own_covariance, slopes, surprise_v, noise_v, readings, holds_gain)
    _reopen(belief.own_covariance, window, (each.distance - mean.distance) * (readings > 0))
    belief.own_bias = limited(belief.own_bias + changes[..., BIAS], _BIAS_LIMIT)
    return changes
