"""The `onnx` backend: run an exported graph with onnxruntime."""

from collections.abc import Callable

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError

# A model's exported graph, which then does the work of its float arithmetic.
Graph = Callable[[Floats], Floats]


class OnnxGraph:
    """Rows of inputs to rows of outputs, in the signals' units. A row that holds NaN gives NaN."""

    def __init__(self, content: bytes) -> None:
        try:
            import onnxruntime
        except ImportError as error:
            raise InputError("the onnx backend needs onnxruntime; install it, or use float or fixed") from error
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # the graphs are too small to gain from more
        self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])

    def __call__(self, rows: Floats) -> Floats:
        with np.errstate(over="ignore"):
            outputs = self._session.run(None, {"inputs": rows.astype(np.float32)})[0]
        return np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, outputs.astype(np.float64))
