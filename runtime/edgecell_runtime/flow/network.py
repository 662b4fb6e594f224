"""The small RBF networks in a flow model. core/flow/ec_network.c is the integer twin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, check_shape
from edgecell_runtime.errors import InputError

SOC, CURRENT, FLOW, EDGE, SIZE = range(5)
NODE_INPUTS, INPUTS = 3, 5  # the nodes see the first three
MOST_NODES = 8
LEAST_SOC, LEAST_SHARE = 2.0**-7, 2.0**-7
OUTPUT_LIMIT = 8.0


@dataclass(frozen=True, eq=False)
class Network:
    """Gaussian nodes beside a linear term. With logarithms for inputs, that term is a power law beyond the logs."""

    current_a: float  # these two scale the inputs
    flow_l_s: float
    centres: Floats  # (nodes, 3)
    sharpness: Floats  # 1 / (width * sqrt(2)); a node does not see an input for which this is 0
    weights: Floats
    slopes: Floats  # (5,)
    bias: float

    def __post_init__(self) -> None:
        nodes = np.size(self.weights)
        if nodes > MOST_NODES or not min(self.current_a, self.flow_l_s) > 0:
            raise InputError(f"a flow model's network has up to {MOST_NODES} nodes, and positive scales")
        for name in ("centres", "sharpness"):
            if not nodes and not np.size(getattr(self, name)):  # JSON keeps no shape for an empty table
                object.__setattr__(self, name, np.empty((0, NODE_INPUTS)))
            check_shape(name, getattr(self, name), nodes, NODE_INPUTS)
        check_shape("weights", self.weights, nodes)
        check_shape("slopes", self.slopes, INPUTS)

    def inputs(self, soc: ArrayLike, current_a: ArrayLike, flow_l_s: ArrayLike) -> Floats:
        return inputs_of(soc, np.divide(current_a, self.current_a), np.divide(flow_l_s, self.flow_l_s))

    def output(self, inputs: Floats, learned: Floats | float = 0.0) -> Floats:
        """`learned` is added to the nodes' weights."""
        total = (
            self.bias + inputs @ self.slopes + nodes_at(inputs, self.centres, self.sharpness) @ (self.weights + learned)
        )
        return np.clip(total, -OUTPUT_LIMIT, OUTPUT_LIMIT)


def inputs_of(soc: ArrayLike, current: ArrayLike, flow: ArrayLike) -> Floats:
    """For a current and a flow that are shares of the largest. The last axis is `SOC` to `SIZE`."""
    x, current = np.clip(soc, LEAST_SOC, 1 - LEAST_SOC), np.clip(current, -2, 2)
    flow, size = (np.log(np.clip(each, LEAST_SHARE, 2)) for each in (flow, np.abs(current)))
    return np.stack(np.broadcast_arrays(2 * x - 1, current, flow, -np.log(4 * x * (1 - x)), size), axis=-1)


def nodes_at(inputs: Floats, centres: Floats, sharpness: Floats) -> Floats:
    return np.exp(-(((inputs[..., None, :NODE_INPUTS] - centres) * sharpness) ** 2).sum(axis=-1))
