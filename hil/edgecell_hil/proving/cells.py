"""Draw a cell: one of a chemistry's many makes, or one that a given model would have been fitted to.

Currents are C-rates of the cell's own capacity, so a resistance is in volts at 1C.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from edgecell_hil.proving.makers import Maker
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, OCV, CellModel

GRID = np.linspace(-0.1, 1.05, 461)  # an electrode's surface runs beyond empty and full
_SOC = GRID.clip(0, 1)


@dataclass(frozen=True)
class Kind:
    """The ranges from which a chemistry's cells are drawn."""

    drop_v: tuple[float, float]  # the whole overpotential at a steady 1C, at room temperature
    hysteresis_v: tuple[float, float]
    empty_hysteresis_v: tuple[float, float]  # more of it near empty, as silicon gives
    shift_v: float  # the sigma of the curve's level,
    ripple_v: float  # and of its shape
    activation_k: tuple[float, float]
    empty_v: tuple[float, float]
    charger_v: tuple[float, float] | None  # None where the charger's voltage is what defines full
    gasses: bool = False


KINDS = {
    "nmc": Kind((0.08, 0.32), (0.002, 0.012), (0.002, 0.05), 0.004, 0.008, (2000, 4200), (2.6, 3.1), None),
    "lfp": Kind((0.07, 0.3), (0.008, 0.024), (0.004, 0.03), 0.004, 0.003, (2200, 4500), (2.4, 2.9), (3.45, 3.65)),
    "lco": Kind((0.06, 0.3), (0.002, 0.012), (0.002, 0.03), 0.006, 0.01, (2000, 4200), (2.75, 3.2), None),
    "lihv": Kind((0.03, 0.25), (0.002, 0.012), (0.002, 0.03), 0.008, 0.012, (2000, 4200), (2.9, 3.3), None),
    "sodium-ion": Kind((0.12, 0.45), (0.005, 0.03), (0.01, 0.1), 0.015, 0.03, (1500, 3500), (1.5, 2.0), None),
    "lto": Kind((0.03, 0.15), (0.002, 0.01), (0.002, 0.02), 0.02, 0.015, (1500, 3500), (1.6, 1.9), (2.65, 2.82)),
    "lead-acid": Kind(
        (0.8, 4.0), (0.01, 0.05), (0.005, 0.02), 0.1, 0.12, (800, 2200), (10.5, 11.3), (14.1, 14.7), True
    ),
}


@dataclass(frozen=True, eq=False)
class Cell:
    make: str
    ocv_v: Floats  # this and the next two over GRID, at the ambient temperature
    hysteresis_v: Floats
    resistances_v: Floats  # a column for each of the model's `RESISTANCES`
    time_constants_s: Floats  # of three branches, and then of two modes of diffusion
    leads: Floats  # how far each mode puts the surface's SOC ahead at 1C
    exchange_c_rate: float  # where charge transfer bends
    turning_soc: float  # the charge over which hysteresis turns
    activation_k: float
    heating_k: float  # its rise in temperature for a volt lost at 1C
    empty_v: float
    charger_v: float
    acceptance_c_rate: float  # of a cell that gasses: the current that it can store, for each capacity of room
    gassing_v: float  # Tafel's slope; 0 for a cell that does not gas
    gassing_c_rate: float


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def of_chemistry(random: Generator, makers: Sequence[Maker], ambient_c: float) -> Cell:
    """Mostly one maker's curve, with a part of another's, its steps moved, and its own ends."""
    kind, shares = KINDS[makers[0].chemistry], np.array([each.share for each in makers])
    first, second = (makers[i] for i in random.choice(len(makers), 2, p=shares / shares.sum()))
    empty = max(random.uniform(-0.03, 0.04), 0)
    soc = empty + (1 - empty) * np.maximum.accumulate(_SOC + 0.12 * _SOC * (1 - _SOC) * _wander(random, 0.3)).clip(0, 1)
    part = random.uniform(0, 0.3)
    ocv_v = (1 - part) * np.interp(soc, first.soc, first.ocv_v) + part * np.interp(soc, second.soc, second.ocv_v)
    ocv_v += kind.shift_v * random.normal() + kind.ripple_v * _wander(random, 0.6) * np.minimum(1.3 - _SOC, 1)
    activation_k = random.uniform(*kind.activation_k)
    colder = np.exp(activation_k * (1 / (ambient_c + 273.15) - 1 / 298.15))
    # Ohmic loss, charge transfer, three branches, and diffusion, which takes the place of some of the slower ones.
    parts = random.dirichlet([7, 3, 3.5, 2.5, 2, 2]) * log_uniform(random, *kind.drop_v)
    rising = 1 + random.uniform(0.5, 4) * np.exp(-_SOC / random.uniform(0.05, 0.2)) + 0.15 * _wander(random, 0.3)
    resistances_v = parts * colder ** np.array([0.5, 1.3, 1, 1, 1, 1]) * rising[:, None] ** [0.3, 1, 1, 1, 1, 1]
    hysteresis_v = log_uniform(random, *kind.hysteresis_v) * max(colder, 1) ** 0.3
    hysteresis_v += log_uniform(random, *kind.empty_hysteresis_v) * np.exp(-_SOC / 0.15)
    lead = log_uniform(random, 0.01, 0.07) * colder**0.7 * (6 if kind.gasses else 1)
    stops_short_v = random.choice([0.012, -0.05, -0.1], p=[0.75, 0.15, 0.1])
    return Cell(
        make=first.name,
        ocv_v=_continued(ocv_v, kind.gasses),
        hysteresis_v=hysteresis_v * np.ones(len(GRID)),
        resistances_v=resistances_v,
        time_constants_s=np.array([log_uniform(random, low, 6 * low) for low in (4, 50, 700, 60, 600)]),
        leads=lead * random.dirichlet([2, 2]),
        exchange_c_rate=log_uniform(random, 0.2, 1.5) / colder**0.7 / (5 if kind.gasses else 1),
        turning_soc=log_uniform(random, 0.01, 0.12),
        activation_k=activation_k,
        empty_v=random.uniform(*kind.empty_v),
        charger_v=random.uniform(*kind.charger_v) if kind.charger_v else ocv_v[-1] + stops_short_v,
        **_heat_and_gas(random, kind.gasses),
    )


def like_model(random: Generator, model: CellModel, ambient_c: float, health: float) -> Cell:
    """The model's tables, as far off as its own error says, worn to this health, and with physics that it lacks."""
    columns, gasses = model.circuit.at(_SOC, np.full(len(GRID), ambient_c)), model.dynamics.gassing
    ocv_v = columns[:, OCV] + 0.5 * columns[:, ERROR] * _wander(random, 0.15)
    resistances_v = columns[:, LOADS] * random.lognormal(0.08, 0.12) * random.lognormal(0, 0.1, 6)
    # Wear raises the resistance, most of all near empty, and bends the curve.
    wear = max(1 - health, 0)
    resistances_v *= (1 + wear * random.uniform(0, 10) * np.exp(-_SOC / 0.3))[:, None]
    ocv_v += wear * 0.03 * ocv_v[-1] * np.sin(np.pi * _SOC) * _wander(random, 0.4)
    resistances_v[:, 4] *= not gasses  # the plant has its own resistance to charge
    low_v, high_v = model.inputs[0].low, model.inputs[0].high
    return Cell(
        make="the model's",
        ocv_v=_continued(ocv_v, gasses),
        hysteresis_v=columns[:, HYSTERESIS] * random.lognormal(0, 0.15),
        resistances_v=resistances_v,
        time_constants_s=np.array([*model.dynamics.time_constants_s, 150, 1500]) * random.lognormal(0, 0.25, 5),
        leads=log_uniform(random, 0.001, 0.015) * random.dirichlet([2, 2]),
        exchange_c_rate=model.dynamics.knee_c_rate * random.uniform(0.3, 0.6),
        turning_soc=model.dynamics.hysteresis_soc * random.lognormal(0, 0.4),
        activation_k=random.uniform(2000, 4000),
        empty_v=max(low_v, ocv_v[0] - 0.15 * (high_v - low_v)),
        charger_v=max(high_v - 0.4, ocv_v[-1] + 1.2) if gasses else ocv_v[-1] + columns[-1, HYSTERESIS] + 0.005,
        **_heat_and_gas(random, gasses),
    )


def _heat_and_gas(random: Generator, gasses: bool) -> dict[str, float]:
    return {
        "heating_k": log_uniform(random, 8, 40) / (6 if gasses else 1),
        "acceptance_c_rate": log_uniform(random, 0.9, 3.0),
        "gassing_v": random.uniform(0.4, 0.65) * gasses,
        "gassing_c_rate": log_uniform(random, 0.0005, 0.003),
    }


def _wander(random: Generator, length: float) -> Floats:
    """A smooth curve over GRID with a sigma of 1, which forgets itself over about this much SOC."""
    waves = np.cos(np.outer(_SOC, random.normal(0, 1 / length, 8)) + random.uniform(0, 2 * np.pi, 8))
    return waves.sum(axis=1) / 2


def _continued(ocv_v: Floats, gasses: bool) -> Floats:
    """Never falling, and steep beyond both ends."""
    rising_v = np.maximum.accumulate(ocv_v)
    return rising_v + rising_v[-1] * (2.5 * np.minimum(GRID, 0) + (0.3 if gasses else 2.0) * np.maximum(GRID - 1, 0))
