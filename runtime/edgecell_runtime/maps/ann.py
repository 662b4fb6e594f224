"""A learned map with one hidden layer of tanh units (Jamlouie 2018)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, check_shape
from edgecell_runtime.bridge.layout import Function, Layout, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import scaling
from edgecell_runtime.model import Map

# The core indexes its tables with an int, which may have 16 bits.
_MOST_ENTRIES = 2**15 - 1
_COUNT = (1, 4096)
# Times 1 in Q16, such a weight still fits 32 bits.
WEIGHT_LIMIT = 2**15 - 1
SHIFT_LIMIT = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Ann(Map):
    """The weights act on inputs and outputs whose ranges are scaled to -1..1."""

    kind: ClassVar[str] = "ann"
    hidden_weights: Floats  # (units, inputs)
    hidden_biases: Floats  # (units,)
    output_weights: Floats  # (outputs, units)
    output_biases: Floats  # (outputs,)

    def __post_init__(self) -> None:
        units = self.hidden_biases.size
        if not (units and self.inputs and self.outputs):
            raise InputError("a network needs at least one input, one unit and one output")
        check_shape("hidden_weights", self.hidden_weights, units, len(self.inputs))
        check_shape("hidden_biases", self.hidden_biases, units)
        check_shape("output_weights", self.output_weights, len(self.outputs), units)
        check_shape("output_biases", self.output_biases, len(self.outputs))

    def evaluate(self, inputs: ArrayLike) -> Floats:
        scaled = scaling.normalise(scaling.as_rows(inputs, self.inputs), self.inputs)
        hidden = np.tanh(scaled @ self.hidden_weights.T + self.hidden_biases)
        return scaling.denormalise(hidden @ self.output_weights.T + self.output_biases, self.outputs)


def _check_ranges(tables: Tables) -> None:
    """Prove that no input overflows the core: inputs and activations are at most 1, which bounds each sum."""
    if tables["units"] * max(tables["inputs"], tables["outputs"]) > _MOST_ENTRIES:
        raise InputError(f"a layer has more than {_MOST_ENTRIES} weights; fit fewer units")
    _sum_limits(tables, "hidden", np.reshape(tables["hidden_weights"], (-1, tables["units"])).T.tolist())
    weights = np.reshape(tables["output_weights"], (-1, tables["units"])).tolist()
    scaling.check_scaling(tables, _sum_limits(tables, "output", weights))


def _sum_limits(tables: Tables, layer: str, weights: list[list[int]]) -> list[int]:
    limits = [
        abs(bias) + sum((abs(weight) << 16 >> shift) + 1 for weight in row)
        for row, shift, bias in zip(weights, tables[f"{layer}_shifts"], tables[f"{layer}_biases"], strict=True)
    ]
    if max(limits) > scaling.INT32_MAX:
        raise InputError(
            f"a sum in the {layer} layer could reach {max(limits) / scaling.ONE_Q20:.0f}, and its format "
            "ends at 2048; fit again with smaller weights"
        )
    return limits


def _layer(name: str, count: str, shape: tuple[str, str]) -> tuple[Table, ...]:
    return (
        Table(
            f"{name}_weights",
            "int16_t",
            f"[{shape[0]}][{shape[1]}], Q(4 + shift)",
            lambda tables: (tables[shape[0]], tables[shape[1]]),
            (-WEIGHT_LIMIT, WEIGHT_LIMIT),
        ),
        Table(f"{name}_shifts", "int16_t", f"[{count}], bits", lambda t: (t[count],), (0, SHIFT_LIMIT)),
        Table(f"{name}_biases", "int32_t", f"[{count}], Q20", lambda t: (t[count],)),
    )


MODEL = Ann
LAYOUT = Layout(
    "ec_ann_t",
    "ec_ann.h",
    (
        Function("evaluate", "ec_ann_evaluate"),
        Scalar("inputs", "int16_t", "number of inputs", _COUNT),
        Scalar("units", "int16_t", "number of tanh units", _COUNT),
        Scalar("outputs", "int16_t", "number of outputs", _COUNT),
        scaling.INPUT_SCALING,
        scaling.OUTPUT_SCALING,
        *_layer("hidden", "units", ("inputs", "units")),
        *_layer("output", "outputs", ("outputs", "units")),
    ),
    _check_ranges,
)
