"""Run steps on a cycler, check every sample against the limits, and switch off whatever happens."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edgecell_hil.bench.checking import CurrentWatch, check_steps
from edgecell_hil.bench.steps import Profile, Step
from edgecell_hil.clock import Clock
from edgecell_hil.emulators import emulate
from edgecell_hil.faults import Injector
from edgecell_hil.plants.lithium import LithiumPack
from edgecell_hil.stopping import LimitError, signals_interrupt
from edgecell_runtime.devices.base import Resolution
from edgecell_runtime.devices.instruments import Cycler, CyclerConfig, Limits, open_cycler
from edgecell_runtime.devices.safety import breach, switch_off
from edgecell_runtime.log import Log

_FIRST_SAMPLE_S = 1.0  # after the current steps, so that the series resistance shows
_LONGEST_STEP_S = 7 * 86400.0  # of a step with no duration
_TICK_S = 1e-6


@dataclass(frozen=True)
class Sample:
    """`current_a` has been held since the sample before."""

    time_s: float
    voltage_v: float
    current_a: float
    temperature_c: float | None
    step: int
    lateness_s: float
    soc_true: float | None  # of an emulator's cell


class Bench:
    """A cell on a cycler whose output is on. `open_bench` makes one."""

    def __init__(
        self, cycler: Cycler, limits: Limits, clock: Clock, injector: Injector, plant: LithiumPack | None
    ) -> None:
        self.limits, self.plant = limits, plant
        self.samples: list[Sample] = []
        self.on_sample: Callable[[Sample], None] = lambda _: None
        self.profiles: Mapping[str, Profile] = {}
        self._cycler, self._clock, self._injector = cycler, clock, injector
        self._step, self._due_s, self._setpoint_a = 0, 0.0, 0.0
        self._resistance_ohm: float | None = None
        self._resolution: Resolution = getattr(cycler, "resolution", Resolution())
        self._watch = CurrentWatch(self._resolution)

    def run(self, *steps: Step, sample_s: float = 1.0) -> Log:
        """Run these steps, and rest at 0 A. Returns the log of all that this bench has done."""
        most_a = min(self.limits.max_current_a, self._cycler.max_current_a)
        check_steps(steps, sample_s, self.profiles, self.limits, most_a, self._resolution)
        if not self.samples:
            self._clock.restart()
            self._sample(0.0)
        self._due_s = self._clock() if self._clock.real else self._due_s
        for step in steps:
            self._run(step, sample_s, None)
        self._set(0.0)
        if cause := self._watch.verdict():
            raise LimitError(cause)
        return log_of(self.samples)

    def _run(self, step: Step, sample_s: float, outer: tuple[float, float] | None) -> bool:
        """Whether it ended because the voltage left `outer`, the range of a repeat that holds it."""
        sample_s, start_v = step.sample_s or sample_s, self.samples[-1].voltage_v
        inside = (-math.inf, math.inf)
        if step.until_voltage_v is not None:
            rising = drive > 0 if (drive := step.current_a or step.power_w) else step.until_voltage_v > start_v
            inside = (-math.inf, step.until_voltage_v) if rising else (step.until_voltage_v, math.inf)
        outer = outer or (-math.inf, math.inf)
        inside = (max(inside[0], outer[0]), min(inside[1], outer[1]))
        if step.steps:
            any(self._run(each, sample_s, inside) for _ in range(step.times or 1) for each in step.steps)
        else:
            self._step += 1
            self._hold(step, sample_s, inside)
        return not outer[0] < self.samples[-1].voltage_v < outer[1]

    def _hold(self, step: Step, sample_s: float, inside: tuple[float, float]) -> None:
        elapsed_s = moved_ah = 0.0
        length_s = step.duration_s or math.inf
        if step.path is not None:
            length_s = min(length_s, float(self.profiles[step.path][0][-1]))
        while elapsed_s < length_s - _TICK_S:
            if step.duration_s is None and elapsed_s > _LONGEST_STEP_S:
                raise LimitError(f"step {self._step} did not reach its end within a week")
            current_a, held_s = self._wanted(step, elapsed_s)
            interval_s = min(sample_s, held_s, length_s - elapsed_s, math.inf if elapsed_s else _FIRST_SAMPLE_S)
            before = self.samples[-1]
            if current_a != self._setpoint_a:
                interval_s = max(interval_s, self._resolution.settle_s)
            self._set(current_a)
            sample = self._sample(interval_s)
            elapsed_s, moved_ah = elapsed_s + interval_s, moved_ah + sample.current_a * interval_s / 3600
            if abs(jump_a := sample.current_a - before.current_a) > 0.5 * max(abs(current_a), 1e-3):
                self._resistance_ohm = max((sample.voltage_v - before.voltage_v) / jump_a, 0.0)
            tapered = step.until_current_a is not None and abs(current_a) <= step.until_current_a
            if (
                tapered
                or not inside[0] < sample.voltage_v < inside[1]
                or abs(moved_ah) >= (step.until_charge_ah or math.inf)
            ):
                return

    def _wanted(self, step: Step, elapsed_s: float) -> tuple[float, float]:
        """The current from now on, and for how long at most."""
        voltage_v = self.samples[-1].voltage_v
        if step.path is not None:
            times_s, currents_a = self.profiles[step.path]
            row = int(np.searchsorted(times_s, elapsed_s + _TICK_S, side="right")) - 1
            return float(currents_a[row]) * (1 if step.scale is None else step.scale), float(
                times_s[row + 1]
            ) - elapsed_s
        if step.power_w is not None:
            most_a = min(self.limits.max_current_a, self._cycler.max_current_a)
            if abs(step.power_w) > most_a * voltage_v:
                raise LimitError(f"{step.power_w:g} W at {voltage_v:.3f} V would take more than {most_a:g} A")
            return step.power_w / voltage_v, math.inf
        if step.voltage_v is None or step.current_a is None:
            return step.current_a or 0.0, math.inf
        # Constant voltage is held here, as a Batlab has no such mode: each sample closes part of the gap.
        # Until a step of current has shown the resistance, it is taken to be large.
        sign, limit_a = math.copysign(1, step.current_a), abs(step.current_a)
        ohms = 0.3 / limit_a if self._resistance_ohm is None else max(2.5 * self._resistance_ohm, 0.02 / limit_a)
        last_a = max(sign * self._setpoint_a, 0.0)
        return sign * min(max(last_a + sign * (step.voltage_v - voltage_v) / ohms, 0.0), limit_a), math.inf

    def _set(self, current_a: float) -> None:
        if current_a != self._setpoint_a:
            self._cycler.set_current(current_a)
            self._setpoint_a = current_a

    def _sample(self, interval_s: float) -> Sample:
        self._due_s += interval_s
        lateness_s = self._clock.wait_until(self._due_s)
        self._injector.time_s = time_s = self._clock()
        reading = self._cycler.read()
        soc = None if self.plant is None else float(self.plant.soc[0])
        sample = Sample(
            time_s, reading.voltage_v, reading.current_a, reading.temperature_c, self._step, lateness_s, soc
        )
        self.samples.append(sample)
        if cause := breach(self.limits, reading) or self._watch.take(self._setpoint_a, reading.current_a, interval_s):
            raise LimitError(f"{cause} at {time_s:g} s")
        self.on_sample(sample)
        return sample


def log_of(samples: Sequence[Sample]) -> Log:
    time_s, voltage_v, current_a = np.array([(each.time_s, each.voltage_v, each.current_a) for each in samples]).T
    temperatures = [each.temperature_c for each in samples]
    return Log(time_s, voltage_v, current_a, None if None in temperatures else np.array(temperatures), name="bench")


@contextmanager
def open_bench(
    config: CyclerConfig, limits: Limits, *, injector: Injector | None = None, plant: LithiumPack | None = None
) -> Iterator[Bench]:
    """A bench on the configured port in real time, or with no port on an emulator, as fast as it goes.
    `plant` is then its cell.

    However the block ends, even by a signal, the output is switched off before anything else happens.
    """
    injector, clock = injector or Injector(), Clock(real=config.port is not None)
    with ExitStack() as stack:
        stack.enter_context(signals_interrupt())
        plant = plant if config.port is None else None
        if config.port is None:
            emulator = stack.enter_context(emulate(config.device, clock=clock, plant=plant))
            config, plant = replace(config, port=emulator.port, channel=0), emulator.plant
        cycler = open_cycler(config, wrap=partial(injector.wrap, "cycler"))
        stack.callback(cycler.close)
        try:
            cycler.start(limits)
            yield Bench(cycler, limits, clock, injector, plant)
        except BaseException as error:
            switch_off(cycler, str(error))
            raise
        switch_off(cycler)
