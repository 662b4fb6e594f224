"""Export a network of Gaussian nodes."""

import math

import numpy as np

from edgecell_export.graph import Nodes
from edgecell_export.maps.family import map_family
from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.maps.rbf import Rbf
from edgecell_runtime.maps.scaling import ONE_Q20


def _tables(model: Rbf) -> Tables:
    return {
        "nodes": len(model.centres),
        "centres": _q20(model.centres.T),
        "sharpness": _q20(model.sharpness.T / math.sqrt(2)),
        "weights": _q20(model.weights),
        "slopes": _q20(model.slopes),
        "biases": _q20(model.biases),
    }


def _q20(values: Floats) -> list[int]:
    return [round(value) for value in (values.clip(-1e9, 1e9) * ONE_Q20).ravel().tolist()]


def _nodes(model: Rbf, nodes: Nodes, inputs: str) -> str:
    offsets = nodes.add("Sub", nodes.add("Unsqueeze", inputs, np.array([1])), model.centres)
    squares = nodes.add("ReduceSumSquare", nodes.add("Mul", offsets, model.sharpness), axes=[2], keepdims=0)
    active = nodes.add("Exp", nodes.add("Mul", squares, np.array(-0.5)))
    linear = nodes.add("Gemm", inputs, model.slopes.T, model.biases)
    return nodes.add("Add", nodes.add("MatMul", active, model.weights.T), linear)


FAMILY = map_family(_tables, _nodes)
