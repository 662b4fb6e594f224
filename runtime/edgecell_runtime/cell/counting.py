"""Count each cell's charge, and re-anchor it at rest through the learned map (Jamlouie 2018).

core/cell/ec_count.c is the integer twin.
"""

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter.belief import between, display_allowance, limited, unit
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, CellModel
from edgecell_runtime.cell.sample import TICK_S, Sample
from edgecell_runtime.cell.status import GAP

_REST_S, _RESTING_C_RATE = 600.0, 1 / 25
_MAP_SIGMA = 1 / 128
_NARROW = 1 / 8


class Counting:
    def __init__(self, model: CellModel, initial_soc: Floats) -> None:
        self.model, self.cells = model, len(initial_soc)
        self.given = ~np.isnan(initial_soc)
        self.started, self.shown = np.zeros((2, self.cells), dtype=bool)
        self.soc = np.where(self.given, initial_soc, 0.5)
        self.sigma = np.where(self.given, model.tuning.soc_sigma, 0.5)
        self.hysteresis = 2 * self.soc - 1
        self.display, self.rest_s = np.zeros((2, self.cells))

    def step(self, sample: Sample) -> Floats:
        """SOC, its sigma, display SOC, health and status, as five rows."""
        resting = abs(sample.c_rate) <= _RESTING_C_RATE
        if sample.gap_s:  # as if C/20 had flowed
            self.sigma = np.minimum(self.sigma + min(sample.gap_s / 3600 / 20, 0.25), 0.5)
            self.rest_s[:], self.started[:] = 0, False
        counted = self._count(sample, resting) if sample.elapsed_s > 0 else 0.0
        due = (self.rest_s > _REST_S - TICK_S) & self.started
        if due.any():
            self._anchor(due, sample, loads=6)
            self.rest_s[due] = 0
        ready = ~self.started & (sample.status & ~GAP == 0)
        if ready.any():
            self._anchor(ready & (~self.given | (resting & (sample.status == GAP))), sample, loads=3)
            self.given, self.started = self.given | ready, self.started | ready
        allowance = display_allowance(counted, min(sample.elapsed_s + sample.gap_s, GAP_S))
        moved = self.display + counted + limited(self.soc - self.display - counted, allowance)
        self.display, self.shown = np.where(self.shown, unit(moved), self.soc), self.shown | self.started
        return np.array([self.soc, self.sigma, self.display, np.ones(self.cells), sample.status])

    def set_soc(self, soc: Floats) -> None:
        self.soc = self.display = soc
        self.sigma = np.full(self.cells, self.model.tuning.soc_sigma)
        self.given[:], self.started[:], self.shown[:], self.rest_s[:] = True, True, True, 0

    def _count(self, sample: Sample, resting: bool) -> float:
        hours = sample.elapsed_s / 3600
        step = min(max(sample.c_rate * hours, -0.5), 0.5)
        self.soc = unit(self.soc + step)
        # The sensor's offset and the error in capacity are not estimated, so they add up.
        self.sigma = np.minimum(self.sigma + hours / 128 + abs(step) / 32, 0.5)
        self.hysteresis = limited(self.hysteresis + step / self.model.dynamics.hysteresis_soc, 1)
        self.rest_s = np.where(resting & (sample.status == 0), self.rest_s + sample.elapsed_s, 0.0)
        return step

    def _anchor(self, cells: Bools, sample: Sample, loads: int) -> None:
        """Take the map's SOC where the voltage allows few others. On a plateau, only pull the count in among them.

        The first `loads` resistances are taken to carry the present current; the others may.
        """
        curve = self.model.circuit.curve(sample.temperature_c)
        columns = self.model.circuit.at(self.soc, sample.temperature_c)
        resistances, hysteresis_v = columns[:, LOADS], columns[:, HYSTERESIS]
        rested_v = sample.voltage_v - resistances[:, :loads].sum(-1) * sample.c_rate
        # A sensor's offset can turn the hysteresis round, so the band allows for either side.
        doubt_v = columns[:, ERROR] + hysteresis_v + resistances[:, loads:].sum(-1) * abs(sample.c_rate)
        low, high = curve.soc(rested_v - doubt_v), curve.soc(rested_v + doubt_v)
        rows = np.column_stack([rested_v - hysteresis_v * self.hysteresis, sample.temperature_c])
        mapped = unit(self.model.soc_map.evaluate(rows)[:, 0])
        soc = np.where(~self.given | (high - low < _NARROW), mapped, between(self.soc, low, high))
        sigma = np.maximum(soc - low, high - soc) / 2 + _MAP_SIGMA
        contradicted = np.abs(soc - self.soc) / 3 > np.minimum(sigma, _NARROW / 4) + self.sigma
        take = cells & (~self.given | (sigma < self.sigma) | contradicted)
        self.soc = np.where(take, soc, self.soc)
        self.sigma = np.where(take, np.minimum(sigma, 0.5), self.sigma)
