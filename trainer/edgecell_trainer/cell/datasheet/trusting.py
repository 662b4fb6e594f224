"""How far the filter trusts a model whose curve is its own, and whose other tables are mostly a preset's."""

import functools
import json
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import LOADS, CellModel, Tuning
from edgecell_runtime.cell.tuned import USUAL_TRUST

PATH = Path(__file__).with_name("trusting.json")  # benchmarks/tune.py sets it
_TUNING = [each.name for each in fields(Tuning) if each.name != "trust"]


def settings_name(chemistry: str) -> str:
    """Chemistries with a sloping curve share those of `nmc`."""
    return chemistry if chemistry in ("lfp", "lead-acid") else "nmc"


@functools.cache
def settings_for(chemistry: str) -> Mapping[str, float]:
    return json.loads(PATH.read_text(encoding="utf-8"))[settings_name(chemistry)]


def tuning_of(settings: Mapping[str, float]) -> Tuning:
    return Tuning(**{name: settings[name] for name in _TUNING}, trust={name: settings[name] for name in USUAL_TRUST})


def trusted(model: CellModel, sigma_v: Floats, settings: Mapping[str, float]) -> CellModel:
    """`sigma_v` is what the curves leave open at each knot. One cell also differs from the next, and with wear."""
    ocv_v, knots = model.ocv_v[0], model.soc_knots
    above_v, below_v = (np.interp(knots + side * settings["sideways"], knots, ocv_v) for side in (1, -1))
    parts_v = (
        settings["spread"] * sigma_v,
        (above_v - below_v) / 2,
        np.full(len(knots), settings["least_error"] * ocv_v[-1]),
    )
    middle = model.circuit.at(0.5, np.append(model.temperatures_c, model.default_temperature_c))[:, LOADS].sum(axis=1)
    colder = np.maximum(middle[:-1] / middle[-1], 1)
    error_v = np.outer(colder ** settings["cold_error"], np.linalg.norm(parts_v, axis=0)[::2])
    return replace(model, error_v=error_v.round(5), tuning=tuning_of(settings))
