"""A simulated battery of any size, under a house's load and charger."""

import math
from collections.abc import Iterator

import numpy as np

from edgecell_hil.plants.lithium import CAPACITY_AH, CHEMISTRIES, ChemistryName, LithiumPack
from edgecell_runtime.errors import InputError

_LOADS_C_RATE, _LOAD_S = (0.05, 0.05, 0.2, 0.02, 0.1, 0.35, 0.001, 0.05), 120.0  # each in turn
_CHARGER_C_RATE, _TAPER_S = 0.25, 600.0
_EMPTY, _FULL = 0.1, 0.998
_LONGEST_STEP_S = 10.0


class HouseBattery:
    """Unlike cells in series. Without a `current_a`, it is run down to a tenth and charged to full, by turns."""

    def __init__(
        self,
        *,
        cells: int = 16,
        chemistry: ChemistryName = "lfp",
        capacity_ah: float = 280.0,
        soc: float = 0.6,
        current_a: float | None = None,
        temperature_c: float = 21.0,
    ) -> None:
        check_battery(cells, chemistry, capacity_ah, soc, current_a, temperature_c)
        unlike = np.random.default_rng(0).uniform(-1, 1, (2, cells))
        self.pack = LithiumPack(
            capacity_ah=CAPACITY_AH * (1 + 0.01 * unlike[0]),
            soc=np.clip(soc + 0.005 * unlike[1], 0, 1),
            ambient_c=temperature_c,
            chemistry=chemistry,
        )
        self.capacity_ah, self.held_a = capacity_ah, current_a
        self.switches = (True, True)  # whether it may charge, and discharge
        self._time_s, self._charging = 0.0, False
        self._step(0.0)

    def run(self, elapsed_s: float) -> Iterator[float]:
        """Gives the length of each step that it takes, in which `current_a` flowed."""
        steps = math.ceil(elapsed_s / _LONGEST_STEP_S)
        for _ in range(steps):
            self._step(elapsed_s / steps)
            yield elapsed_s / steps

    def _step(self, step_s: float) -> None:
        soc = self.pack.soc
        self._charging = bool(soc.min() < _EMPTY or (self._charging and soc.max() < _FULL - 0.001))
        if self.held_a is not None:
            c_rate = self.held_a / self.capacity_ah * bool(soc.max() < 1 if self.held_a > 0 else soc.min() > 0)
        elif self._charging:
            c_rate = min(_CHARGER_C_RATE, (_FULL - soc.max()) * 3600 / _TAPER_S)
        else:
            c_rate = -_LOADS_C_RATE[int(self._time_s / _LOAD_S) % len(_LOADS_C_RATE)]
        c_rate *= self.switches[0 if c_rate > 0 else 1]
        self.current_a, self._time_s = float(np.clip(c_rate * self.capacity_ah, -320, 320)), self._time_s + step_s
        self.pack.step(self.current_a / self.capacity_ah * CAPACITY_AH, step_s)


def check_battery(
    cells: int, chemistry: str, capacity_ah: float, soc: float, current_a: float | None, temperature_c: float
) -> None:
    if chemistry not in CHEMISTRIES:
        raise InputError(f"the simulated chemistries are {' and '.join(CHEMISTRIES)}, not {chemistry!r}")
    if not (1 <= cells <= 32 and 1 <= capacity_ah <= 2000 and 0 <= soc <= 1 and -30 < temperature_c <= 60):
        raise InputError("a simulated battery has 1 to 32 cells, 1 to 2000 Ah, a SOC of 0 to 1, and -29 to 60 °C")
    if current_a is not None and not abs(current_a) <= min(5 * capacity_ah, 320):
        raise InputError(f"the current must be within 5C and 320 A, not {current_a:g} A")
