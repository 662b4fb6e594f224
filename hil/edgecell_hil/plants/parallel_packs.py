"""Simulated unequal packs in parallel, in a house with solar panels. The house is made up."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_hil.plants.house_battery import check_battery
from edgecell_hil.plants.lithium import CAPACITY_AH, Chemistry, ChemistryName, LithiumPack
from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError

_DAY_S, _START_S = 86400, 6 * 3600  # it starts in the morning
_SPELL_S = 600  # a cloud or an appliance lasts this long
_SUNNY_C_RATE, _DULL_SHARE, _DULL_DAYS = (0.11, 0.18), 0.25, 0.35  # at noon; a dull day's part of that; how many are
_STANDING_C_RATE, _EVENING_C_RATE, _APPLIANCE_C_RATE = 0.008, 0.02, (0.03, 0.2)
_FULL, _EMPTY = 0.997, 0.1  # the charger holds the voltage of the first; the load is cut at the second
_CABLES_OHM_AH = (0.3, 1.1, 0.6, 0.8)  # for 16 cells: 1 to 4 mΩ at 280 Ah
_HEALTHS = (1.0, 0.96, 0.98, 0.94)  # the true capacity over the nameplate's
_MOST_A = 300.0  # in one pack
_LONGEST_STEP_S, _NUDGE_A, _SETTLED_A, _MOST_TRIALS = 60.0, 0.05, 0.5, 12


@dataclass(frozen=True)
class Cells:
    """One pack's part of the bank's cells."""

    soc: Floats
    voltage_v: Floats
    temperature_c: Floats
    chemistry: Chemistry


class Member:
    """One of the packs, as its BMS sees it."""

    pack: Cells

    def __init__(self, capacity_ah: float) -> None:
        self.capacity_ah = capacity_ah  # its nameplate's
        self.switches = (True, True)  # whether it may charge, and discharge
        self.current_a = self.charged_ah = self.discharged_ah = self.charged_kwh = self.discharged_kwh = 0.0
        self.remaining_ah = self.full_ah = 0.0  # until its first cell is empty, from now and from full


class ParallelPacks:
    """They share one voltage, and differ in capacity, health and cables. `current_a` holds the whole bank's current."""

    def __init__(
        self,
        capacities_ah: Sequence[float] = (280.0, 230.0, 304.0),
        *,
        cells: int = 16,
        chemistry: ChemistryName = "lfp",
        soc: float = 0.6,
        current_a: float | None = None,
        temperature_c: float = 21.0,
        seed: int = 0,
    ) -> None:
        if not 1 <= len(capacities_ah) <= 16:
            raise InputError(f"a simulated bank has 1 to 16 packs, not {len(capacities_ah)}")
        for each in capacities_ah:
            check_battery(cells, chemistry, each, soc, current_a and current_a / len(capacities_ah), temperature_c)
        self.packs, self.held_a = [Member(each) for each in capacities_ah], current_a
        self._nameplates_ah, self._shape = np.array(capacities_ah, dtype=np.float64), (len(capacities_ah), cells)
        self._cables_ohm = np.resize(_CABLES_OHM_AH, len(self.packs)) / self._nameplates_ah * cells / 16
        unlike = np.random.default_rng(seed).uniform(-1, 1, (2, *self._shape))
        shares = np.resize(_HEALTHS, len(self.packs))[:, None] * (1 + 0.01 * unlike[0])
        self._cells_ah = shares * self._nameplates_ah[:, None]
        # The cells were balanced at the top, to within 0.3%.
        socs = 1 - (1 - soc) * shares.mean(axis=1, keepdims=True) / shares - 0.0015 * (1 + unlike[1])
        self._cells = LithiumPack(
            capacity_ah=CAPACITY_AH * shares.ravel(),
            soc=np.clip(socs, 0, 1).ravel(),
            ambient_c=temperature_c,
            chemistry=chemistry,
        )
        self._full_v = cells * float(self._cells.chemistry.ocv(_FULL, temperature_c))
        self._seed, self._time_s, self._day, self._c_rates = seed, 0.0, -1, np.zeros(0)
        self._currents_a = np.zeros(len(self.packs))
        self.voltage_v, self.is_full = 0.0, False  # the second: at the charger's voltage, and taking little
        self._step(0.0)

    def run(self, elapsed_s: float) -> Iterator[float]:
        """Gives the length of each step that it takes, in which each pack's `current_a` flowed."""
        steps = math.ceil(elapsed_s / _LONGEST_STEP_S)
        for _ in range(steps):
            self._step(elapsed_s / steps)
            yield elapsed_s / steps

    def _step(self, step_s: float) -> None:
        self._currents_a = self._shared(self._wanted_a(), step_s)
        self._cells.step(self._of_cells(self._currents_a), step_s)
        self._time_s += step_s
        self.is_full = self.voltage_v >= self._full_v and self._currents_a.sum() < 0.02 * self._nameplates_ah.sum()
        cells = self._cells
        socs, volts, celsius = (each.reshape(self._shape) for each in (cells.soc, cells.voltage_v, cells.temperature_c))
        left_ah, room_ah = (socs * self._cells_ah).min(axis=1), ((1 - socs) * self._cells_ah).min(axis=1)
        for i, member in enumerate(self.packs):
            member.pack = Cells(socs[i], volts[i], celsius[i], cells.chemistry)
            member.current_a = float(self._currents_a[i])
            member.remaining_ah, member.full_ah = float(left_ah[i]), float(left_ah[i] + room_ah[i])
            in_ah, out_ah = (max(sign * member.current_a, 0) * step_s / 3600 for sign in (1, -1))
            member.charged_ah += in_ah
            member.discharged_ah += out_ah
            member.charged_kwh += in_ah * self.voltage_v / 1000
            member.discharged_kwh += out_ah * self.voltage_v / 1000

    def _wanted_a(self) -> float:
        day, second = divmod(int(_START_S + self._time_s), _DAY_S)
        if day != self._day:
            self._day, self._c_rates = day, _solar_day(np.random.default_rng([self._seed, day]))
        wanted_a = self._c_rates[second // _SPELL_S] * self._nameplates_ah.sum() if self.held_a is None else self.held_a
        lowest = self._cells.soc.reshape(self._shape).min(axis=1)[[each.switches[1] for each in self.packs]]
        return max(wanted_a, 0.0) if (lowest < _EMPTY).any() else wanted_a

    def _shared(self, wanted_a: float, step_s: float) -> Floats:
        """The currents that end the step at one voltage, by Newton's method."""
        may_charge, may_discharge = np.array([each.switches for each in self.packs]).T
        least_a, most_a, currents_a = -_MOST_A * may_discharge, _MOST_A * may_charge, self._currents_a
        for _ in range(_MOST_TRIALS):
            volts = self._terminals_v(currents_a, step_s)
            ohm = (self._terminals_v(currents_a + _NUDGE_A, step_s) - volts) / _NUDGE_A
            idle_v = volts - ohm * currents_a
            corners_v = np.sort(np.concatenate([idle_v + ohm * least_a, idle_v + ohm * most_a]))
            totals_a = np.clip((corners_v[:, None] - idle_v) / ohm, least_a, most_a).sum(axis=1)
            wanted_v, rest_v = np.interp([wanted_a, 0.0], totals_a, corners_v)
            self.voltage_v = float(min(wanted_v, max(self._full_v, rest_v)))  # a charger takes nothing back
            before_a, currents_a = currents_a, np.clip((self.voltage_v - idle_v) / ohm, least_a, most_a)
            if np.abs(currents_a - before_a).max() < _SETTLED_A:
                break
        return currents_a

    def _terminals_v(self, currents_a: Floats, step_s: float) -> Floats:
        cells_v = self._cells.voltage_after(self._of_cells(currents_a), step_s)
        return cells_v.reshape(self._shape).sum(axis=1) + self._cables_ohm * currents_a

    def _of_cells(self, currents_a: Floats) -> Floats:
        return np.repeat(currents_a / self._nameplates_ah * CAPACITY_AH, self._shape[1])


def _solar_day(random: np.random.Generator) -> Floats:
    """The sun less the load for each spell, as a C-rate."""
    hour = np.arange(0, _DAY_S, _SPELL_S) / 3600
    noon = random.uniform(*_SUNNY_C_RATE) * (_DULL_SHARE if random.random() < _DULL_DAYS else 1)
    sun = noon * np.sin(np.pi * np.clip((hour - 7) / 11, 0, 1)) * random.uniform(0.7, 1, len(hour))
    appliances = random.uniform(*_APPLIANCE_C_RATE, len(hour)) * (random.random(len(hour)) < 0.08) * (hour > 6)
    return sun - _STANDING_C_RATE - _EVENING_C_RATE * (hour > 17) - appliances
