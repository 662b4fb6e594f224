"""One sample of a pack, checked as both float estimators take it."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.interval import Interval
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.status import BAD_CURRENT, BAD_TEMPERATURE, BAD_VOLTAGE, GAP

MAX_C_RATE = 50.0
TEMPERATURES_C = (-60.0, 150.0)
TICK_S = 1e-6  # sums of elapsed times are this close to the whole milliseconds that the core adds


@dataclass(frozen=True, eq=False)
class Sample:
    """Readings with the implausible ones replaced, and flagged in `status`. A voltage is held at the end it passed."""

    voltage_v: Floats
    c_rate: float  # what flowed for `elapsed_s`
    temperature_c: Floats
    elapsed_s: float  # 0 across a gap; over `GAP_S` only where the caller knows what flowed
    gap_s: float
    status: Ints
    excess_c_rate: float = 0.0  # the current at the moment of the voltages, less `c_rate`
    expected: bool = False  # whether `c_rate` is no reading, but what should have flowed

    @property
    def reads(self) -> bool:
        """Whether it has the sensor's offset. Exactly zero comes from a dead band, which hides that."""
        return self.c_rate != 0 and not self.expected


def checked(model: CellModel, voltage_v: Floats, temperature_c: Floats | None, interval: Interval) -> Sample:
    lowest_v, highest_v = model.plausible_voltage_v
    plausible_v = np.fmax(np.fmin(voltage_v, highest_v), lowest_v)
    status = (plausible_v != voltage_v) * BAD_VOLTAGE
    if temperature_c is None:
        temperature_c = np.full(len(voltage_v), model.default_temperature_c)
    good = (temperature_c >= TEMPERATURES_C[0]) & (temperature_c <= TEMPERATURES_C[1])
    if not good.all():
        status |= ~good * BAD_TEMPERATURE
        temperature_c = np.where(good, temperature_c, model.default_temperature_c)
    c_rate, now = interval.mean_a / model.capacity_ah, interval.now_a / model.capacity_ah
    if not (abs(c_rate) <= MAX_C_RATE and abs(now) <= MAX_C_RATE):
        status = status | BAD_CURRENT
        c_rate, now = (each if abs(each) <= MAX_C_RATE else 0.0 for each in (c_rate, now))
    if interval.elapsed_s > GAP_S and not interval.known:
        return Sample(plausible_v, c_rate, temperature_c, 0.0, interval.elapsed_s, status | GAP)
    return Sample(plausible_v, c_rate, temperature_c, interval.elapsed_s, 0.0, status, now - c_rate, interval.expected)
