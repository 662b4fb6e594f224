"""The filter, a sample at a time. It sums samples into windows, and takes each through the other stages."""

from dataclasses import replace
from typing import Any

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.filter import covariance, kalman, start
from edgecell_runtime.cell.filter.belief import WINDOW_S, Belief, Window, lag_after, limited, unit
from edgecell_runtime.cell.filter.predict import predict, predict_gap
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sample import TICK_S, Sample
from edgecell_runtime.cell.status import BAD_CURRENT, BAD_VOLTAGE, FROZEN, GAP

_LONG_WINDOW_C_RATE = 24  # a larger current closes a window early, as the core's sums need
_MOST_EXCESS = 24.0  # likewise
_SLICED_S = 16 * GAP_S  # a longer interval is pressed into this time
_MOST_UNSEEN = 16  # slices more that the offset acts for in each pressed one, as the core's arithmetic needs


class Kalman:
    def __init__(self, model: CellModel, initial_soc: Floats) -> None:
        low_v, high_v = model.plausible_voltage_v
        self.model, self.cells = model, len(initial_soc)
        self.belief = Belief(model.circuit, model.dynamics, model.tuning, (high_v - low_v) / 2, initial_soc[None])
        self.was_low = np.zeros(self.cells, dtype=bool)
        self.sigma = kalman.reported_sigma(self.belief)
        self._length_s = WINDOW_S * min(-(-self.cells // 4), 3)  # larger packs spread their cost
        self._open_window()

    def step(self, sample: Sample) -> Floats:
        """SOC, its sigma, display SOC, health and status, as five rows."""
        belief = self.belief
        if sample.gap_s:
            self._abandon_window()
            predict_gap(belief, sample.gap_s, sample.c_rate)
        is_long = sample.elapsed_s > GAP_S
        checks, (sample, moved) = is_long and sample.expected, self._bridge(sample) if is_long else (sample, 0.0)
        self._add(sample)
        closing = self._window_s + TICK_S > (self._length_s if abs(sample.c_rate) <= _LONG_WINDOW_C_RATE else WINDOW_S)
        waiting = self._doubt(sample, closing)
        if closing:
            kalman.update(belief, self._closed_window(sample, is_long), moved)
        belief.started = belief.started & (not checks)
        if waiting or checks:
            currents = (sample.c_rate, sample.c_rate + _excess(sample), self._low_c_rate(sample))
            readings = (sample.voltage_v, *currents, sample.temperature_c, sample.status & ~GAP == 0)
            start.check(belief, start.Reading(*map(np.atleast_2d, readings)), self.pending)
        if closing or waiting:
            self.sigma = kalman.reported_sigma(belief)
        return self.results(sample)

    def results(self, sample: Sample) -> Floats:
        return np.concatenate([*self.read(), sample.status | self.belief.verdict | self.belief.frozen * FROZEN])

    @property
    def pending(self) -> Floats:
        """The charge in the open window, over the model's capacity."""
        return (self._charge - self.belief.offset * self._reading_s) / 3600

    def read(self) -> tuple[Floats, Floats, Floats, Floats]:
        belief, pending = self.belief, self.pending
        counted = unit(belief.soc + belief.gain * pending)
        soc = np.where(belief.given | belief.on_trial, unit(counted + belief.trial), 0.5)
        lagging = unit(counted + lag_after(belief.lag, pending, self._window_s))
        display = np.where(belief.given & belief.shown, lagging, soc)
        return soc, self.sigma, display, 1 / belief.gain

    def set_soc(self, soc: Floats) -> None:
        self._abandon_window()
        start.set_soc(self.belief, soc[None])
        self.sigma = kalman.reported_sigma(self.belief)

    def count_window(self) -> None:
        """Count the open window's charge, and drop its voltages."""
        self.belief.count(self.pending, self._window_s)
        self._open_window()

    def _open_window(self) -> None:
        self._window_s = self._reading_s = self._charge = self._low_charge = 0.0
        self._voltage_sum, self._doubted = np.zeros(self.cells), np.zeros(self.cells, dtype=bool)

    def _abandon_window(self) -> None:
        """Every SOC is then checked again."""
        self.count_window()
        belief = self.belief
        belief.last_v[:], belief.trial[:], belief.on_trial[:], belief.started[:] = np.nan, 0, False, False

    def _add(self, sample: Sample) -> None:
        elapsed_s = sample.elapsed_s
        self._window_s += elapsed_s
        self._reading_s += elapsed_s * sample.reads
        self._charge += sample.c_rate * elapsed_s
        self._low_charge += self._low_c_rate(sample) * elapsed_s
        self._voltage_sum += sample.voltage_v * elapsed_s

    def _doubt(self, sample: Sample, closing: bool) -> bool:
        """Mark the cells whose window is spoiled. Returns whether any SOC waits to be checked."""
        belief = self.belief
        doubted = (sample.status != 0) | ~belief.started[0]
        if not doubted.any():
            self.was_low = doubted
            return False
        low = (sample.status & BAD_VOLTAGE != 0) & (sample.voltage_v == self.model.plausible_voltage_v[0])
        unplugged = low & self.was_low & closing
        belief.unplugged, belief.started, self.was_low = belief.unplugged | unplugged, belief.started & ~unplugged, low
        self._doubted |= doubted & (self._window_s > 0)
        return bool(sample.gap_s or (~belief.started & (sample.status == 0)).any())

    def _low_c_rate(self, sample: Sample) -> float:
        return self.belief.low_c_rate(sample.c_rate + _excess(sample), sample.reads).item()

    def _closed_window(self, last: Sample, is_long: bool = True) -> Window:
        """The next is then open."""
        window_s = self._window_s
        means = [self._charge / window_s, self._low_charge / window_s, self._reading_s / window_s]
        ends = [last.c_rate == 0, bool(last.status[0] & BAD_CURRENT), _excess(last), last.expected, is_long]
        values: list[Any] = [window_s, last.elapsed_s, *means, *ends]
        values += [self._voltage_sum / window_s, last.temperature_c, self._doubted]
        self._open_window()
        return Window(*map(np.atleast_2d, values))

    def _bridge(self, sample: Sample) -> tuple[Sample, float]:
        """Advance over all of a long interval but its last part. Returns that part, and how far the SOC has moved."""
        belief, part, left_s, moved = self.belief, sample, min(sample.elapsed_s, _SLICED_S), 0.0
        offset, unseen = belief.offset.item() * sample.reads, 0.0
        if sample.elapsed_s > _SLICED_S:
            times = (sample.elapsed_s - GAP_S) / (_SLICED_S - GAP_S)
            unseen = min(times - 1, _MOST_UNSEEN) * sample.reads
            part = replace(sample, c_rate=float(limited(sample.c_rate * times, _MOST_EXCESS)) - offset * unseen)
        while left_s > GAP_S:
            part = replace(part, elapsed_s=min(left_s / 2, GAP_S))  # so that no part is very short
            self._add(part)
            moved = float(limited(moved + predict(belief, self._closed_window(part)).moved.item(), 0.5))
            covariance.count(belief.covariance, {covariance.OFFSET: np.full((1, 1), -unseen * GAP_S / 3600)})
            left_s -= part.elapsed_s
        if sample.elapsed_s > _SLICED_S:
            belief.branches[:] = sample.c_rate - offset
        return replace(sample, elapsed_s=left_s), moved


def _excess(sample: Sample) -> float:
    return min(max(sample.excess_c_rate, -_MOST_EXCESS), _MOST_EXCESS)
