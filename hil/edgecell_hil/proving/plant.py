"""Many packs under their duties, stepped together. Each one's course depends on itself alone.

Its physics is richer than the filter's circuit: Butler-Volmer kinetics, two modes of diffusion that act through the
curve, a hysteresis that turns gradually, self-heating, and for lead-acid a charge that gasses as the cell fills.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edgecell_hil.proving.cells import GRID, Cell
from edgecell_hil.proving.duties import Duty
from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.gaps import GAP_S

_HEATING_S, _GASSING_S, _SURFACE_CHARGE_S = 600.0, 200.0, 5000.0
_SURFACE_CHARGE = 0.3  # the share of the gassing voltage that outlasts a charge
_FULL_C_RATE, _GASSING_FULL_C_RATE = 1 / 30, 1 / 50  # where a charger takes its taper for done
_FLOAT_BELOW_V = 0.75  # lead-acid's float voltage, below its charger's
_SPENT_SOC, _RECOVERY_SOC = 0.3, 0.08  # below the first, a cut-off holds until the second has been charged
_BALANCING_SOC = 0.6  # above it a balancer bleeds every cell down to the lowest
_BALANCED_V = 0.015  # one that goes by voltage leaves the cells that are this near the lowest
_BISECTIONS = 9


@dataclass(frozen=True, eq=False)
class Battery:
    cell: Cell
    duty: Duty
    ambient_c: float
    soc: Floats  # at the start; this and the next two for each cell
    capacity: Floats  # over the nameplate
    resistance: Floats  # over the drawn cell's
    hysteresis: float  # at the start, from -1 to 1
    swap_row: int = -1  # where another battery takes its place,
    swap_soc: float = 0.0
    halved_row: int = -1  # or one of two packs in parallel drops out
    bleed_c_rate: float = 0.0  # of its balancer
    bleed_above_v: float = np.nan  # with this it goes by voltage, as a real one does, and not by the true SOCs
    joint_v: Floats | None = None  # each cell's drop in its joints, at 1C of the nameplate
    leak_c_rate: Floats | None = None


class Course(NamedTuple):
    """A row for each sample, and but for the currents a column for each cell."""

    soc: Floats
    voltage_v: Floats
    temperature_c: Floats
    mean_c_rate: Floats  # over the nameplate
    spot_c_rate: Floats
    balance_c_rate: Floats
    finished: Bools  # whether the charger is done


def run(batteries: Sequence[Battery]) -> list[Course]:
    plant = _Plant(batteries)
    columns = (
        np.array([getattr(each.duty, name) for each in batteries]).T for name in ("elapsed_s", "c_rate", "flutter")
    )
    rows = [plant.step(row, *values) for row, values in enumerate(zip(*columns, strict=True))]
    soc, voltage_v, temperature_c, mean, spot, balance, finished = map(np.array, zip(*rows, strict=True))
    *cells, balances = (
        np.split(each, plant.firsts[1:], axis=1) for each in (soc.clip(0, 1), voltage_v, temperature_c, balance)
    )
    return [Course(*each) for each in zip(*cells, mean.T, spot.T, balances, finished.T, strict=True)]


class _Plant:
    """Its arrays have an entry for each cell of every pack, or for each pack."""

    def __init__(self, batteries: Sequence[Battery]) -> None:
        sizes = [len(each.soc) for each in batteries]
        self.pack, self.firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes[:-1]])

        def of_packs(name: str) -> Any:
            return np.array([getattr(each if hasattr(each, name) else each.cell, name) for each in batteries])

        self.soc, self.capacity, self.resistance = (
            np.concatenate([getattr(each, name) for each in batteries]) for name in ("soc", "capacity", "resistance")
        )
        self.joint_v, self.leak_c_rate = (
            np.concatenate([0 * each.soc if getattr(each, name) is None else getattr(each, name) for each in batteries])
            for name in ("joint_v", "leak_c_rate")
        )
        self.ocv_v, self.hysteresis_v = of_packs("ocv_v").ravel(), of_packs("hysteresis_v").ravel()
        self.resistances_v = of_packs("resistances_v").reshape(-1, 6)
        self.traits = {
            name: of_packs(name)[self.pack].T
            for name in (
                *("time_constants_s", "leads", "exchange_c_rate", "turning_soc", "activation_k", "heating_k"),
                *(
                    "acceptance_c_rate",
                    "gassing_v",
                    "gassing_c_rate",
                    "ambient_c",
                    "swap_row",
                    "swap_soc",
                    "halved_row",
                    "bleed_c_rate",
                    "bleed_above_v",
                ),
            )
        }
        self.gasses, self.empty_v, self.charger_v = (
            of_packs("gassing_v") > 0,
            of_packs("empty_v"),
            of_packs("charger_v"),
        )
        floats = np.array([each.duty.floats for each in batteries])
        self.finished_v = (self.charger_v - _FLOAT_BELOW_V * self.gasses) * floats
        self.finished, self.spent_soc = np.zeros(len(sizes), bool), np.full(len(sizes), -np.inf)
        self.hysteresis, self.temperature_c = of_packs("hysteresis")[self.pack], self.traits["ambient_c"].copy()
        self.lags, self.gassed_v = np.zeros((5, len(self.pack))), np.zeros((2, len(self.pack)))

    def step(self, row: int, elapsed_s: Floats, wanted: Floats, flutter: Floats) -> tuple[Floats | Bools, ...]:
        swapped = self.traits["swap_row"] == row
        self.soc, self.lags = np.where(swapped, self.traits["swap_soc"], self.soc), self.lags * ~swapped
        self.capacity = self.capacity / (1 + (self.traits["halved_row"] == row))
        step = _Step(self, elapsed_s[self.pack])
        lowest = np.minimum.reduceat(self.soc, self.firsts)
        self.finished &= wanted >= 0
        self.spent_soc[lowest > self.spent_soc + _RECOVERY_SOC] = -np.inf
        share = self._allowed_share(step, wanted)
        spent = (wanted < 0) & (share < 1) & (lowest < _SPENT_SOC) & np.isinf(self.spent_soc)
        self.spent_soc = np.where(spent, lowest, self.spent_soc)
        share *= (wanted > 0) | np.isinf(self.spent_soc) | spent
        tapered = wanted * share < np.where(self.gasses, _GASSING_FULL_C_RATE, _FULL_C_RATE)
        self.finished |= (wanted > 0) & (share < 1) & tapered
        mean, spot = wanted * share, wanted * share + flutter * (share == 1)
        voltage_v = step.finish(mean[self.pack] / self.capacity, spot[self.pack] / self.capacity)
        ahead = np.maximum(self.soc - np.minimum.reduceat(self.soc, self.firsts)[self.pack], 0) * self.capacity
        bled = np.minimum(self.traits["bleed_c_rate"] * step.elapsed_s / 3600, ahead) * (self.soc > _BALANCING_SOC)
        above_v = voltage_v - np.minimum.reduceat(voltage_v, self.firsts)[self.pack]
        bleeds = (voltage_v > self.traits["bleed_above_v"]) & (above_v > _BALANCED_V) & (step.elapsed_s <= GAP_S)
        by_voltage = self.traits["bleed_c_rate"] * step.elapsed_s / 3600 * bleeds
        bled = np.where(np.isnan(self.traits["bleed_above_v"]), bled, by_voltage)
        self.soc = self.soc - (bled + self.leak_c_rate * step.elapsed_s / 3600) / self.capacity
        balance = -3600 * bled / np.maximum(step.elapsed_s, 1e-9)
        return self.soc, voltage_v, self.temperature_c, mean, spot, balance, self.finished.copy()

    def _allowed_share(self, step: "_Step", wanted: Floats) -> Floats:
        """Of the wanted current: the most that keeps every cell within its charger's voltage and its cut-off."""
        limit_v = np.where(wanted > 0, np.where(self.finished, self.finished_v, self.charger_v), self.empty_v)
        c_rate, side, limit_v = wanted[self.pack] / self.capacity, np.sign(wanted)[self.pack], limit_v[self.pack]

        def allows(share: Floats) -> Bools:
            beyond_v = side * (step.voltage_v(c_rate * share[self.pack]) - limit_v)
            return np.maximum.reduceat(beyond_v, self.firsts) <= 0

        whole, root = allows(np.ones(len(wanted))), np.zeros(len(wanted))
        for turn in range(1, 1 + _BISECTIONS * (not whole.all())):  # on the root, to resolve a trickle
            root += 0.5**turn * allows((root + 0.5**turn) ** 2)
        return np.where(whole, 1, root**2)


class _Step:
    """One interval of every cell, for any current."""

    def __init__(self, plant: _Plant, elapsed_s: Floats) -> None:
        self.plant, self.elapsed_s, traits = plant, elapsed_s, plant.traits
        self.starts = plant.pack * len(GRID)
        here = self.starts + np.rint(_place(plant.soc)).astype(int)
        warmer = np.exp(
            traits["activation_k"] * (1 / (plant.temperature_c + 273.15) - 1 / (traits["ambient_c"] + 273.15))
        )
        self.resistances_v = plant.resistances_v[here].T * warmer * plant.resistance
        self.hysteresis_v, self.leads = plant.hysteresis_v[here], traits["leads"] * warmer
        self.follows = -np.expm1(-elapsed_s / traits["time_constants_s"])
        self.gassing_follows = -np.expm1(-elapsed_s / [[_GASSING_S], [_SURFACE_CHARGE_S]])
        self.acceptance = np.maximum(traits["acceptance_c_rate"] * (1 - plant.soc), 1e-6)

    def voltage_v(self, c_rate: Floats) -> Floats:
        return self._after(c_rate, c_rate)[0]

    def finish(self, c_rate: Floats, spot_c_rate: Floats) -> Floats:
        plant, traits = self.plant, self.plant.traits
        voltage_v, lost_v, plant.soc, plant.lags, plant.hysteresis, plant.gassed_v = self._after(c_rate, spot_c_rate)
        settled_c = traits["ambient_c"] + traits["heating_k"] * np.abs(lost_v * c_rate)
        plant.temperature_c = settled_c + (plant.temperature_c - settled_c) * np.exp(-self.elapsed_s / _HEATING_S)
        return voltage_v

    def _after(self, c_rate: Floats, spot_c_rate: Floats) -> tuple[Floats, ...]:
        plant, traits = self.plant, self.plant.traits
        charging = np.maximum(c_rate, 0) * (traits["gassing_v"] > 0)
        gassing = charging**3 / (charging**2 + self.acceptance**2)
        moved = (c_rate - gassing) * self.elapsed_s / 3600
        soc = np.where(charging > 0, np.minimum(plant.soc + moved, 1), plant.soc + moved)
        lags = plant.lags + self.follows * (c_rate - gassing - plant.lags)
        hysteresis = plant.hysteresis + (plant.hysteresis - np.sign(moved)) * np.expm1(
            -np.abs(moved) / traits["turning_soc"]
        )
        tafel_v = traits["gassing_v"] * np.log1p(gassing / traits["gassing_c_rate"])
        # A discharge takes the surface charge away within a hundredth of the capacity.
        gassed_v = (plant.gassed_v + self.gassing_follows * (tafel_v - plant.gassed_v)) * np.exp(
            100 * np.minimum(moved, 0)
        )
        knee, (series, series_low, fast, medium, medium_low, slow) = traits["exchange_c_rate"], self.resistances_v
        lost_v = series * spot_c_rate + series_low * knee * np.arcsinh(spot_c_rate / knee)
        lost_v += (
            fast * lags[0] + medium * lags[1] + medium_low * knee / 2 * np.arcsinh(2 * lags[1] / knee) + slow * lags[2]
        )
        place = _place(soc + self.leads[0] * lags[3] + self.leads[1] * lags[4])
        below = self.starts + place.astype(int)
        ocv_v = plant.ocv_v[below] + (plant.ocv_v[below + 1] - plant.ocv_v[below]) * (place % 1)
        rest_v = (
            ocv_v + self.hysteresis_v * hysteresis + (1 - _SURFACE_CHARGE) * gassed_v[0] + _SURFACE_CHARGE * gassed_v[1]
        )
        return rest_v + lost_v + plant.joint_v * plant.capacity * spot_c_rate, lost_v, soc, lags, hysteresis, gassed_v


def _place(soc: Floats) -> Floats:
    return np.minimum(np.maximum((soc - GRID[0]) / (GRID[1] - GRID[0]), 0), len(GRID) - 1.001)
