"""What a source gives."""

import math
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.devices.bms.base import BmsReading


@dataclass(frozen=True)
class Count:
    """A device's own count of the charge."""

    below_full_ah: float
    step_ah: float  # its resolution
    capacity_ah: float = math.inf  # where it stops

    @property
    def is_full(self) -> bool:
        return self.below_full_ah < self.step_ah / 2

    @property
    def is_empty(self) -> bool:
        return self.below_full_ah > self.capacity_ah - self.step_ah / 2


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
    is_mean: bool = False  # whether a shunt has measured the current all the time since the last sample
    count: Count | None = None
    shunt_count: Count | None = None
    bms: BmsReading | None = None  # all that a BMS said

    @property
    def is_switched_off(self) -> bool:
        return self.bms is not None and self.bms.switches == (False, False)

    @property
    def temperature_c(self) -> Floats | None:
        """For each cell, or one for all: the mean of the probes that read."""
        if self.probes_c is None or len(self.probes_c) == len(self.voltage_v):
            return self.probes_c
        read_c = self.probes_c[np.isfinite(self.probes_c)]
        return np.array([read_c.mean() if len(read_c) else math.nan])
