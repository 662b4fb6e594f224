"""The presets of an earlier release. They recognise the states that were saved on them, and serve fits as priors."""

from dataclasses import replace
from pathlib import Path

from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import chemistry_of, preset_path
from edgecell_runtime.cell.resizing import capacity_of, current_tables, resized
from edgecell_runtime.cell.tables import cell_tables
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.model import Model

_SERVED_BY = {"lfp": "lfp", "nmc": "nmc", "lco": "nmc", "lead-acid": "lead-acid"}


def prior_of(chemistry: str) -> CellModel:
    """What a fit believes of a cell of 1 Ah before it has seen the logs.

    A retired preset's tables are means of fitted cells, while today's are tuned for the filter and make a poorer prior.
    """
    path = Path(__file__).with_name(preset_path(chemistry).name)
    model = load_model(path if path.exists() else preset_path(chemistry))
    assert isinstance(model, CellModel)
    return model


def retired_like(model: Model) -> list[Model]:
    """The retired preset that this one replaces, at its capacity and on its backend. Any other model has none.

    Resizing before or after quantising rounds differently, so there may be two.
    """
    if (chemistry := _SERVED_BY.get(chemistry_of(model) or "")) is None:
        return []
    old = load_model(Path(__file__).with_name(f"{chemistry}.json"))
    old = resized(
        old, model.inputs[1].high / old.inputs[1].high if isinstance(model, FixedModel) else capacity_of(model)
    )
    if not isinstance(model, FixedModel):
        return [old]
    fixed = load_model(Path(__file__).with_name(f"{chemistry}.fixed.json"))
    assert isinstance(old, CellModel) and isinstance(fixed, FixedModel)
    both = (cell_tables(old, fixed.tables["soc_map"]), {**fixed.tables, **current_tables(old.capacity_ah)})
    return [replace(fixed, tables=each, model_id=-1) for each in both]
