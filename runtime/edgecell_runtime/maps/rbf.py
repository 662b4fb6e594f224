"""A learned map of Gaussian nodes (Zhang 2018), with a linear term beside them."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, check_shape
from edgecell_runtime.bridge.layout import Function, Layout, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import scaling
from edgecell_runtime.model import Map

# With these counts, an index into any table fits an int of 16 bits.
MOST_NODES, _MOST_SIGNALS = 255, 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Rbf(Map):
    """The parameters act on inputs and outputs whose ranges are scaled to -1..1.

    A node is exp(-sum((sharpness * (input - centre))^2) / 2). A sharpness is 1 / width, so 0 ignores an input.
    """

    kind: ClassVar[str] = "rbf"
    centres: Floats  # (nodes, inputs)
    sharpness: Floats  # (nodes, inputs)
    weights: Floats  # (outputs, nodes)
    slopes: Floats  # (outputs, inputs)
    biases: Floats  # (outputs,)

    def __post_init__(self) -> None:
        nodes = len(self.centres)
        if not (nodes and self.inputs and self.outputs):
            raise InputError("a network needs at least one input, one node and one output")
        check_shape("centres", self.centres, nodes, len(self.inputs))
        check_shape("sharpness", self.sharpness, nodes, len(self.inputs))
        check_shape("weights", self.weights, len(self.outputs), nodes)
        check_shape("slopes", self.slopes, len(self.outputs), len(self.inputs))
        check_shape("biases", self.biases, len(self.outputs))

    def evaluate(self, inputs: ArrayLike) -> Floats:
        low, high, middle, gains, centre, radius = self._ranges
        scaled = (np.minimum(np.maximum(scaling.as_rows(inputs, self.inputs), low), high) - middle) * gains
        active = gaussians(scaled.T, self.centres, self.sharpness).T
        return centre + radius * (active @ self.weights.T + scaled @ self.slopes.T + self.biases)

    @cached_property
    def _ranges(self) -> tuple[Floats, ...]:
        """Kept, because a free run evaluates one row at a time."""
        middle, gains = scaling.centre_and_radius(self.inputs)[0], scaling.gains(self.inputs)
        return *scaling.bounds(self.inputs), middle, gains, *scaling.centre_and_radius(self.outputs)


def gaussians(x: Floats, centres: Floats, sharpness: Floats) -> Floats:
    """Activations (nodes, rows) for `x` (inputs, rows). The square is expanded, so that matrix products do the work."""
    squared = sharpness**2
    exponent = np.hstack([squared * centres, -squared / 2]) @ np.vstack([x, x**2])
    exponent -= (squared * centres**2).sum(axis=1, keepdims=True) / 2
    np.maximum(exponent, -60.0, out=exponent)  # keeps slow subnormal numbers out
    return np.exp(exponent, out=exponent)


def _check_ranges(tables: Tables) -> None:
    """Prove that no input overflows the core: inputs and activations are at most 1, which bounds each sum."""
    terms = np.hstack([np.reshape(tables[name], (tables["outputs"], -1)) for name in ("weights", "slopes", "biases")])
    limits = (np.abs(terms.astype(np.int64)) + 1).sum(axis=1).tolist()
    if max(limits) > scaling.INT32_MAX:
        raise InputError(
            f"an output's sum could reach {max(limits) / scaling.ONE_Q20:.0f}, and its format ends at 2048; "
            "fit again with smaller weights"
        )
    scaling.check_scaling(tables, limits)


def _table(name: str, rows: str, columns: str, bounds: tuple[int, int] | None = None) -> Table:
    return Table(name, "int32_t", f"[{rows}][{columns}], Q20", lambda tables: (tables[rows], tables[columns]), bounds)


MODEL = Rbf
LAYOUT = Layout(
    "ec_rbf_t",
    "ec_rbf.h",
    (
        Function("evaluate", "ec_rbf_evaluate"),
        Scalar("inputs", "int16_t", "number of inputs", (1, _MOST_SIGNALS)),
        Scalar("nodes", "int16_t", "number of Gaussian nodes", (1, MOST_NODES)),
        Scalar("outputs", "int16_t", "number of outputs", (1, _MOST_SIGNALS)),
        scaling.INPUT_SCALING,
        scaling.OUTPUT_SCALING,
        _table("centres", "inputs", "nodes", (-(2**30), 2**30)),
        _table("sharpness", "inputs", "nodes"),
        _table("weights", "outputs", "nodes"),
        _table("slopes", "outputs", "inputs"),
        Table("biases", "int32_t", "[outputs], Q20", lambda tables: (tables["outputs"],)),
    ),
    _check_ranges,
)
