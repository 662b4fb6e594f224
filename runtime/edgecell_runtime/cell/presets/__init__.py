"""Rough models of a whole chemistry, for a cell of which only the nameplate is known.

benchmarks/tune.py makes the files. A saved state belongs to one model, so a preset that changes goes to retired/.
"""

from pathlib import Path

from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.resizing import check_capacity_ah, resized
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.model import Model

CHEMISTRIES = ("lfp", "nmc", "lco", "lihv", "sodium-ion", "lto", "lead-acid")
CREDIT = "the preset is built from data of "  # how a preset's one note begins
_OTHER_NAMES = {
    "lifepo4": "lfp",
    "ncm": "nmc",
    "nca": "nmc",
    "lipo": "lco",
    "na-ion": "sodium-ion",
    "sodium": "sodium-ion",
}


def preset(chemistry: str, capacity_ah: float) -> CellModel:
    """One of `CHEMISTRIES`, at any capacity. `nmc` serves NCA too, and `lead-acid` is a battery of 12 V."""
    check_capacity_ah(capacity_ah)
    model = load_model(preset_path(chemistry))
    assert isinstance(model, CellModel)
    return resized(model, float(capacity_ah))


def chemistry_of(model: Model) -> str | None:
    """Of a preset, of any version and capacity and on either backend. A fitted model has none."""
    notes = model.provenance.notes
    if model.provenance.training_files or len(notes) != 1 or not notes[0].startswith(CREDIT):
        return None
    return next((each for each in CHEMISTRIES if load_model(preset_path(each)).inputs[0] == model.inputs[0]), None)


def preset_path(chemistry: str) -> Path:
    name = chemistry.strip().lower().replace("_", "-")
    if (name := _OTHER_NAMES.get(name, name)) not in CHEMISTRIES:
        raise InputError(f"unknown chemistry {chemistry!r}; choose {', '.join(CHEMISTRIES)}")
    return Path(__file__).with_name(f"{name}.json")
