"""A preset from its makers' curves and its settings, which recipes.json holds."""

import functools
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgecell_hil.proving.cells import GRID, of_chemistry
from edgecell_hil.proving.makers import makers_of
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import RESISTANCES, ROOM_TEMPERATURE_C, CellModel, Circuit, Dynamics
from edgecell_runtime.cell.presets import CREDIT, preset
from edgecell_runtime.model import Provenance, Signal
from edgecell_trainer.cell.circuit.assembly import rounded, soc_map_of
from edgecell_trainer.cell.circuit.prior import arrhenius
from edgecell_trainer.cell.circuit.tables import PAIR_KNOTS, SOC_KNOTS
from edgecell_trainer.cell.datasheet.trusting import tuning_of

PATH = Path(__file__).with_name("recipes.json")
ROWS_C = np.linspace(-20, 40, 7)
# The cut-off and the highest charge. No two are alike, as a preset is known by them.
VOLTAGES_V = {
    "nmc": (2.5, 4.25),
    "lfp": (2.0, 3.65),
    "lead-acid": (10.5, 14.8),
    "lco": (2.75, 4.25),
    "lihv": (3.0, 4.4),
}
VOLTAGES_V |= {"sodium-ion": (1.5, 4.1), "lto": (1.5, 2.85)}
_DRAWN_CURVES = 600
_STEEPEST = 0.3  # diffusion acts through the curve's slope, up to this share of the voltage for each capacity


def stored() -> dict[str, dict[str, float]]:
    return json.loads(PATH.read_text(encoding="utf-8"))


@functools.cache
def mean_curve(chemistry: str, without: str | None) -> tuple[Floats, Floats]:
    """The OCV at the knots, and its error, over curves drawn from the makers'.

    Both are taken along SOC, since that is the error which counts.
    """
    random, makers = np.random.default_rng(0), makers_of(chemistry, without)
    drawn = (of_chemistry(random, makers, ROOM_TEMPERATURE_C).ocv_v for _ in range(_DRAWN_CURVES))
    curves_v = np.array([np.interp(SOC_KNOTS, GRID, each) + 1e-6 * SOC_KNOTS for each in drawn])
    levels_v = np.linspace(np.median(curves_v[:, 0]), np.median(curves_v[:, -1]), 4001)
    each_socs = np.array([np.interp(levels_v, curve_v, SOC_KNOTS) for curve_v in curves_v])
    socs = each_socs.mean(axis=0)
    ocv_v = np.interp(SOC_KNOTS, (socs - socs[0]) / (socs[-1] - socs[0]), levels_v)
    sideways = np.interp(ocv_v, levels_v, each_socs.std(axis=0))
    above_v, below_v = (np.interp(SOC_KNOTS + side * sideways, SOC_KNOTS, ocv_v) for side in (1, -1))
    return ocv_v, (above_v - below_v) / 2


@functools.cache
def _blank() -> CellModel:
    return preset("nmc", 1.0)


def built(chemistry: str, settings: Mapping[str, float], without: str | None = None) -> CellModel:
    """A cell of 1 Ah, whose map and notes are yet to be made."""
    s, soc, gasses = settings, PAIR_KNOTS, chemistry == "lead-acid"
    ocv_v, spread_v = mean_curve(chemistry, without)
    colder = arrhenius(s["activation_k"], ROWS_C)[:, None]
    rising = 1 + s["empty_rise"] * np.exp(-soc / 0.12)
    slopes_v = np.minimum(np.gradient(ocv_v, SOC_KNOTS)[::2], _STEEPEST * ocv_v[-1])
    diffusion_v = s["lead_soc"] * slopes_v * colder**0.7 / 2
    resistances_v = {name: s[f"{name}_v"] * rising * colder for name in RESISTANCES}
    resistances_v["series"] = s["series_v"] * rising**0.3 * colder**0.5
    resistances_v["medium"], resistances_v["slow"] = (resistances_v[name] + diffusion_v for name in ("medium", "slow"))
    if gasses:
        resistances_v["medium_low"] = (s["medium_low_v"] + s["gassing_v"] * soc ** s["gassing_power"]) * np.ones(
            colder.shape
        )
    hysteresis_v = (s["hysteresis_v"] + s["empty_hysteresis_v"] * np.exp(-soc / 0.15)) * np.maximum(colder, 1) ** 0.3
    error_v = np.hypot(s["spread"] * spread_v[::2], s["least_error_v"] * np.maximum(colder, 1) ** s["cold_error"])
    return replace(
        _blank(),
        inputs=(
            Signal("voltage_v", "V", *VOLTAGES_V[chemistry]),
            Signal("current_a", "A", -2.0, 1.0),
            Signal("temperature_c", "degC", *ROWS_C[[0, -1]].tolist()),
        ),
        temperatures_c=ROWS_C,
        ocv_v=np.tile(ocv_v.round(4), (len(ROWS_C), 1)),
        resistances_ohm={name: np.minimum(resistances_v[name], 32.0).round(5) for name in RESISTANCES},
        hysteresis_v=hysteresis_v.round(4),
        error_v=error_v.round(5),
        dynamics=Dynamics(knee_c_rate=s["knee_c_rate"], hysteresis_soc=s["hysteresis_soc"], gassing=gasses),
        tuning=tuning_of(s),
    )


def finished(chemistry: str, settings: Mapping[str, float], without: str | None = None) -> CellModel:
    model = built(chemistry, settings, without)
    credits = dict.fromkeys(each.credit for each in makers_of(chemistry, without))
    at_room = Circuit(SOC_KNOTS, np.array([ROOM_TEMPERATURE_C]), rounded(model.ocv_v[:1, :, None]))
    return replace(
        model,
        provenance=Provenance(notes=(CREDIT + "; ".join(credits),)),
        soc_map=soc_map_of(at_room, "ann", 0)[0],
    )
