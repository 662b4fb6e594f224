"""A cell as a circuit over SOC and temperature. docs/soc.md gives the equations."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, Ints, check_shape
from edgecell_runtime.cell.layout import LAYOUT as LAYOUT
from edgecell_runtime.cell.tuned import MOST_TRUST
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import Map, Model, Signal

# The current through each resistance: the terminal's or an RC branch's. A "low" one takes that current only
# up to the knee, which bends the overpotential as charge transfer does.
RESISTANCES = ("series", "series_low", "fast", "medium", "medium_low", "slow")
# Columns of `Circuit.at`.
OCV, LOADS, HYSTERESIS, ERROR = 0, slice(1, 7), 7, 8
ROOM_TEMPERATURE_C = 25.0
_GASSING_LOSS = 1 / 16


@dataclass(frozen=True)
class Dynamics:
    """How the circuit remembers the current."""

    time_constants_s: tuple[float, ...] = (15.0, 130.0, 1500.0)
    knee_c_rate: float = 0.5  # for the series branch; the medium branch bends at half of it
    hysteresis_soc: float = 0.02  # the charge that moves hysteresis from its middle to a limit
    # A cell that gasses, as lead-acid does, stores only part of a charge, and only charge passes `medium_low`.
    gassing: bool = field(default=False, metadata={"since": 2})

    def __post_init__(self) -> None:
        if len(self.time_constants_s) != 3:
            raise InputError("time_constants_s needs three values")
        if min(*self.time_constants_s, self.knee_c_rate, self.hysteresis_soc) <= 0:
            raise InputError("time constants, knee_c_rate and hysteresis_soc must be positive")


@dataclass(frozen=True)
class Tuning:
    """The filter's beliefs. Each `_sigma` holds at the start; each `_drift` is a random walk's sigma."""

    soc_sigma: float = 0.01  # of a SOC that the caller gives
    offset_sigma_c_rate: float = 0.012
    capacity_sigma: float = 0.06
    resistance_sigma: float = 0.24
    soc_drift: float = 0.001  # over an hour
    offset_drift_c_rate: float = 0.001  # over 256 hours
    capacity_drift: float = 0.003  # over one capacity of throughput
    resistance_drift: float = 0.06  # over one capacity of throughput
    # The circuit's error is slow, so the voltage gives one independent reading for this much time, and eight for
    # this much charge.
    error_time_s: float = 400.0
    error_soc: float = 0.1
    load_error: float = 0.06  # share of the overpotential
    load_error_per_c: float = 0.03  # and more, for each degree outside the fitted temperatures
    sigma_scale: float = 1.0  # makes the reported sigma cover the errors seen on logs left out
    # Entries of `USUAL_TRUST` that this model sets for itself.
    trust: Mapping[str, float] | None = field(default=None, metadata={"since": 3})

    def __post_init__(self) -> None:
        for name, value in (self.trust or {}).items():
            if name not in MOST_TRUST:
                raise InputError(f"trust has no entry {name!r}; a later edgecell may have written it")
            if not 0 <= value <= MOST_TRUST[name]:
                raise InputError(f"trust's {name} must lie from 0 to {MOST_TRUST[name]:g}, not {value}")
        for each in fields(self)[:-1]:
            if getattr(self, each.name) < 0:
                raise InputError(f"{each.name} must not be negative")
        if min(self.error_time_s, self.error_soc) <= 0:
            raise InputError("error_time_s and error_soc must be positive")


@dataclass(frozen=True, eq=False)
class Circuit:
    """Every table on one grid, with resistances in volts per C-rate: shape (temperatures, knots, 9)."""

    soc_knots: Floats
    temperatures_c: Floats
    table: Floats

    def ocv(self, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        return self.at(soc, temperature_c, self.table[..., :1])[..., OCV]

    def curve(self, temperature_c: Floats) -> "Curve":
        k, next_k, share = locate(self.temperatures_c, temperature_c)
        cold, warm = self.table[k, :, OCV], self.table[next_k, :, OCV]
        return Curve(self.soc_knots, cold + (warm - cold) * share[..., None])

    def at(self, soc: ArrayLike, temperature_c: ArrayLike, table: Floats | None = None) -> Floats:
        """The columns at these points, held constant beyond the grid."""
        table = self.table if table is None else table
        j, next_j, a = locate(self.soc_knots, soc)
        k, next_k, b = locate(self.temperatures_c, temperature_c)
        a, b = a[..., None], b[..., None]
        cold = table[k, j] * (1 - a) + table[k, next_j] * a
        warm = table[next_k, j] * (1 - a) + table[next_k, next_j] * a
        return cold + (warm - cold) * b


@dataclass(frozen=True, eq=False)
class Curve:
    """The OCV at the temperature of each cell, with the knots on the last axis."""

    soc_knots: Floats
    ocv_v: Floats

    def ocv(self, soc: Floats) -> Floats:
        j, next_j, share = locate(self.soc_knots, soc)
        return self._at(j) * (1 - share) + self._at(next_j) * share

    def soc(self, ocv_v: Floats) -> Floats:
        j = np.minimum(np.maximum((self.ocv_v <= ocv_v[..., None]).sum(-1) - 1, 0), len(self.soc_knots) - 2)
        below_v, above_v = self._at(j), self._at(j + 1)
        share = np.where(ocv_v >= above_v, 1, np.maximum(ocv_v - below_v, 0) / np.maximum(above_v - below_v, 1e-12))
        soc = self.soc_knots[j] * (1 - share) + self.soc_knots[j + 1] * share
        return np.where(ocv_v <= self.ocv_v[..., 0], 0, soc)

    def within(self, voltage_v: Floats) -> Floats:
        """A voltage held between the curve's ends, since a cell beyond them is no more than empty or full."""
        return np.minimum(np.maximum(voltage_v, self.ocv_v[..., 0]), self.ocv_v[..., -1])

    def _at(self, knots: Ints) -> Floats:
        starts = np.arange(0, self.ocv_v.size, len(self.soc_knots)).reshape(self.ocv_v.shape[:-1])
        return self.ocv_v.take(starts + knots)


def locate(knots: Floats, values: ArrayLike) -> tuple[Ints, Ints, Floats]:
    """The knots on either side of each value, and its place between them."""
    place = np.asarray(np.interp(values, knots, np.arange(len(knots))))  # type: ignore[arg-type]
    below = place.astype(np.intp)
    return below, np.minimum(below + 1, len(knots) - 1), place - below


def terminal_voltage(columns: Floats, loads: Floats, hysteresis: Floats) -> Floats:
    return columns[..., OCV] + (columns[..., LOADS] * loads).sum(-1) + columns[..., HYSTERESIS] * hysteresis


@dataclass(frozen=True, eq=False, kw_only=True)
class CellModel(Model):
    """Tables have a row for each temperature. OCV has a column for each SOC knot, the rest for every other."""

    kind: ClassVar[str] = "cell"
    capacity_ah: float
    soc_knots: Floats
    temperatures_c: Floats  # evenly spaced
    ocv_v: Floats
    resistances_ohm: Mapping[str, Floats]
    hysteresis_v: Floats
    error_v: Floats  # how far the circuit was from the measured voltage
    dynamics: Dynamics
    tuning: Tuning
    soc_map: Map  # rested voltage and temperature to SOC

    def __post_init__(self) -> None:
        if not self.capacity_ah > 0:
            raise InputError("capacity_ah must be positive")
        if (len(self.inputs), len(self.soc_map.inputs), len(self.soc_map.outputs)) != (3, 2, 1):
            raise InputError("a cell takes voltage, current and temperature, and its map two inputs to one")
        knots, temperatures = self.soc_knots.size, self.temperatures_c.size
        check_shape("soc_knots", self.soc_knots, knots)
        check_shape("temperatures_c", self.temperatures_c, max(temperatures, 1))
        if knots % 2 == 0 or tuple(self.soc_knots[[0, -1]]) != (0, 1) or (np.diff(self.soc_knots) <= 0).any():
            raise InputError("soc_knots must be an odd number of values that rise from 0 to 1")
        steps_c = np.diff(self.temperatures_c)
        if (steps_c <= 0).any() or not np.allclose(steps_c, steps_c[:1]):
            raise InputError("temperatures_c must rise in even steps")
        if set(self.resistances_ohm) != set(RESISTANCES):
            raise InputError(f"resistances_ohm needs exactly {', '.join(RESISTANCES)}")
        check_shape("ocv_v", self.ocv_v, temperatures, knots)
        if (np.diff(self.ocv_v) < 0).any():
            raise InputError("ocv_v must not fall as SOC rises")
        coarse = {**self.resistances_ohm, "hysteresis_v": self.hysteresis_v, "error_v": self.error_v}
        for name, table in coarse.items():
            check_shape(name, table, temperatures, knots // 2 + 1)
            if (table < 0).any() or (name == "error_v" and not table.all()):
                raise InputError(f"{name} must be positive")

    @property
    def format_version(self) -> int:
        return 3 if self.tuning.trust else 2 if self.dynamics.gassing else 1

    @functools.cached_property
    def circuit(self) -> Circuit:
        loads = [self.resistances_ohm[name] * self.capacity_ah for name in RESISTANCES]
        return circuit_of(self.soc_knots, self.temperatures_c, self.ocv_v, [*loads, self.hysteresis_v, self.error_v])

    @functools.cached_property
    def plausible_voltage_v(self) -> tuple[float, float]:
        """The logged range, and half as much again on each side. A reading beyond it is a sensor's fault."""
        return plausible_voltages(self.inputs[0], self.ocv_v)

    @property
    def plausible_mv(self) -> tuple[int, int]:
        """The same as the core holds it: a middle, and a span on either side."""
        low_mv, high_mv = (round(volts * 1000) for volts in self.plausible_voltage_v)
        return (low_mv + high_mv) // 2, high_mv - (low_mv + high_mv) // 2

    @functools.cached_property
    def default_temperature_c(self) -> float:
        return float(np.clip(ROOM_TEMPERATURE_C, self.temperatures_c[0], self.temperatures_c[-1]))

    def ocv(self, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        return self.circuit.ocv(soc, temperature_c)

    def hysteresis(self, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        """How far the rested voltage lies above OCV after a charge, and below it after a discharge."""
        return self.circuit.at(soc, temperature_c)[..., HYSTERESIS]

    def resistance(self, soc: ArrayLike, temperature_c: ArrayLike) -> dict[str, Floats]:
        ohms = self.circuit.at(soc, temperature_c)[..., LOADS] / self.capacity_ah
        return {name: ohms[..., i] for i, name in enumerate(RESISTANCES)}


MODEL = CellModel


def plausible_voltages(logged: Signal, ocv_v: Floats) -> tuple[float, float]:
    low, high = min(logged.low, ocv_v.min()), max(logged.high, ocv_v.max())
    return round(float(low - (high - low) / 2), 3), round(float(high + (high - low) / 2), 3)


def circuit_of(soc_knots: Floats, temperatures_c: Floats, ocv_v: Floats, coarse: list[Floats]) -> Circuit:
    fine = [[np.interp(soc_knots, soc_knots[::2], row) for row in table] for table in coarse]
    return Circuit(soc_knots, temperatures_c, np.stack([ocv_v, *np.array(fine)], axis=-1))


def stored(dynamics: Dynamics, charge: Floats) -> Floats:
    """What a charge or a discharge does to the charge held."""
    return charge - _GASSING_LOSS * np.maximum(charge, 0) if dynamics.gassing else charge


def low_current(dynamics: Dynamics, c_rate: ArrayLike) -> Floats:
    """The part of a current that passes the low series resistance."""
    return np.minimum(np.maximum(c_rate, -dynamics.knee_c_rate), dynamics.knee_c_rate)


def load_currents(dynamics: Dynamics, c_rate: Floats, low_c_rate: Floats, branches: Floats) -> Floats:
    """The current through each of `RESISTANCES`, from the terminal's and the three branches' (last axis)."""
    fast, medium, slow = np.moveaxis(branches, -1, 0)
    medium_low = np.clip(medium, 0 if dynamics.gassing else -dynamics.knee_c_rate / 2, dynamics.knee_c_rate / 2)
    return np.stack([c_rate, low_c_rate, fast, medium, medium_low, slow], axis=-1)


def branch_history(dynamics: Dynamics, elapsed_s: Floats, c_rate: Floats) -> Floats:
    """The three branch currents at the end of each interval, from rest."""
    columns = []
    for time_constant_s in dynamics.time_constants_s:
        steps = zip((-np.expm1(-elapsed_s / time_constant_s)).tolist(), c_rate.tolist(), strict=True)
        columns.append(list(itertools.accumulate(steps, lambda x, s: x + s[0] * (s[1] - x), initial=0.0))[1:])
    return np.array(columns).T


def hysteresis_history(dynamics: Dynamics, soc_steps: Floats, initial_soc: float) -> Floats:
    """Hysteresis, -1 to 1, after each step. A full cell was last charged and an empty one discharged."""
    steps = (soc_steps / dynamics.hysteresis_soc).tolist()
    path = itertools.accumulate(steps, lambda h, step: min(1.0, max(-1.0, h + step)), initial=2 * initial_soc - 1)
    return np.array(list(path)[1:])


def simulate(model: CellModel, time_s: Floats, current_a: Floats, temperature_c: ArrayLike, initial_soc: float) -> Log:
    """The log that the circuit itself would give, from rest. Its SOC is in `extra["soc_true"]`."""
    elapsed_s = np.diff(time_s, prepend=time_s[0])
    c_rate = np.asarray(current_a) / model.capacity_ah
    steps = stored(model.dynamics, c_rate * elapsed_s / 3600)
    soc = initial_soc + np.cumsum(steps)
    temperatures_c = np.full(len(time_s), temperature_c, dtype=float)
    low = low_current(model.dynamics, c_rate)
    loads = load_currents(model.dynamics, c_rate, low, branch_history(model.dynamics, elapsed_s, c_rate))
    hysteresis = hysteresis_history(model.dynamics, steps, initial_soc)
    voltage_v = terminal_voltage(model.circuit.at(soc, temperatures_c), loads, hysteresis)
    return Log(time_s, voltage_v, current_a, temperatures_c, extra={"soc_true": soc}, name="simulated")
