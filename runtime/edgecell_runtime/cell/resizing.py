"""The same cell in another size, or several in parallel."""

import math
from dataclasses import replace
from typing import TypeVar

from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.scaling import gain_and_shift
from edgecell_runtime.model import Model, family_name

LARGEST_A = (2**31 - 1) / 1e6
_LEAST_CAPACITY_AH = 1e-3  # where 1 uA is C/1000
_Sized = TypeVar("_Sized", bound=Model)


def resized(model: _Sized, capacity_ah: float | None) -> _Sized:
    """A cell model, fitted or quantised, whose voltage at each C-rate is unchanged. None changes nothing."""
    if capacity_ah is None:
        return model
    check_capacity_ah(capacity_ah)
    if family_name(model) != "cell":
        raise InputError(f"only a cell model takes a capacity, not one of kind {family_name(model)!r}")
    factor = capacity_ah / capacity_of(model)
    voltage, current, temperature = model.inputs
    inputs = (voltage, replace(current, low=current.low * factor, high=current.high * factor), temperature)
    if isinstance(model, FixedModel):
        return replace(model, inputs=inputs, tables={**model.tables, **current_tables(capacity_ah)}, model_id=-1)
    assert isinstance(model, CellModel)
    resistances_ohm = {name: table / factor for name, table in model.resistances_ohm.items()}
    return replace(model, inputs=inputs, capacity_ah=capacity_ah, resistances_ohm=resistances_ohm)


def check_capacity_ah(capacity_ah: float) -> None:
    if not 0 < capacity_ah < math.inf:
        raise InputError(f"the capacity must be a positive number of Ah, not {capacity_ah}")


def capacity_of(model: Model) -> float:
    if isinstance(model, FixedModel):
        return 2.0 ** (20 + model.tables["current_shift"]) / model.tables["current_scale"] / 1e6
    assert isinstance(model, CellModel)
    return model.capacity_ah


def current_tables(capacity_ah: float) -> dict[str, int]:
    """The fields of `ec_cell_t` that turn µA into a C-rate."""
    if capacity_ah > LARGEST_A:
        raise InputError(f"at 1C the currents reach {capacity_ah:.0f} A, and current_ua ends at {LARGEST_A:.0f} A")
    if capacity_ah < _LEAST_CAPACITY_AH:
        raise InputError(
            f"a capacity of {capacity_ah * 1000:.3g} mAh is too small to count in whole microamperes; "
            "the core needs 1 mAh"
        )
    scale, shift = gain_and_shift(2**20 / capacity_ah / 1e6)
    return {"current_shift": shift, "current_scale": scale}
