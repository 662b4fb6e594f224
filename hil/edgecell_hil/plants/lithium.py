"""A simulated Li-ion cell or pack, and a lab campaign run on it.

The numbers are typical of a 3 Ah NMC or LFP cell and describe no real product. The equations differ from the
estimator's on purpose (Butler-Volmer kinetics, a lagging surface SOC, self-heating), so that a fit has
something to get wrong.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.log import Log

CAPACITY_AH = 3.0
EMPTY_V = 2.8
FULL_V = 4.2

_REFERENCE_K = 298.15
_THERMAL_V_PER_K = 2 * 8.617e-5  # 2R/F
_OHMIC_OHM, _OHMIC_K = 0.016, 1500.0  # at 25 °C, and the activation energy over R
_EXCHANGE_A, _EXCHANGE_K = 6.0, 3500.0
_BRANCH_OHM, _BRANCH_K = np.array([[0.008], [0.012]]), 2500.0
_BRANCH_S = np.array([[9.0], [110.0]])
_SURFACE_LAG_S, _SURFACE_S = 45.0, 400.0  # the surface runs this many seconds of current ahead of the bulk
_HYSTERESIS_SOC = 0.03
_HEATING_K_PER_W, _HEATING_S = 4.0, 300.0


def open_circuit_voltage(soc: ArrayLike, temperature_c: ArrayLike = 25.0) -> Floats:
    """The voltage midway between the rested charge and discharge curves."""
    z = np.clip(soc, -0.05, 1.05)
    shape = 3.42 + 0.66 * z + 0.11 * z**4 - 0.55 * np.exp(-22 * z) + 0.02 * np.sin(3 * np.pi * z) * (1 - z)
    return shape + 2e-4 * (z - 0.4) * (np.asarray(temperature_c) - 25)


def _lfp_voltage(soc: ArrayLike, temperature_c: ArrayLike = 25.0) -> Floats:
    """Two plateaus with a step between them, and a steep end on either side."""
    z = np.clip(soc, -0.05, 1.02)
    plateaus = 3.285 + 0.025 * (z - 0.4) + 0.019 * (1 + np.tanh((z - 0.68) / 0.04))
    ends = 0.24 * np.exp((z - 1) / 0.008) - 0.09 / (1 + np.exp((z - 0.2) / 0.06)) - 0.6 * np.exp(-z / 0.03)
    return plateaus + ends + 1e-4 * (z - 0.4) * (np.asarray(temperature_c) - 25)


@dataclass(frozen=True)
class Chemistry:
    ocv: Callable[[ArrayLike, ArrayLike], Floats]
    hysteresis_v: float
    empty_v: float
    full_v: float
    charger_a_per_v: float  # how fast a charger backs off, from one sample to the next


ChemistryName = Literal["nmc", "lfp"]
CHEMISTRIES: dict[ChemistryName, Chemistry] = {
    "nmc": Chemistry(open_circuit_voltage, 0.006, EMPTY_V, FULL_V, 6.0),
    "lfp": Chemistry(_lfp_voltage, 0.016, 2.6, 3.6, 20.0),
}


class LithiumPack:
    """Cells with a state each. Every argument is one number, or one for each cell."""

    def __init__(
        self,
        *,
        capacity_ah: ArrayLike = CAPACITY_AH,
        soc: ArrayLike = 1.0,
        ambient_c: ArrayLike = 25.0,
        chemistry: ChemistryName = "nmc",
    ) -> None:
        self.chemistry = CHEMISTRIES[chemistry]
        self.capacity_ah, self.soc, self.ambient_c = (
            np.array(values, dtype=np.float64)
            for values in np.broadcast_arrays(np.atleast_1d(capacity_ah), soc, ambient_c)
        )
        self.temperature_c = self.ambient_c.copy()
        self._branches_v = np.zeros((len(_BRANCH_S), len(self.soc)))
        self._surface = np.zeros_like(self.soc)
        self._hysteresis = np.ones_like(self.soc)  # last charged
        self.voltage_v = self.step(0.0, 0.0)

    @property
    def ocv_v(self) -> Floats:
        return self.chemistry.ocv(self.soc, self.temperature_c)

    def voltage_after(self, current_a: float | Floats, elapsed_s: float) -> Floats:
        """What `step` would return, with no change to the cells."""
        trial = copy(self)
        trial._branches_v, trial._surface = self._branches_v.copy(), self._surface.copy()
        trial._hysteresis = self._hysteresis.copy()
        return trial.step(current_a, elapsed_s)

    def step(self, current_a: float | Floats, elapsed_s: float) -> Floats:
        """Hold a current (positive charges) for a time, and return the voltages at the end of it."""
        kelvin = self.temperature_c + 273.15
        cold = 1 / kelvin - 1 / _REFERENCE_K
        rate = current_a / (3600 * self.capacity_ah)
        self.soc = self.soc + rate * elapsed_s
        depleted = 1 + 1.2 * np.exp(-9 * np.maximum(self.soc, 0))
        slow = np.exp(_BRANCH_K * cold)

        settled_v = _BRANCH_OHM * (slow * depleted * current_a)
        self._branches_v += (settled_v - self._branches_v) * -np.expm1(-elapsed_s / _BRANCH_S)
        self._surface += (rate * _SURFACE_LAG_S * slow - self._surface) * -np.expm1(-elapsed_s / _SURFACE_S)
        turned = -np.expm1(-np.abs(rate) * elapsed_s / _HYSTERESIS_SOC)
        self._hysteresis += (np.sign(rate) - self._hysteresis) * turned

        exchange_a = _EXCHANGE_A * np.exp(-_EXCHANGE_K * cold) / depleted
        loss_v = (
            _OHMIC_OHM * np.exp(_OHMIC_K * cold) * current_a
            + _THERMAL_V_PER_K * kelvin * np.arcsinh(current_a / (2 * exchange_a))
            + self._branches_v.sum(axis=0)
        )
        settled_c = self.ambient_c + _HEATING_K_PER_W * np.abs(loss_v * current_a)
        self.temperature_c = settled_c + (self.temperature_c - settled_c) * np.exp(-elapsed_s / _HEATING_S)
        surface_v = self.chemistry.ocv(self.soc + self._surface, self.temperature_c)
        self.voltage_v = surface_v + self.chemistry.hysteresis_v * depleted * self._hysteresis + loss_v
        return self.voltage_v


def drive_cycle(seconds: int, *, seed: int = 0, capacity_ah: float = CAPACITY_AH) -> Floats:
    """A current for each second: trips of pulling away, cruising, braking and waiting, about C/2 in all."""
    random = np.random.default_rng(seed)
    c_rate: list[float] = []
    while len(c_rate) < seconds:
        c_rate += [-random.uniform(1.0, 2.2)] * random.integers(4, 16)
        for _ in range(random.integers(1, 6)):
            c_rate += [-random.uniform(0.2, 1.0)] * random.integers(8, 30)
        c_rate += [random.uniform(0.2, 0.8)] * random.integers(3, 10)
        c_rate += [0.0] * random.integers(3, 40)
    return capacity_ah * np.array(c_rate[:seconds])


class _Bench:
    """A cycler with a full cell in each of several chambers. A cell that reaches its limit rests."""

    def __init__(self, ambient_c: tuple[float, ...], chemistry: ChemistryName) -> None:
        self.pack = LithiumPack(ambient_c=ambient_c, chemistry=chemistry)
        self._rows: list[tuple[Floats, ...]] = []
        self._elapsed_s: list[float] = []
        self._none = np.zeros_like(self.pack.soc)
        self._apply(self._none, 0.0)
        self.rest(300)

    def _apply(self, current_a: Floats, elapsed_s: float) -> None:
        voltage_v = self.pack.step(current_a, elapsed_s)
        self._rows.append((voltage_v, current_a, self.pack.temperature_c, self.pack.soc))
        self._elapsed_s.append(elapsed_s)

    def rest(self, seconds: float) -> None:
        for elapsed_s in _spacing(seconds):
            self._apply(self._none, elapsed_s)

    def discharge(self, steps: list[tuple[float, float]]) -> None:
        """Run (current, seconds) steps down to the cut-off voltage."""
        running: Bools = self._none == 0
        for current_a, elapsed_s in steps:
            self._apply(np.where(running, current_a, 0.0), elapsed_s)
            running &= self.pack.voltage_v > self.pack.chemistry.empty_v
            if not running.any():
                break
        self.rest(1800)

    def charge(self, limit_a: float, elapsed_s: float) -> None:
        """Constant current, then constant voltage until the current falls to C/50."""
        cell, current_a = self.pack.chemistry, self._none + limit_a
        self._apply(current_a, 1.0)
        while current_a.any():
            self._apply(current_a, elapsed_s)
            wanted_a = np.minimum(current_a + cell.charger_a_per_v * (cell.full_v - self.pack.voltage_v), limit_a)
            current_a = np.where((current_a > 0) & (wanted_a > CAPACITY_AH / 50), wanted_a, 0.0)
        self.rest(1800)

    def logs(self, test: str, random: np.random.Generator) -> list[Log]:
        time_s = np.cumsum(self._elapsed_s)
        return [
            Log(
                time_s=time_s,
                voltage_v=np.round(voltage_v + random.normal(0, 3e-4, len(time_s)), 4),
                current_a=np.round(current_a + (current_a != 0) * random.normal(0, 5e-4, len(time_s)), 4),
                temperature_c=np.round(temperature_c + random.normal(0, 0.03, len(time_s)), 2),
                extra={"soc": soc},
                name=f"simulated-{test}-{ambient_c:g}C",
            )
            for ambient_c, (voltage_v, current_a, temperature_c, soc) in zip(
                self.pack.ambient_c, np.transpose(self._rows, (2, 1, 0)), strict=True
            )
        ]


def _spacing(seconds: float) -> list[float]:
    """Sample intervals that start at a second and grow to a minute, as a cycler logs a step."""
    intervals = [1.0]
    while (left := seconds - sum(intervals)) > 0:
        intervals.append(min(round(1 + 0.2 * sum(intervals)), 60.0, left))
    return intervals


def _held(c_rate: float, seconds: float) -> list[tuple[float, float]]:
    return [(c_rate * CAPACITY_AH, elapsed_s) for elapsed_s in _spacing(seconds)]


def _slow(bench: _Bench, seed: int) -> None:
    bench.discharge(_held(-1 / 20, 21 * 3600))
    bench.charge(CAPACITY_AH / 20, 60.0)


def _pulses(bench: _Bench, seed: int) -> None:
    level = _held(-0.5, 576) + _held(0, 1800) + _held(-2, 10) + _held(0, 120) + _held(0.5, 10) + _held(0, 120)
    bench.discharge(level * 13)


def _drive(bench: _Bench, seed: int) -> None:
    bench.discharge([(current_a, 2.0) for current_a in drive_cycle(4 * 3600, seed=seed)[::2]])
    bench.charge(CAPACITY_AH / 2, 15.0)


_TESTS: dict[str, Callable[[_Bench, int], None]] = {"slow": _slow, "pulses": _pulses, "drive": _drive}


def simulated_logs(seed: int = 0, *, chemistry: ChemistryName = "nmc") -> list[Log]:
    """A slow cycle, a pulse test, and a drive cycle with its CC-CV charge, each from full at 5, 25 and 40 °C.

    A row's current is the one held since the row before. `extra["soc"]` is the true SOC.
    """
    random = np.random.default_rng(seed)
    logs = []
    for test, run in _TESTS.items():
        bench = _Bench((5.0, 25.0, 40.0), chemistry)
        run(bench, int(random.integers(2**32)))
        logs += bench.logs(test, random)
    return logs
