"""Export a tanh network."""

import numpy as np

from edgecell_export.graph import Nodes
from edgecell_export.maps.family import map_family
from edgecell_export.maps.rounding import round_together
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.ann import SHIFT_LIMIT, WEIGHT_LIMIT, Ann
from edgecell_runtime.maps.scaling import INT32_MAX, ONE_Q20

_SAMPLE_ROWS = 4000
# Rounding n parameters together takes time in n^3, so a larger layer is rounded in groups of rows.
_GROUP_PARAMETERS = 600


def _tables(model: Ann) -> Tables:
    inputs = np.random.default_rng(0).uniform(-1.1, 1.1, (_SAMPLE_ROWS, len(model.inputs))).clip(-1, 1)
    active = np.tanh(inputs @ model.hidden_weights.T + model.hidden_biases)
    outputs = len(model.outputs)
    hidden_weights, hidden_shifts, hidden_biases = _layer(
        "hidden", model.hidden_weights, model.hidden_biases, inputs, 1 - active**2, model.output_weights
    )
    output_weights, output_shifts, output_biases = _layer(
        "output", model.output_weights, model.output_biases, active, np.ones((1, outputs)), np.eye(outputs)
    )
    return {
        "units": len(model.hidden_biases),
        "hidden_weights": hidden_weights.T.ravel().tolist(),
        "hidden_shifts": hidden_shifts.tolist(),
        "hidden_biases": hidden_biases.tolist(),
        "output_weights": output_weights.ravel().tolist(),
        "output_shifts": output_shifts.tolist(),
        "output_biases": output_biases.tolist(),
    }


def _layer(
    name: str, weights: Floats, biases: Floats, inputs: Floats, slopes: Floats, onward: Floats
) -> tuple[Ints, Ints, Ints]:
    """Weights in Q(4 + shift), each row with the largest shift that fits 16 bits; shifts; biases in Q20.

    On the sample `inputs`, the layer's sums reach the outputs through `slopes` and then `onward`.
    """
    largest = max(np.abs(weights).max(), np.abs(biases).max())
    if largest > WEIGHT_LIMIT / 16:
        raise InputError(
            f"the {name} layer has a weight of {largest:.4g}, and its format ends at 2048; "
            "fit again with smaller weights"
        )
    fits = np.abs(weights).max(axis=1)[:, None] * 2.0 ** (4 + np.arange(SHIFT_LIMIT + 1)) <= WEIGHT_LIMIT
    shifts = fits.sum(axis=1) - 1
    # A column for each row of the layer, so that the fine biases come last.
    values = np.vstack([weights.T, biases])
    steps, limits = np.empty_like(values), np.empty_like(values)
    steps[:-1], limits[:-1] = 0.5 ** (4 + shifts), WEIGHT_LIMIT
    steps[-1], limits[-1] = 1 / ONE_Q20, INT32_MAX
    terms = np.column_stack([inputs, np.ones(len(inputs))])
    counts = np.empty(values.shape, np.int64)
    size = max(_GROUP_PARAMETERS // len(values), 1)
    for first in range(0, len(biases), size):
        group = np.s_[:, first : first + size]
        jacobian = (terms[:, :, None] * slopes[group][:, None, :]).reshape(len(terms), -1)
        gram = jacobian.T @ jacobian * np.tile(onward[group].T @ onward[group], (len(values), len(values)))
        rounded = round_together(values[group].ravel(), steps[group].ravel(), limits[group].ravel(), gram)
        counts[group] = rounded.reshape(len(values), -1)
    return counts[:-1].T, shifts, counts[-1]


def _nodes(model: Ann, nodes: Nodes, inputs: str) -> str:
    hidden = nodes.add("Tanh", nodes.add("Gemm", inputs, model.hidden_weights.T, model.hidden_biases))
    return nodes.add("Gemm", hidden, model.output_weights.T, model.output_biases)


FAMILY = map_family(_tables, _nodes)
