"""What a sample may know beyond its readings: charge that is in doubt, balancing, and a charger that is done."""

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.filter import covariance
from edgecell_runtime.cell.filter.belief import Belief, unit
from edgecell_runtime.cell.filter.covariance import SOC
from edgecell_runtime.cell.sample import Sample
from edgecell_runtime.cell.status import BAD_VOLTAGE
from edgecell_runtime.cell.tuned import TUNED

LEAST_DOUBT, MOST_DOUBT = 2**-13, 1 / 8  # in one step, as the core's arithmetic needs


def widen(belief: Belief, reported: float) -> None:
    """An error of this kind adds up, so the reported sigma grows by it. Charge that may have flowed renews the bias."""
    by = min(reported / max(TUNED["report"] * belief.tuning.sigma_scale, 1e-3), MOST_DOUBT)
    sigma = np.sqrt(belief.covariance[..., SOC, SOC])
    covariance.widen_soc(belief.covariance, (2 * sigma + by) * by)
    fade = np.full(sigma.shape, min(by * TUNED["doubt_renewal"], 0.25))
    covariance.fade_bias(belief.covariance, fade)
    belief.bias *= 1 - fade


def allow_for_timing(belief: Belief, sample: Sample) -> None:
    """A current that is said to be a mean may be one reading, and have changed at any time."""
    change = sample.c_rate - belief.offset * sample.reads - belief.branches[..., 0]
    covariance.widen_soc(belief.covariance, (change * TUNED["slow_doubt"] * sample.elapsed_s / 3600) ** 2)


def take_full(belief: Belief, sample: Sample, pending: Floats) -> bool:
    """Returns whether the voltage agreed. The other cells move with the fullest, as the error is mostly the pack's."""
    sound = (belief.started & ~belief.frozen)[0] & (sample.status & BAD_VOLTAGE == 0)
    fullest = int(np.where(sound, sample.voltage_v, -np.inf).argmax())
    least_v = belief.circuit.ocv(TUNED["done_soc"], sample.temperature_c[fullest])
    if not (sound.any() and sample.voltage_v[fullest] >= least_v):
        return False
    belief.move(belief.soc + 1 - unit(belief.soc + belief.gain * pending)[0, fullest])
    own = 0 if belief.alone else belief.own_covariance[0, fullest, SOC, SOC]
    covariance.reset_soc(belief.covariance, np.ones((1, 1), bool), TUNED["done_sigma"] ** 2 + own)
    return True
