"""Evaluate a learned map of any kind, in float or through the integer core."""

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge import native
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.scaling import as_rows, to_integers
from edgecell_runtime.model import MAP_KINDS, Map, Model, family_name


def evaluate(model: Model, inputs: ArrayLike) -> Floats:
    """Outputs (rows, outputs) for inputs (rows, inputs), in the signals' units.

    Inputs are clamped to their trained range. A row that holds NaN gives NaN.
    """
    if isinstance(model, Map):
        return model.evaluate(inputs)
    if not isinstance(model, FixedModel) or model.family not in MAP_KINDS:
        kind = family_name(model)
        raise InputError(f"a model of kind {kind!r} is not a map; give one of kind {' or '.join(MAP_KINDS)}")
    rows = as_rows(inputs, model.inputs)
    missing = np.isnan(rows)
    integers = evaluate_integers(model, to_integers(np.where(missing, 0.0, rows), model.input_scales))
    return np.where(missing.any(axis=1, keepdims=True), np.nan, integers / np.array(model.output_scales))


def evaluate_integers(model: FixedModel, inputs: Ints) -> Ints:
    """What the chip computes from these int32 inputs, bit for bit."""
    counts = (model.tables["inputs"], model.tables["outputs"])
    if counts != (len(model.inputs), len(model.outputs)) or inputs.shape[1:] != counts[:1]:
        raise InputError(f"the model's tables take {counts[0]} inputs and give {counts[1]}; export it again")
    outputs = np.empty((len(inputs), counts[1]), np.int32)
    struct = native.struct_of(model.family, model.tables)
    rows = np.ascontiguousarray(inputs, np.int32)
    native.call("ec_host_map", struct, len(rows), rows, counts[0], outputs, counts[1])
    return outputs
