"""What the gauge remembers of the load, and its totals.

Currents are over the model's capacity. A load is the current at the terminal and in the three branches.
"""

import numpy as np

from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.gauge.stops import TemperatureStops
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sample import Sample
from edgecell_runtime.cell.spike import is_spike
from edgecell_runtime.cell.status import BAD_VOLTAGE

WEEK_S = 604_800.0
_USUAL_SOC, _PEAK_SOC = 1 / 4, 1 / 2  # the discharge that forgets the former, and the charge either way for the latter
_RELEASE_SOC, _RELEASE_S = 1 / 32, 2**22 / 1000  # a charge, or a time, that does the same to the lowest voltage
_TICKS = 1024  # a mean moves about this often in the time that it rests on
# The mean of a load that pauses rests on this much charge, and on at most so many averaging times.
_CYCLING_SOC, _MOST_STRETCH = 1 / 8, 256
_HEAVIER = 8  # a use that is this many times that mean is another one
_FAINT_C_RATE = 2**-11  # added to that mean, which keeps its time within the core's range
_PAUSE = 3 / 4  # a pause draws less than this share of the mean


def share(amount: float, span: float) -> float:
    """`amount / span`, from none to all."""
    return 0.0 if amount <= 0 else amount / span if amount < span else 1.0


class Usage:
    def __init__(self, model: CellModel, settings: GaugeSettings) -> None:
        self._model, self._average_s = model, settings.average_s
        self.stops = TemperatureStops(settings)
        self.totals = np.zeros(5)  # Ah in and out, cycles, and Wh in and out
        self.load = np.zeros(4)
        self.peaks = np.zeros(3)  # the heaviest discharge at the terminal, and in the fast and the medium branch
        self.usual = self.drain = self.seen = 0.0  # the current and the mean that the discharge met, and its charge
        self.tick = self.tick_s = 0.0  # means of the current, and their lengths
        self.run = self.run_s = 0.0
        self.mean = self.steady = self.age_s = 0.0
        self.low_v = self.high_v = self.floor_v = 0.0  # of the cells now, and the lowest of late; 0 until one is sound
        self.coldest_c = self.hottest_c = model.default_temperature_c
        self.status = 0
        self.spiked = False  # the last sample's current was set aside

    def step(self, sample: Sample) -> None:
        self.status = int(np.bitwise_or.reduce(sample.status))
        before_v = self.low_v
        self._count(sample, self._take_readings(sample))
        self.stops.watch(sample.temperature_c)
        step_spans = (self.low_v - before_v) * 1000 / self._model.plausible_mv[1]
        c_rate = sample.c_rate + sample.excess_c_rate
        self.spiked = not self.spiked and bool(is_spike(c_rate, self.load[0], step_spans))
        c_rate = float(self.load[0]) if self.spiked else c_rate  # only the next sample can tell
        seconds = min(sample.elapsed_s + sample.gap_s, WEEK_S)
        # A gap is taken as parking. A mean that is the reading itself is set aside with it.
        flowed = 0.0 if sample.gap_s else sample.c_rate if sample.excess_c_rate else c_rate
        self.load[0] = c_rate
        # Slow means move once in a tick, as at a high sample rate the core's steps would round to nothing.
        self.tick_s = min(self.tick_s + seconds, WEEK_S)
        self.tick += share(seconds, self.tick_s) * (flowed - self.tick)
        if round(self.tick_s * 1000) > max(self._average_s, self.age_s) * 1000 // _TICKS:
            self._average(max(self._average_s, self.tick_s))
            self._forget()
            self.tick_s = 0.0
        x = seconds / np.array(self._model.dynamics.time_constants_s)
        self.load[1:] += np.minimum(x / (1 + x / 2), 1) * (flowed - self.load[1:])  # for 1 - exp(-x), as in the core
        self.peaks = np.minimum(self.peaks, self.load[:3])

    def _take_readings(self, sample: Sample) -> float:
        """Returns the pack's voltage, in which a sound cell stands in for any other."""
        self.coldest_c, self.hottest_c = sample.temperature_c.min(), sample.temperature_c.max()
        sound_v = sample.voltage_v[sample.status & BAD_VOLTAGE == 0]
        pack_v = float(sound_v.sum() + (sample.voltage_v.size - sound_v.size) * self.low_v)
        if sound_v.size:
            twice_v = max(sound_v.min(), self.low_v)  # so that one bad sample is not remembered
            self.floor_v = min(self.floor_v or twice_v, twice_v)
            self.low_v, self.high_v = sound_v.min(), sound_v.max()
        return pack_v

    def _count(self, sample: Sample, pack_v: float) -> None:
        moved, out = abs(sample.c_rate) * sample.elapsed_s / 3600, int(sample.c_rate < 0)
        self.totals[out] += moved * self._model.capacity_ah
        self.totals[2] += moved * out
        self.totals[3 + out] += moved * self._model.capacity_ah * max(pack_v, 0)

    def _average(self, average_s: float) -> None:
        """A long mean keeps the times steady. It starts again from a run of currents that shows another use."""
        # Currents are taken in the mean's direction, and noise is no current against it.
        sign = -1 if self.mean < 0 else 1
        mean, tick, run = sign * self.mean, sign * self.tick, sign * self.run
        noise, span_s = mean / 16, average_s
        if abs(tick - run) > (abs(run) + mean) / 8 and max(tick, run) >= -noise:
            self.run_s = 0.0
        paused = sign < 0 and tick < _PAUSE * mean and self.run_s > average_s / 8
        # It stays stretched until it starts again, or the slow branch shows a far heavier use.
        if (paused or self.tick_s > average_s / 2 or self.age_s > average_s) and sign * self.load[3] <= _HEAVIER * mean:
            span_s = min(max(3600 * _CYCLING_SOC / (mean + _FAINT_C_RATE), average_s), _MOST_STRETCH * average_s)
        self.run_s, self.age_s = (min(each + self.tick_s, span_s) for each in (self.run_s, self.age_s))
        self.run += share(self.tick_s, self.run_s) * (self.tick - self.run)
        self.mean += share(self.tick_s, self.age_s) * (self.tick - self.mean)
        self.steady += share(2 * self.tick_s, self.age_s) * (self.mean - self.steady)
        lasted = self.run_s >= (average_s / 8 if tick < -noise else span_s / 2)
        outweighs = abs(self.run) * self.run_s >= mean * span_s
        if abs(sign * self.run - mean) > noise and (lasted or outweighs):
            self.mean = self.steady = self.run
            self.age_s = average_s if self.run_s >= average_s / 2 else self.run_s  # a run that lasted counts in full

    def _forget(self) -> None:
        """Charge moves the memory of the load, and time alone does not."""
        moved = self.tick * self.tick_s / 3600
        if (drawn := min(max(-moved, 0), _PEAK_SOC)) > 0:
            self.seen = min(self.seen + drawn, _USUAL_SOC)
            self.usual += share(drawn, self.seen) * (self.tick - self.usual)
            self.drain += share(drawn, self.seen) * (min(self.mean, 0) - self.drain)
        self.peaks += share(abs(moved), _PEAK_SOC) * (np.array([self.usual, self.drain, self.drain]) - self.peaks)
        release = drawn / _PEAK_SOC + max(moved, 0) / _RELEASE_SOC + self.tick_s / _RELEASE_S
        self.floor_v += min(release, 1) * (self.low_v - self.floor_v)
