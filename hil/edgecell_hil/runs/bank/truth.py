"""What a simulated bank really did."""

import math

import numpy as np

from edgecell_hil.plants.parallel_packs import ParallelPacks
from edgecell_runtime.arrays import Floats

TOTALS = ("charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh")


class Truth:
    def __init__(self) -> None:
        self.first_full_s = math.inf
        self._times_s: list[float] = []
        self._socs: list[float] = []
        self._totals: list[Floats] = []

    def add(self, time_s: float, plant: ParallelPacks) -> None:
        """The SOC is that of the packs that are switched on."""
        on = [each for each in plant.packs if any(each.switches)]
        self._times_s.append(time_s)
        self._socs.append(sum(each.remaining_ah for each in on) / sum(each.full_ah for each in on) if on else math.nan)
        self._totals.append(np.array([[getattr(each, name) for name in TOTALS] for each in plant.packs]))
        if plant.is_full:
            self.first_full_s = min(self.first_full_s, time_s)

    def soc(self, time_s: Floats) -> Floats:
        return np.array(self._socs)[self._rows(time_s)]

    def totals(self, time_s: Floats) -> Floats:
        """As (times, packs, TOTALS)."""
        return np.array(self._totals)[self._rows(time_s)]

    def _rows(self, time_s: Floats) -> list[int]:
        rows: list[int] = (np.searchsorted(self._times_s, time_s + 1e-3) - 1).tolist()
        return rows
