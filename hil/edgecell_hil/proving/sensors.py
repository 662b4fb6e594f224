"""What a cheap BMS makes of a battery's true course."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from edgecell_hil.proving.cells import log_uniform
from edgecell_hil.proving.duties import Duty
from edgecell_hil.proving.plant import Course
from edgecell_runtime.arrays import Floats

_LITHIUM_V = 3.7  # a voltage channel's faults are in proportion to what it measures


@dataclass(eq=False)
class Readings:
    voltage_v: Floats
    c_rate: Floats
    temperature_c: Floats | None
    quirks: list[str]  # the faults that not every sensor has


def read(random: Generator, duty: Duty, course: Course) -> Readings:
    quirks: list[str] = []

    def has(quirk: str, share: float) -> bool:
        quirks.extend([quirk] * (found := bool(random.random() < share)))
        return found

    scale, rows = duty.full_scale_c_rate, len(duty.c_rate)
    averaged = has("mean current", 1 if duty.name == "sleeper" else 0.4)
    c_rate = (course.mean_c_rate if averaged else course.spot_c_rate) * random.normal(1, 0.012)
    if has("ripple", 0.12 * (duty.name in ("solar", "steady", "float"))):
        # An inverter draws at twice the mains frequency, which the samples alias to any other.
        c_rate = c_rate * (1 + random.uniform(0.3, 1) * np.cos(random.uniform(0.3, np.pi) * np.arange(rows)))
    # A node that sleeps has a sensor for its mean current.
    fine = 0.05 if duty.name == "sleeper" else 1.0
    c_rate += scale * fine * (random.normal() * log_uniform(random, 0.0005, 0.01) + random.normal(0, 0.002, rows))
    if has("dead band", 0.4 * (duty.name != "sleeper")):
        c_rate *= np.abs(c_rate) > scale * log_uniform(random, 0.005, 0.025)
    c_rate = _stepped(c_rate, scale * fine * log_uniform(random, 0.0002, 0.003))

    voltage_v, unit_v = course.voltage_v.copy(), course.voltage_v.mean() / _LITHIUM_V
    if has("skew", 0.15 * (np.median(duty.elapsed_s) <= 10)):
        voltage_v[1:] -= random.uniform(0.3, 1) * np.diff(voltage_v, axis=0) * (duty.elapsed_s[1:, None] <= 10)
    voltage_v += unit_v * (random.normal(0, 0.003) + random.normal(0, 0.002, voltage_v.shape[1]))
    voltage_v += unit_v * random.normal(0, log_uniform(random, 0.0003, 0.002), voltage_v.shape)
    voltage_v = _stepped(voltage_v, 0.01 if has("coarse voltage", 0.1) or unit_v > 2 else 0.001)

    # A probe on the case sees half of the cell's own heat.
    case_c = (course.temperature_c + course.temperature_c[0]) / 2 + random.normal(0, 1.5)
    indoors = 8 < course.temperature_c[0, 0] < 35
    return Readings(voltage_v, c_rate, None if has("no thermometer", 0.3 * indoors) else case_c.round(1), quirks)


def _stepped(values: Floats, resolution: float) -> Floats:
    return np.rint(values / resolution) * resolution
