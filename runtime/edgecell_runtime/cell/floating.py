"""Both estimators in floating point, a sample at a time, for every cell of a series pack."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.kalman import GAIN, OFFSET, SOC, WINDOW_S, Filter, Window
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, CellModel

BAD_VOLTAGE, BAD_CURRENT, BAD_TEMPERATURE, GAP = 1, 2, 4, 8
MAX_C_RATE = 50.0
TEMPERATURES_C = (-60.0, 150.0)
GAP_S = 900.0
DISPLAY_RATE_PER_S = 1 / 6000  # besides half of the counted charge
REST_C_RATE = 0.04
REST_S = 600.0
_TICK_S = 1e-6  # sums of elapsed times are this close to the whole milliseconds that the core adds


@dataclass(frozen=True, eq=False)
class Sample:
    """Readings with the implausible ones replaced, and flagged in `status`."""

    voltage_v: Floats
    c_rate: float
    temperature_c: Floats
    elapsed_s: float
    status: Ints


class _Estimator:
    """What both methods share: the checks on readings, and a display SOC that never jumps."""

    def __init__(self, model: CellModel, cells: int) -> None:
        self.model = model
        self.plausible_v = model.plausible_voltage_v
        self.waiting = np.ones(cells, dtype=bool)  # for a voltage to start from
        self.shown = np.zeros(cells, dtype=bool)
        self.display = np.zeros(cells)

    def step(self, voltage_v: Floats, current_a: float, temperature_c: Floats | None, elapsed_s: float) -> Floats:
        """SOC, its sigma, display SOC, health and status, as five rows."""
        sample = self._check(voltage_v, current_a, temperature_c, elapsed_s)
        if elapsed_s > GAP_S:
            self._skip(elapsed_s)
            self.waiting[:] = True
        counted = self._advance(sample) if sample.elapsed_s > 0 else 0.0
        if self.waiting.any():
            ready = self.waiting & (sample.status & ~GAP == 0)
            self._start(ready, sample)
            self.waiting &= ~ready
        soc, sigma, health = self.read()
        expected = self.display + counted
        allowed = np.abs(counted) / 2 + min(elapsed_s, GAP_S) * DISPLAY_RATE_PER_S
        moved = expected + np.minimum(np.maximum(soc - expected, -allowed), allowed)
        self.display = np.where(self.shown, np.minimum(np.maximum(moved, 0), 1), soc)
        self.shown |= ~self.waiting
        return np.array([soc, sigma, self.display, health, sample.status])

    def _check(self, voltage_v: Floats, current_a: float, temperature_c: Floats | None, elapsed_s: float) -> Sample:
        good = (voltage_v >= self.plausible_v[0]) & (voltage_v <= self.plausible_v[1])
        status = np.where(good, 0, BAD_VOLTAGE)
        voltage_v = np.where(good, voltage_v, self.plausible_v[0])
        if temperature_c is None:
            temperature_c = np.full(len(voltage_v), self.model.default_temperature_c)
        good = (temperature_c >= TEMPERATURES_C[0]) & (temperature_c <= TEMPERATURES_C[1])
        if not good.all():
            status |= np.where(good, 0, BAD_TEMPERATURE)
            temperature_c = np.where(good, temperature_c, self.model.default_temperature_c)
        c_rate = current_a / self.model.capacity_ah
        if not abs(c_rate) <= MAX_C_RATE:
            status, c_rate = status | BAD_CURRENT, 0.0
        if elapsed_s > GAP_S:
            status, elapsed_s = status | GAP, 0.0
        return Sample(voltage_v, c_rate, temperature_c, elapsed_s, status)

    def _advance(self, sample: Sample) -> Floats:
        """Take in a sample, and return the SOC that it counted."""
        raise NotImplementedError

    def _start(self, cells: Bools, sample: Sample) -> None:
        raise NotImplementedError

    def _skip(self, elapsed_s: float) -> None:
        raise NotImplementedError

    def read(self) -> tuple[Floats, Floats, Floats]:
        raise NotImplementedError


class Kalman(_Estimator):
    def __init__(self, model: CellModel, initial_soc: Floats) -> None:
        super().__init__(model, len(initial_soc))
        self.filter = Filter(model.circuit, model.dynamics, model.tuning, initial_soc)
        self._open_window()

    def _open_window(self) -> None:
        self.window_s = self.charge = self.low_charge = 0.0
        self.voltage_sum = np.zeros(len(self.waiting))
        self.faults = np.zeros(len(self.waiting), dtype=int)

    def _counted(self, charge: float, elapsed_s: float) -> Floats:
        mean = self.filter.mean
        return (charge - mean[:, OFFSET] * elapsed_s) * mean[:, GAIN] / 3600

    def _advance(self, sample: Sample) -> Floats:
        knee, elapsed_s = self.model.dynamics.knee_c_rate, sample.elapsed_s
        counted = self._counted(sample.c_rate * elapsed_s, elapsed_s)
        if self.waiting.all() and not sample.status.any():
            self.filter.skip(counted + self._counted(self.charge, self.window_s), 0)
            self._open_window()
            return counted
        self.window_s += elapsed_s
        self.charge += sample.c_rate * elapsed_s
        self.low_charge += min(max(sample.c_rate, -knee), knee) * elapsed_s
        self.voltage_sum += sample.voltage_v * elapsed_s
        self.faults |= sample.status
        if self.window_s > WINDOW_S - _TICK_S:
            each = np.ones(len(counted))
            self.filter.update(
                Window(
                    elapsed_s=each * self.window_s,
                    last_s=each * elapsed_s,
                    voltage_v=self.voltage_sum / self.window_s,
                    c_rate=each * self.charge / self.window_s,
                    low_c_rate=each * self.low_charge / self.window_s,
                    temperature_c=sample.temperature_c,
                    trusted=self.faults == 0,
                )
            )
            self._open_window()
        return counted

    def _start(self, cells: Bools, sample: Sample) -> None:
        self.filter.start(cells, sample.voltage_v, np.full(len(cells), sample.c_rate), sample.temperature_c)

    def _skip(self, elapsed_s: float) -> None:
        self.filter.skip(self._counted(self.charge, self.window_s), elapsed_s)
        self._open_window()

    def read(self) -> tuple[Floats, Floats, Floats]:
        soc = self.filter.mean[:, SOC] + self._counted(self.charge, self.window_s)
        sigma = np.sqrt(self.filter.covariance[:, SOC, SOC]) * self.model.tuning.sigma_scale
        return np.minimum(np.maximum(soc, 0), 1), np.minimum(sigma, 0.5), 1 / self.filter.mean[:, GAIN]


class Counting(_Estimator):
    """Jamlouie 2018: count each cell's charge, and re-anchor it at rest through the learned map."""

    def __init__(self, model: CellModel, initial_soc: Floats) -> None:
        super().__init__(model, len(initial_soc))
        self.given = ~np.isnan(initial_soc)
        self.soc = np.where(self.given, initial_soc, 0.5)
        self.sigma = np.where(self.given, model.tuning.soc_sigma, 0.5)
        self.hysteresis = 2 * self.soc - 1
        self.rest_s = np.zeros(len(initial_soc))

    def _advance(self, sample: Sample) -> Floats:
        hours = sample.elapsed_s / 3600
        step = min(max(sample.c_rate * hours, -1.0), 1.0)
        self.soc = np.clip(self.soc + step, 0, 1)
        # The sensor's offset and the error in capacity are not estimated, so they add up.
        self.sigma = np.minimum(self.sigma + hours / 128 + abs(step) / 32, 0.5)
        self.hysteresis = np.clip(self.hysteresis + step / self.model.dynamics.hysteresis_soc, -1, 1)
        resting = (sample.status == 0) & (abs(sample.c_rate) <= REST_C_RATE)
        self.rest_s = np.where(resting, self.rest_s + sample.elapsed_s, 0.0)
        due = (self.rest_s > REST_S - _TICK_S) & ~self.waiting
        if due.any():
            self._anchor(due, sample, loads=6)
            self.rest_s[due] = 0
        return np.full(len(self.soc), step)

    def _start(self, cells: Bools, sample: Sample) -> None:
        resting = abs(sample.c_rate) <= REST_C_RATE
        self._anchor(cells & (~self.given | (resting & (sample.status == GAP))), sample, loads=3)
        self.given |= cells

    def _anchor(self, cells: Bools, sample: Sample, loads: int) -> None:
        """Take the map's SOC where it is surer than the count, or contradicts it."""
        columns = self.model.circuit.at(self.soc, sample.temperature_c)
        resistances = columns[:, LOADS]
        rested_v = sample.voltage_v - resistances[:, :loads].sum(-1) * sample.c_rate
        rested_v -= columns[:, HYSTERESIS] * self.hysteresis
        doubt_v = columns[:, ERROR] + columns[:, HYSTERESIS] / 2
        doubt_v += resistances[:, loads:].sum(-1) * abs(sample.c_rate)

        def mapped(voltage_v: Floats) -> Floats:
            return np.clip(self.model.soc_map.evaluate(np.column_stack([voltage_v, sample.temperature_c]))[:, 0], 0, 1)

        found = mapped(rested_v)
        sigma = np.abs(mapped(rested_v + np.where(found < self.soc, doubt_v, -doubt_v)) - found) + 2.0**-7
        take = cells & (~self.given | (sigma < self.sigma) | (np.abs(found - self.soc) > 3 * (sigma + self.sigma)))
        self.soc = np.where(take, found, self.soc)
        self.sigma = np.where(take, np.minimum(sigma, 0.5), self.sigma)

    def _skip(self, elapsed_s: float) -> None:
        self.sigma = np.minimum(self.sigma + min(elapsed_s / 3600 * 0.05, 0.25), 0.5)
        self.rest_s[:] = 0

    def read(self) -> tuple[Floats, Floats, Floats]:
        return self.soc, self.sigma, np.ones(len(self.soc))
