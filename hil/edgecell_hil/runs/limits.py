"""Drive a simulated pack at the limits that the firmware gives, and judge where that takes it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from edgecell_hil.plants.at_limits import round_at_limits
from edgecell_hil.scenario import Criteria, Scenario
from edgecell_hil.stimulus import Stimulus, plant_of, sensed
from edgecell_hil.verdicts import Verdict, at_most
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.log import Log

_NO_CEILING_A = 1e6
_NEAR_THE_END = 0.1  # of the SOC


def lifted(settings: GaugeSettings) -> GaugeSettings:
    """The drive tests the voltage limits, which the ceilings that apply by default would keep it away from."""
    out_a, in_a = (
        _NO_CEILING_A if each is None else each for each in (settings.max_discharge_a, settings.max_charge_a)
    )
    return replace(settings, max_discharge_a=out_a, max_charge_a=in_a)


class Driven:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.pack is not None and scenario.gauge is not None
        self._scenario, self._pack, self._horizon_s = scenario, scenario.pack, scenario.gauge.horizon_s
        self._random = np.random.default_rng(scenario.seed)
        self._plant = plant_of(self._pack, self._random)
        self._ambients_c = [
            each for each in (self._pack.temperature_c, self._pack.second_temperature_c) if each is not None
        ]
        self._sensed: list[Log] = []
        self._true_v: list[Floats] = []
        self._true_soc: list[Floats] = []
        self._rounds: list[tuple[float, float]] = []  # of each that ended: the least SOC, and the greatest at its end
        self._sample(0.0, 0.0)

    def samples(self, limit_a: Callable[[int], float]) -> Iterator[Log]:
        """A row at a time, as the sensors read it. Each must reach the firmware before the next is asked for."""
        plant, time_s = self._plant, 0.0
        yield self._sensed[0]
        apart_c = plant.ambient_c - self._pack.temperature_c
        for ambient_c in self._ambients_c:
            plant.ambient_c, first = ambient_c + apart_c, len(self._true_soc)
            for step_s, current_a in round_at_limits(plant, limit_a, self._horizon_s, self._pack.step_s, self._random):
                if (time_s := time_s + step_s) > self._pack.duration_s:
                    return
                plant.step(current_a, step_s)
                yield self._sample(time_s, current_a)
            self._rounds.append((np.min(self._true_soc[first:]), plant.soc.max()))

    def _sample(self, time_s: float, current_a: float) -> Log:
        plant = self._plant
        true = Log(np.array([time_s]), plant.voltage_v[None], np.array([current_a]), plant.temperature_c[None])
        self._sensed.append(sensed(true, self._scenario.sensors, self._random))
        self._true_v.append(plant.voltage_v)
        self._true_soc.append(plant.soc)
        return self._sensed[-1]

    def stimulus(self) -> Stimulus:
        """All that has been sampled."""
        names = ("time_s", "voltage_v", "current_a", "temperature_c")
        time_s, voltage_v, current_a, temperature_c = (
            np.concatenate([getattr(row, name) for row in self._sensed]) for name in names
        )
        log = Log(time_s, voltage_v, current_a, temperature_c, name="simulated pack")
        return Stimulus(log, np.array(self._true_soc), "the simulated cells")

    def verdicts(self, low_v: float, high_v: float, criteria: Criteria) -> list[Verdict]:
        lowest_v, highest_v = np.min(self._true_v), np.max(self._true_v)
        voltages = (
            f"the cells kept from {lowest_v:.3f} to {highest_v:.3f} V; "
            f"the limits are {low_v:g} and {high_v:g} V, and {1000 * criteria.max_overshoot_v:g} mV beyond is allowed"
        )
        unended = len(self._ambients_c) - len(self._rounds)
        short = max([*(max(least, 1 - last) for least, last in self._rounds), float(bool(unended))])
        rounds = [
            f"at {ambient_c:g} °C down to {least:.1%} and back to {last:.1%}"
            for ambient_c, (least, last) in zip(self._ambients_c, self._rounds, strict=False)
        ]
        rounds += ["the run ended before a round did"] * bool(unended)
        return [
            at_most(
                "voltage at the limits", max(low_v - lowest_v, highest_v - high_v), criteria.max_overshoot_v, voltages
            ),
            at_most(
                "to empty and back",
                short,
                _NEAR_THE_END,
                f"{'; '.join(rounds)}; within {_NEAR_THE_END:.0%} of each end",
            ),
        ]
