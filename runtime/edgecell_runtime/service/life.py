"""What a battery has been through since the service first saw it."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgecell_runtime.arrays import Ints
from edgecell_runtime.cell import status
from edgecell_runtime.cell.gauge.settings import GaugeSettings, voltage_limits
from edgecell_runtime.cell.resizing import capacity_of
from edgecell_runtime.model import Model
from edgecell_runtime.service.inputs.sample import Sample

_UNKNOWN_S = 86400.0  # stands for a time that the clock cannot give
_LONGEST_S = 1e9
_COLD_C, _HOT_C = -10.0, 45.0  # unless the gauge's settings are narrower
_PROBES_C = (-50.0, 120.0)  # beyond these, a probe is open or shorted
_CHARGING_C_RATE = 0.01  # less may be the sensor's offset
_RECOVERED = 0.1  # of the capacity, charged after a deep discharge before the next one counts
_ROUND_CYCLES = 10  # with fewer, it matters at what SOC an efficiency's span starts and ends


@dataclass
class Round:
    """The throughput towards the next efficiency."""

    in_ah: float = 0.0
    in_wh: float = 0.0
    out_ah: float = 0.0
    out_wh: float = 0.0


@dataclass
class Life:
    """What outlasts a restart. None is not yet known."""

    battery: int = field(default_factory=lambda: int.from_bytes(os.urandom(4)))  # marks its history and findings
    time_s: float = 0.0
    charge_ah: float = 0.0  # net
    deep_discharges: int = 0
    recover_ah: float = 0.0
    extreme_temperature_s: float | None = None
    extreme_charging_s: float | None = None
    round: Round = field(default_factory=Round)
    round_trip_efficiency: float | None = None
    first_resistance_ohm: float | None = None  # these two from the first diagnosis that could tell
    first_extra_leak_a: float | None = None

    def report(self) -> dict[str, Any]:
        names = ("deep_discharges", "extreme_temperature_s", "extreme_charging_s", "round_trip_efficiency")
        figures = {"watched_s": self.time_s} | {name: getattr(self, name) for name in names}
        return {name: value and round(value, 4) for name, value in figures.items()}


class Wear:
    """Adds each sample to a life."""

    def __init__(self, model: Model, settings: GaugeSettings) -> None:
        self._capacity_ah, self._empty_v = capacity_of(model), voltage_limits(settings, model)[0]
        self._cold_c, self._hot_c = max(_COLD_C, settings.min_temperature_c), min(_HOT_C, settings.max_temperature_c)
        self._charge_c = settings.min_charge_temperature_c, min(self._hot_c, settings.max_charge_temperature_c)
        self._was_under = False

    def add(self, life: Life, sample: Sample, flags: Ints, elapsed_s: float, read_s: float, flowed_ah: float) -> None:
        """`read_s` is the part of `elapsed_s` that the sample stands for, which is none of an outage."""
        life.time_s += min(elapsed_s, _LONGEST_S) if elapsed_s < math.inf else _UNKNOWN_S
        life.charge_ah += flowed_ah
        sound_v = sample.voltage_v[flags & (status.BAD_VOLTAGE | status.FROZEN) == 0]
        self._count_deep(life, bool((sound_v < self._empty_v).any()), flowed_ah)
        self._time_extremes(life, sample, read_s)
        if read_s and len(sound_v) == len(flags):
            self._add_throughput(life, float(np.sum(sound_v)), flowed_ah)

    def _count_deep(self, life: Life, is_under: bool, flowed_ah: float) -> None:
        life.recover_ah = max(life.recover_ah - max(flowed_ah, 0), 0)
        if is_under and self._was_under:  # one reading may be a spike
            life.deep_discharges += life.recover_ah == 0
            life.recover_ah = _RECOVERED * self._capacity_ah
        self._was_under = is_under

    def _time_extremes(self, life: Life, sample: Sample, read_s: float) -> None:
        probes_c = [] if sample.probes_c is None else sample.probes_c.tolist()
        if not (probes_c := [each for each in probes_c if _PROBES_C[0] < each < _PROBES_C[1]]):
            return
        low_c, high_c = min(probes_c), max(probes_c)
        is_extreme = low_c < self._cold_c or high_c > self._hot_c
        life.extreme_temperature_s = (life.extreme_temperature_s or 0.0) + read_s * is_extreme
        if math.isfinite(sample.current_a):
            is_charging = sample.current_a > _CHARGING_C_RATE * self._capacity_ah
            is_extreme = low_c < self._charge_c[0] or high_c > self._charge_c[1]
            life.extreme_charging_s = (life.extreme_charging_s or 0.0) + read_s * (is_charging and is_extreme)

    def _add_throughput(self, life: Life, voltage_v: float, flowed_ah: float) -> None:
        """The efficiency is of the mean voltages, as a sensor's offset dwarfs what a lithium cell loses in Ah."""
        span = life.round
        if flowed_ah > 0:
            span.in_ah, span.in_wh = span.in_ah + flowed_ah, span.in_wh + flowed_ah * voltage_v
        else:
            span.out_ah, span.out_wh = span.out_ah - flowed_ah, span.out_wh - flowed_ah * voltage_v
        if min(span.in_ah, span.out_ah) >= _ROUND_CYCLES * self._capacity_ah and span.in_wh > 0:
            life.round_trip_efficiency = min(span.out_wh / span.out_ah / (span.in_wh / span.in_ah), 1.0)
            life.round = Round()
