"""A false sample of the current: far larger than those before it, under a voltage that did not move."""

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Bools
from edgecell_runtime.cell.tuned import TUNED


def is_spike(c_rate: ArrayLike, before: ArrayLike, voltage_step_spans: ArrayLike) -> Bools:
    size = np.abs(c_rate)
    leaps = size > TUNED["spike_c"] + np.abs(before) * TUNED["spike_ratio"]
    return leaps & (np.abs(voltage_step_spans) < np.minimum(size * TUNED["spike_span"], 1))
