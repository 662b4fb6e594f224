"""Correct packs from a window's voltages.

One filter serves a pack. Its states are errors that the cells share: of the SOC, of the gain (the model's capacity over
the cell's), a lasting bias of the voltage, the current sensor's offset, and a scale on the resistances. Each cell has a
small filter for how its SOC, gain and bias differ from those (bar-delta, Plett 2009).
"""

from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import Belief, Window, any_of, between, limited, mean_of
from edgecell_runtime.cell.filter.covariance import BIAS, GAIN, OFFSET, RESISTANCE, SOC, UNKNOWN
from edgecell_runtime.cell.filter.evidence import Evidence, evidence_of, own_lasting_v
from edgecell_runtime.cell.filter.predict import Motion, predict
from edgecell_runtime.cell.filter.watch import watch_current, watch_voltages
from edgecell_runtime.cell.model import low_current
from edgecell_runtime.cell.spike import is_spike
from edgecell_runtime.cell.tuned import TUNED

_MOST_DOUBT, _BIAS_LIMIT = 3 / 8, 4.0  # as the core's arithmetic needs


def update(belief: Belief, window: Window, moved: float = 0.0) -> None:
    """Advance over one window, and correct from its voltages.

    Where it is the last part of a long interval, the SOC has `moved` in the others.
    """
    window, spiked = _without_spike(belief, window)
    motion = predict(belief, window)
    if moved:
        motion = replace(motion, moved=limited(motion.moved + moved, 0.5))
    each = evidence_of(belief, window, motion)
    cells = ~window.doubted & ~belief.frozen
    live, mean = any_of(cells), Evidence(*mean_of(np.array(each), cells))
    # Over a long step the OCV has moved, and the voltage may be that of the end or the mean.
    mean = mean._replace(
        passing_v=mean.passing_v + window.is_long * TUNED["slow_lag"] * mean.slope_v * np.abs(motion.moved)
    )
    fresh, was_held, was_knee = np.isnan(mean.voltage_step_v), belief.held, belief.was_knee
    usual_v = belief.span_v * belief.trust["jump"] / 100 + belief.roughness_v * TUNED["jump_rough"]
    watch_voltages(belief, window, motion, each)
    watch_current(belief, window, motion, mean, live, ~(fresh | was_held | spiked | window.is_long))
    jumped = _follow_jumps(belief, window, motion, mean, live, usual_v) & ~was_held
    # A jump that lasts is another battery's, except at an end of the curve, where the voltage moves by itself.
    swapped = live & was_held & ~was_knee & (np.abs(mean.surprise_v) > usual_v + mean.passing_v * TUNED["jump_passing"])
    _blur(belief, swapped, TUNED["swap"])
    belief.held = jumped | spiked
    unseen = (belief.verdict != 0) | window.bad_current
    _blur(belief, unseen, window.elapsed_s / 3600 * TUNED["hidden_c"])
    _blur(belief, ~unseen & ~live & belief.frozen[:, :1], np.abs(motion.moved))  # the current may be frozen too
    _correct(belief, window, motion, each, mean, cells & ~jumped)


def reported_sigma(belief: Belief) -> Floats:
    """It has doubts beside the filter's own variance, which do not change what the filter believes.

    A resistance far from the model's suggests another battery, or a current of the wrong size.
    """
    trust, variance = belief.trust, belief.soc_variance
    lower, higher = -belief.resistance - TUNED["low_r"], (belief.resistance - TUNED["high_r"]) * TUNED["high_r_share"]
    mismatch = between(np.maximum(lower, higher) * trust["mismatch"], 0, _MOST_DOUBT)
    least = np.where(belief.verdict, TUNED["false_current_sigma"], trust["least_sigma"] / 100)
    scale = belief.tuning.sigma_scale * (TUNED["report"] + trust["disagreement"] * belief.bias**2)
    # No scale makes an unknown SOC look known.
    sigma = between(scale * np.sqrt(variance + least**2 + mismatch**2), 2 * variance, TUNED["widest"])
    return np.where(belief.given & ~belief.on_trial & (variance < UNKNOWN), sigma, 0.5)


def _without_spike(belief: Belief, window: Window) -> tuple[Window, Bools]:
    """Set aside a current that the first cell's voltage did not answer, unless the last window was set aside too."""
    offset, fast = belief.offset * window.reading, belief.branches[..., 0]
    step_spans = (window.voltage_v - belief.last_v)[:, :1] / belief.span_v
    spiked = is_spike(window.c_rate - offset, np.abs(belief.branches[..., :2]).max(-1), step_spans)
    spiked &= ~(belief.held | (window.doubted | belief.frozen)[:, :1])
    if not spiked.any():
        return window, spiked
    c_rate = np.where(spiked, fast + offset, window.c_rate)
    low_c_rate = np.where(spiked, low_current(belief.dynamics, fast), window.low_c_rate)
    return replace(window, c_rate=c_rate, low_c_rate=low_c_rate), spiked


def _follow_jumps(
    belief: Belief, window: Window, motion: Motion, mean: Evidence, live: Bools, usual_v: Floats
) -> Bools:
    """A wrong SOC moves the voltage smoothly, and a wrong circuit makes it jump with the load.

    Says where the voltage jumped by far more than either explains.
    """
    due_v = (mean.load_v - belief.last_load_v) * (1 + belief.resistance) + mean.slope_v * motion.moved
    jump_v, most_v = np.abs(mean.voltage_step_v - due_v), usual_v + np.abs(due_v) * TUNED["jump_step"]
    share = np.minimum(window.elapsed_s / 3600 * TUNED["roughness_rate"], TUNED["roughness_most"])
    change_v = share * (np.minimum(np.minimum(jump_v, most_v), belief.span_v / 3) - belief.roughness_v)
    belief.roughness_v += np.where(live & ~np.isnan(jump_v), change_v, 0)
    belief.last_load_v = np.where(live, mean.load_v, belief.last_load_v)
    return live & (jump_v > most_v)


def _blur(belief: Belief, packs: Bools, sigma: Floats | float) -> None:
    """The count may be off by this much more, in a way that teaches nothing."""
    if packs.any():
        covariance.reset_soc(belief.covariance, packs, (np.sqrt(belief.covariance[..., SOC, SOC]) + sigma) ** 2)


def _correct(belief: Belief, window: Window, motion: Motion, each: Evidence, mean: Evidence, cells: Bools) -> None:
    trust, errors_v, used = belief.trust, mean.lasting_v + mean.passing_v, any_of(cells)
    # While the current reads zero, a voltage that drifts away shows a current that the sensor does not.
    share = np.minimum(np.abs(mean.surprise_v) / (errors_v + 1e-12), 1) * used
    covariance.widen_soc(belief.covariance, window.unseen(share**2 * trust["hidden_surprise"]))
    by_time, by_charge = window.elapsed_s / belief.tuning.error_time_s, np.abs(motion.moved) / belief.tuning.error_soc
    first = (belief.age_s < TUNED["first_s"]) & motion.rests
    readings = np.minimum(by_time + 8 * by_charge + trust["first_reading"] * first, 1) * used
    holds_gain = (belief.verdict != 0) | ~motion.deep | (errors_v > trust["sharp"] * mean.slope_v)
    changes = _correct_pack(belief, window, mean, readings, holds_gain)[..., :3]
    if not belief.alone:
        cells = cells & (cells.sum(-1, keepdims=True) > 1)
        changes = changes + _correct_cells(belief, window, each, mean, readings * cells, holds_gain)
    belief.move(belief.soc + changes[..., SOC])
    belief.gain = between(belief.gain + changes[..., GAIN], 0.75, 2.0)


def _reopen(belief: Belief, matrix: Floats, window: Window, distance: Floats) -> None:
    """While the voltage contradicts the SOC, the variance grows towards the square of the distance."""
    wanting = np.maximum(np.minimum(distance**2, UNKNOWN) - matrix[..., SOC, SOC], 0)
    share = np.minimum(window.elapsed_s / 3600 * belief.trust["reopening_rate"], TUNED["reopening_most"])
    covariance.widen_soc(matrix, wanting * share)


def _correct_pack(belief: Belief, window: Window, mean: Evidence, readings: Floats, holds_gain: Bools) -> Floats:
    slopes, sound = np.zeros(belief.covariance.shape[:-1]), belief.verdict == 0
    slopes[..., SOC], slopes[..., BIAS] = mean.slope_v, mean.lasting_v
    slopes[..., OFFSET], slopes[..., RESISTANCE] = -mean.total_drop_v * window.reading * sound, mean.load_v * sound
    slopes[..., RESISTANCE] *= ~window.is_long
    changes = covariance.measure(belief.covariance, slopes, mean.surprise_v, mean.passing_v, readings, holds_gain)
    _reopen(belief, belief.covariance, window, mean.distance * (readings > 0))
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
    unshared_v = np.abs(each.slope_v - mean.slope_v) * np.sqrt(belief.covariance[..., SOC, SOC])
    noise_v = mean.passing_v * TUNED["own_noise"] + unshared_v
    surprise_v = each.surprise_v - mean.surprise_v
    changes = covariance.measure(belief.own_covariance, slopes, surprise_v, noise_v, readings, holds_gain)
    _reopen(belief, belief.own_covariance, window, (each.distance - mean.distance) * (readings > 0))
    belief.own_bias = limited(belief.own_bias + changes[..., BIAS], _BIAS_LIMIT)
    return changes
