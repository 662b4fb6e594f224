"""Check a written ONNX file with onnxruntime."""

import importlib.util

import numpy as np

from edgecell_export.family import Deviation, deviation, span
from edgecell_export.graph import Graph
from edgecell_runtime.bridge.onnx_graph import OnnxGraph

_LIMIT = 1e-4  # of an output's range


def onnx_deviations(graph: Graph, content: bytes) -> list[Deviation]:
    """What onnxruntime makes of the file, against float. Empty where onnxruntime is not installed."""
    if importlib.util.find_spec("onnxruntime") is None:
        return []
    probes = graph.probes.astype(np.float32).astype(np.float64)
    errors = OnnxGraph(content)(probes) - graph.reference(probes)
    return [
        deviation("onnx", signal.name, column, _LIMIT * span(signal))
        for signal, column in zip(graph.outputs, errors.T, strict=True)
    ]
