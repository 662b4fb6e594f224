"""What a source gives."""

import math
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """NaN is a reading that is missing."""

    voltage_v: Floats  # of each cell, or of a flow battery's stack
    current_a: float
    probes_c: Floats | None = None  # one for each cell, or any other number
    time_s: float | None = None
    flow_l_s: float = math.nan
    pump_power_w: float = math.nan
    bms_soc: float = math.nan
    dead_band_a: float = 0.0  # what may flow while the current reads zero

    @property
    def temperature_c(self) -> Floats | None:
        """For each cell, or one for all: the mean of the probes that read."""
        if self.probes_c is None or len(self.probes_c) == len(self.voltage_v):
            return self.probes_c
        read_c = self.probes_c[np.isfinite(self.probes_c)]
        return np.array([read_c.mean() if len(read_c) else math.nan])
