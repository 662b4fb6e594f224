"""How good an estimate is, together with its sigma. docs/proving-ground.md defines each figure."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.status import NO_CURRENT

SETTLING_S = 600.0
_WRONG, _SURE = 0.05, 3.0


@dataclass(frozen=True)
class Score:
    crps_points: float
    rmse_points: float
    coverage: float  # this and the rest are shares of the samples
    wrong_and_sure: float
    false_alarms: float


def crps(error: Floats, sigma: Floats) -> Floats:
    """The continuous ranked probability score of a normal distribution."""
    z = np.abs(error) / sigma
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    t = 1 / (1 + 0.33267 * z)  # Abramowitz and Stegun 26.2.16, within 1e-5
    below = 1 - density * t * (0.4361836 + t * (-0.1201676 + t * 0.937298))
    return sigma * (z * (2 * below - 1) + 2 * density - 1 / np.sqrt(np.pi))


def score(error: Floats, sigma: Floats, status: Ints, sound: Bools | bool = True) -> Score:
    size = np.abs(error)
    return Score(
        100 * float(crps(error, sigma).mean()),
        100 * float(np.sqrt(np.mean(error**2))),
        float(np.mean(size <= 2 * sigma)),
        float(np.mean((size > _WRONG) & (size > _SURE * sigma) & (status == 0))),
        float(np.mean((status >= NO_CURRENT) & sound)),
    )


def mean_score(scores: Iterable[Score]) -> Score:
    """Each counts alike, however many samples it had."""
    return Score(*np.mean([astuple(each) for each in scores], axis=0).tolist())
