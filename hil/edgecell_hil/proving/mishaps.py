"""What goes wrong in service. Each mishap changes the battery, its readings, or both, from some row on."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from edgecell_hil.proving.plant import Battery, Course
from edgecell_hil.proving.sensors import Readings
from edgecell_runtime.arrays import Bools

NONE = "none"
SHARES = {
    NONE: 0.76,
    "current spikes": 0.04,
    "voltage glitches": 0.04,
    "false first voltage": 0.02,
    "battery swapped": 0.025,
    "ports swapped": 0.025,
    "unmeasured charge": 0.015,
    "parallel pack drops out": 0.015,
    "frozen readings": 0.015,
    "current reads zero": 0.015,
    "current reversed": 0.01,
    "current ten times too large": 0.01,
    "dead voltage channel": 0.01,
}
_AFTERMATH_ROWS = 120  # a flag may outlast its cause by this much


@dataclass(frozen=True)
class Mishap:
    name: str
    row: int


def draw_mishap(random: Generator, first_row: int, rows: int, name: str | None = None) -> Mishap:
    drawn = str(random.choice(list(SHARES), p=list(SHARES.values())))
    row = first_row + int(random.uniform(0.15, 0.6) * (rows - first_row))
    return Mishap(name or drawn, first_row if (name or drawn) == "false first voltage" else row)


def befallen(random: Generator, battery: Battery, mishap: Mishap) -> Battery:
    if mishap.name in ("battery swapped", "ports swapped"):
        return replace(battery, swap_row=mishap.row, swap_soc=random.uniform(0.15, 1))
    return replace(battery, halved_row=mishap.row) if mishap.name == "parallel pack drops out" else battery


def misread(random: Generator, readings: Readings, course: Course, mishap: Mishap) -> Bools:
    """Change the readings in place. Returns the rows in which no fault lasts, so that a flag is a false alarm."""
    row, rows, voltage_v, c_rate = mishap.row, len(readings.c_rate), readings.voltage_v, readings.c_rate
    sound, some = np.ones(rows, bool), random.integers(row, rows, 3)
    match mishap.name:
        case "current spikes":
            c_rate[some] = random.choice([-1, 1], 3) * random.uniform(3, 15, 3)
        case "voltage glitches":
            voltage_v[some] *= random.uniform(0.62, 0.9, (3, 1))
        case "false first voltage":
            voltage_v[row] *= random.uniform(0.7, 0.85)
        case "battery swapped":
            voltage_v[row - 3 : row], c_rate[row - 3 : row] = 0, 0
        case "unmeasured charge":
            c_rate[row:] = np.minimum(c_rate[row:], 0)
            sound[row:] = ~np.maximum.accumulate(course.mean_c_rate[row:] > 0)
        case "frozen readings":
            end = row + random.integers(rows // 30, rows // 6)
            voltage_v[row:end], c_rate[row:end] = voltage_v[row], c_rate[row]
            sound[row : end + _AFTERMATH_ROWS] = False
        case "current reads zero" | "current reversed" | "current ten times too large":
            c_rate[row:] *= {"current reads zero": 0, "current reversed": -1}.get(mishap.name, 10)
            sound[row:] = False
        case "parallel pack drops out":
            sound[row:] = False
        case "dead voltage channel":
            voltage_v[row:, -1] = 0
    return sound
