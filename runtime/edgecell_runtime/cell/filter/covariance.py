"""The covariance of many filters at once, on the last two axes. Each function changes it in place."""

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.tuned import TUNED

# A pack's filter has all five states, and a cell's own filter the first three.
SOC, GAIN, BIAS, OFFSET, RESISTANCE = range(5)
UNKNOWN = 0.25  # the variance of a SOC that could be anything


def reset_soc(covariance: Floats, chosen: Bools, variance: Floats | float) -> None:
    """Set the SOC's variance, and forget what the SOC was correlated with."""
    if chosen.any():
        covariance[chosen, SOC] = covariance[chosen, :, SOC] = 0
        covariance[..., SOC, SOC] += chosen * np.minimum(variance, UNKNOWN)


def widen_soc(covariance: Floats, variance: Floats | float) -> None:
    covariance[..., SOC, SOC] += variance
    reset_soc(covariance, covariance[..., SOC, SOC] > UNKNOWN, UNKNOWN)


def drift(covariance: Floats, state: int, growth: Floats, most: float) -> None:
    covariance[..., state, state] = np.minimum(covariance[..., state, state] + growth, most)


def count(covariance: Floats, multiples: dict[int, Floats]) -> None:
    """The SOC gains these multiples of other states."""
    for side in (covariance, covariance.swapaxes(-1, -2)):
        side[..., SOC, :] += sum(by[..., None] * side[..., state, :] for state, by in multiples.items())


def fade_bias(covariance: Floats, share: Floats) -> None:
    """The bias loses this share of itself, and is made up to a variance of 1 with a new one."""
    kept = 1 - share
    covariance[..., BIAS, :] *= kept[..., None]
    covariance[..., :, BIAS] *= kept[..., None]
    covariance[..., BIAS, BIAS] += 1 - kept**2


def measure(
    covariance: Floats, slopes: Floats, surprise_v: Floats, noise_v: Floats, readings: Floats, holds_gain: Bools
) -> Floats:
    """Take in a voltage that counts as this share of one independent reading, and return the corrections.

    A gain that is held is not corrected, but its uncertainty still counts (Schmidt 1966).
    """
    spread = (covariance * slopes[..., None, :]).sum(-1)
    explained = (spread * slopes).sum(-1)
    # A surprise that the states' uncertainty cannot explain is taken to be the circuit's own error.
    unexplained = np.maximum(surprise_v**2 - 2 * explained, 0)
    total = readings * explained + noise_v**2 + TUNED["unexplained"] * unexplained + 1e-18
    gains = spread * (readings / total)[..., None]
    gain_variance = covariance[..., GAIN, GAIN].copy()
    covariance -= gains[..., :, None] * spread[..., None, :]
    covariance[..., GAIN, GAIN] = np.where(holds_gain, gain_variance, covariance[..., GAIN, GAIN])
    gains[..., GAIN] *= ~holds_gain
    return gains * surprise_v[..., None]
