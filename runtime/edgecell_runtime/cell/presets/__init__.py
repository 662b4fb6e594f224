"""Rough models of a whole chemistry, for a cell of which only the nameplate is known.

benchmarks/build_presets.py makes the files. A saved state belongs to one model, so a released preset must not change.
"""

from pathlib import Path

from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.resizing import check_capacity_ah, resized
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model

CHEMISTRIES = ("lfp", "nmc", "lead-acid")
_OTHER_NAMES = {"lifepo4": "lfp", "ncm": "nmc", "nca": "nmc", "lco": "nmc", "lead_acid": "lead-acid"}


def preset(chemistry: str, capacity_ah: float) -> CellModel:
    """`lfp`, `nmc` (which serves NCA and LCO too) or `lead-acid` (a battery of 12 V), at any capacity."""
    check_capacity_ah(capacity_ah)
    model = load_model(preset_path(chemistry))
    assert isinstance(model, CellModel)
    return resized(model, float(capacity_ah))


def preset_path(chemistry: str) -> Path:
    name = chemistry.strip().lower()
    if (name := _OTHER_NAMES.get(name, name)) not in CHEMISTRIES:
        raise InputError(f"unknown chemistry {chemistry!r}; choose lfp, nmc (also for NCA and LCO) or lead-acid")
    return Path(__file__).with_name(f"{name}.json")
