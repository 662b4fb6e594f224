"""Both estimators and the gauge in NumPy, with the calls of `fixed.Core`."""

from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.counting import Counting
from edgecell_runtime.cell.filter import inputs
from edgecell_runtime.cell.filter.belief import limited
from edgecell_runtime.cell.filter.kalman import reported_sigma
from edgecell_runtime.cell.filter.window import Kalman
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.gauge.fixed import VALUES
from edgecell_runtime.cell.gauge.floating import FloatGauge
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.interval import CHARGER_DONE, COUNTED, REPLACED, SLEPT, Interval, Intervals, Known
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sample import MAX_C_RATE, Sample, checked
from edgecell_runtime.cell.status import BAD_VOLTAGE
from edgecell_runtime.cell.tuned import TUNED


class Floating:
    def __init__(self, model: CellModel, initial_soc: Floats, counting: bool, gauge: GaugeSettings | None) -> None:
        self.model, self._counting, self._settings = model, counting, gauge
        self._begin(initial_soc)

    def _begin(self, soc: Floats) -> None:
        self.filter = (Counting if self._counting else Kalman)(self.model, soc)
        self.gauge = FloatGauge(self.model, len(soc), self._settings) if self._settings else None
        self.intervals, self.doubted, self._took_full = Intervals(), 0.0, False

    def set_soc(self, soc: Floats) -> None:
        self.filter.set_soc(soc)

    def doubt(self, sigma: float) -> None:
        self.doubted = min(self.doubted + sigma, 0.5)

    def read_gauge(self) -> Floats:
        assert self.gauge and isinstance(self.filter, Kalman)
        return self.gauge.read(self.filter)

    def run(
        self,
        voltage_v: Floats,
        current_a: Floats,
        temperature_c: Floats | None,
        elapsed_s: Floats,
        known: Known,
        reads: bool,
    ) -> tuple[Floats, Floats]:
        """The fields of `Estimate` at each row, and of `Gauge` if there is one and it `reads` that."""
        results = np.empty((5, *voltage_v.shape))
        gauged = np.empty((len(voltage_v) if self.gauge and reads else 0, VALUES))
        for row, (now_a, seconds) in enumerate(zip(current_a.tolist(), elapsed_s.tolist(), strict=True)):
            interval, flags = (
                self.intervals.of(known, row, now_a, seconds),
                0 if known.flags is None else known.flags[row],
            )
            if flags & REPLACED:
                self._begin(np.full(voltage_v.shape[1], np.nan))
                interval = Interval(interval.now_a, interval.now_a, 0.0)
            sample = checked(
                self.model, voltage_v[row], None if temperature_c is None else temperature_c[row], interval
            )
            if isinstance(self.filter, Counting):
                results[:, row] = _counted(self.filter, sample)
                continue
            if self.gauge:
                self.gauge.step(sample)
            self._allow_for(self.filter, sample, known, row)
            if sample.elapsed_s > GAP_S and not flags & (COUNTED | SLEPT):
                inputs.allow_for_timing(self.filter.belief, sample)
            results[:, row] = self.filter.step(sample)
            if not flags & CHARGER_DONE:
                self._took_full = False
            elif not self._took_full and inputs.take_full(self.filter.belief, sample, self.filter.pending):
                self._took_full, self.filter.sigma = True, reported_sigma(self.filter.belief)
                results[:, row] = self.filter.results(sample)
            if len(gauged):
                gauged[row] = self.read_gauge()
        return results, gauged

    def _allow_for(self, kalman: Kalman, sample: Sample, known: Known, row: int) -> None:
        hours = sample.elapsed_s / 3600
        if known.balance_a is not None:
            c_rates = known.balance_a[row] / self.model.capacity_ah
            kalman.belief.count(limited(np.where(np.abs(c_rates) <= MAX_C_RATE, c_rates, 0) * hours, 0.5), 0)
        if sample.expected:
            self.doubt(min(abs(sample.c_rate) * hours, 0.5) * TUNED["sleep_doubt"])
        elif sample.c_rate == 0:  # two sigmas allow for all of the band
            self.doubt(min(known.dead_band_a / self.model.capacity_ah * hours, 0.5) / 2)
        if self.doubted >= inputs.LEAST_DOUBT:
            inputs.widen(kalman.belief, reported := min(self.doubted, inputs.MOST_DOUBT))
            self.doubted -= reported


def _counted(counting: Counting, sample: Sample) -> Floats:
    """It takes a long interval in parts, of which only the last has a voltage."""
    while sample.elapsed_s > GAP_S:
        counting.step(replace(sample, elapsed_s=GAP_S, status=sample.status | BAD_VOLTAGE))
        sample = replace(sample, elapsed_s=sample.elapsed_s - GAP_S)
    return counting.step(sample)
