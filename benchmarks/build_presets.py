"""Blend fitted cells into the presets: `python benchmarks/build_presets.py [--save]`.

Only sets whose licence allows it take part, and only their `fit` files. `--save` renews the runtime's files.
"""

import functools
import sys
from dataclasses import dataclass, replace

import numpy as np
from soc_cases import A123, DATA, LG

import edgecell
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import (
    ERROR,
    HYSTERESIS,
    LOADS,
    OCV,
    RESISTANCES,
    ROOM_TEMPERATURE_C,
    CellModel,
    Circuit,
    Tuning,
)
from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.model import Provenance, Signal
from edgecell_trainer.cell.circuit.assembly import rounded, soc_map_of
from edgecell_trainer.cell.circuit.prior import arrhenius
from edgecell_trainer.cell.circuit.tables import SOC_KNOTS

ROWS_C = np.linspace(-20, 40, 7)
CREDITS = {
    "LG": LG.credit.removeprefix("fitted to data of "),
    "A123": A123.credit.removeprefix("fitted to data of "),
    "leaf": "Wiggins, Allu and Wang, doi:10.5281/zenodo.2580327, MIT",
    "enertech": "Ai et al., doi:10.1149/2.0122001JES, through PyBaMM, BSD-3-Clause",
    "lfp_plateau": "Tao et al., LFP-SOC-Estimation-Fisher-Information-Fusion, MIT",
    "lead_acid": "Sulzer et al., arXiv:1902.01771, BSD-3-Clause",
}
# The curve's error is the same in every cycle, so a whole cycle is worth only a few readings.
TUNING = Tuning(offset_sigma_c_rate=0.007, capacity_sigma=0.05, error_time_s=10000.0, error_soc=2.0, load_error=0.1)
LEAST_SIDEWAYS = 0.03  # how far, in SOC, another maker's curve lies from ours, away from its ends


@dataclass(frozen=True)
class Recipe:
    """So few cells show too little of how makers differ, so the least differences are stated."""

    shares: dict[str, float]
    voltages_v: tuple[float, float]  # from the cut-off to the highest charge
    least_error_v: float
    most_hysteresis_v: float
    activation_k: float  # of the resistances, as in Arrhenius's law
    sigma_scale: float


RECIPES = {
    # Layered nickel oxides, as in the LG cell, are by far the most common kind.
    "nmc": Recipe({"LG": 0.7, "leaf": 0.15, "enertech": 0.15}, (2.5, 4.25), 0.015, 0.02, 3000, 1.5),
    "lfp": Recipe({"A123": 0.5, "lfp_plateau": 0.5}, (2.0, 3.65), 0.025, 0.025, 3000, 2.0),
    "lead-acid": Recipe({"lead_acid": 1.0}, (10.5, 14.8), 0.12, 0.05, 1500, 1.5),
}


@functools.cache
def fitted(name: str) -> CellModel:
    if name in ("LG", "A123"):
        return edgecell.fit_cell((LG if name == "LG" else A123).fit_logs())
    paths = (DATA / name).glob("*.csv") if name == "enertech" else (DATA / "more_cells" / name).glob("fit/*")
    return edgecell.fit_cell([edgecell.read_log(path) for path in sorted(paths)])


def mean_curve(curves_v: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The OCV at the knots, and its error. Both are taken along SOC, which is the error that counts."""
    levels_v = np.linspace(shares @ curves_v[:, 0], shares @ curves_v[:, -1], 2001)
    each_socs = np.array([np.interp(levels_v, curve_v, SOC_KNOTS) for curve_v in curves_v])
    socs = shares @ each_socs
    ocv_v = np.interp(SOC_KNOTS, (socs - socs[0]) / (socs[-1] - socs[0]), levels_v)
    least = LEAST_SIDEWAYS * np.minimum(4 * np.minimum(1 - SOC_KNOTS, SOC_KNOTS + 0.05), 1)
    sideways = np.sqrt(np.interp(ocv_v, levels_v, shares @ (each_socs - socs) ** 2) + least**2)
    above_v, below_v = (np.interp(SOC_KNOTS + side * sideways, SOC_KNOTS, ocv_v) for side in (1, -1))
    return ocv_v, (above_v - below_v) / 2


def steepened(curves_v: Floats) -> Floats:
    """Rising everywhere, and near empty no flatter than on the whole. Cells that aged between tests blur the knee."""
    slopes = np.diff(curves_v) / np.diff(SOC_KNOTS)
    slopes = np.maximum(slopes, np.where(SOC_KNOTS[:-1] < 0.1, np.median(slopes, axis=1, keepdims=True), 1e-3))
    below_full_v = np.cumsum((slopes * np.diff(SOC_KNOTS))[:, ::-1], axis=1)[:, ::-1]
    return curves_v[:, -1:] - np.pad(below_full_v, ((0, 0), (0, 1)))


def built(chemistry: str, without: str | None = None) -> CellModel:
    """A cell of 1 Ah."""
    recipe = RECIPES[chemistry]
    names = [name for name in recipe.shares if name != without]
    shares = np.array([recipe.shares[name] for name in names]) / sum(recipe.shares[name] for name in names)
    tables = np.array([fitted(name).circuit.at(SOC_KNOTS, ROOM_TEMPERATURE_C) for name in names])
    # Each cell keeps its voltage after a discharge, which is the side that its logs know best.
    hysteresis_v = np.minimum(shares @ tables[..., HYSTERESIS], recipe.most_hysteresis_v)
    ocv_v, spread_v = mean_curve(steepened(tables[..., OCV] - tables[..., HYSTERESIS] + hysteresis_v), shares)
    error_v = np.sqrt(shares @ tables[..., ERROR] ** 2 + spread_v**2 + recipe.least_error_v**2)
    colder = arrhenius(recipe.activation_k, ROWS_C)[:, None]
    resistances = np.einsum("c,ckr->rk", shares, tables[:, ::2, LOADS])[:, None] * colder
    first = fitted(names[0])
    return replace(
        first,
        inputs=(
            Signal("voltage_v", "V", *recipe.voltages_v),
            Signal("current_a", "A", -2.0, 1.0),
            Signal("temperature_c", "degC", *ROWS_C[[0, -1]].tolist()),
        ),
        provenance=Provenance(notes=("the preset is built from data of " + "; ".join(map(CREDITS.get, names)),)),
        capacity_ah=1.0,
        temperatures_c=ROWS_C,
        ocv_v=np.tile(ocv_v.round(4), (len(ROWS_C), 1)),
        resistances_ohm=dict(zip(RESISTANCES, rounded(np.minimum(resistances, 32.0)), strict=True)),
        hysteresis_v=np.tile(hysteresis_v[::2].round(4), (len(ROWS_C), 1)),
        error_v=(error_v[::2] * np.maximum(colder, 1) ** 0.25).round(4),
        dynamics=replace(first.dynamics, hysteresis_soc=0.04),
        tuning=replace(TUNING, sigma_scale=recipe.sigma_scale),
        soc_map=soc_map_of(Circuit(SOC_KNOTS, np.array([ROOM_TEMPERATURE_C]), ocv_v[None, :, None]), "ann", 0)[0],
    )


if __name__ == "__main__":
    for chemistry in RECIPES:
        model = built(chemistry)
        print(f"{chemistry}: {model.ocv(0.5, ROOM_TEMPERATURE_C):.3f} V at half charge")
        if "--save" in sys.argv:
            edgecell.save_model(model, preset_path(chemistry))
