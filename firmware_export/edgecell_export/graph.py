"""A model as a graph of ONNX operators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.arrays import Floats
from edgecell_runtime.model import Signal


class Nodes:
    """A graph under construction. The last node gives its output."""

    INPUT, OUTPUT = "inputs", "outputs"

    def __init__(self) -> None:
        self.steps: list[tuple[str, list[str], dict[str, object]]] = []
        self.constants: dict[str, NDArray[np.generic]] = {}

    def add(self, operator: str, *operands: str | float | NDArray[np.generic], **attributes: object) -> str:
        """Apply an ONNX operator to earlier results and to constants. Returns the result's name."""
        names = [value if isinstance(value, str) else self._constant(np.asarray(value)) for value in operands]
        self.steps.append((operator, names, attributes))
        return f"value_{len(self.steps)}"

    def _constant(self, values: NDArray[np.generic]) -> str:
        name = f"constant_{len(self.constants) + 1}"
        self.constants[name] = values.astype(np.float32 if values.dtype.kind == "f" else np.int64)
        return name


@dataclass(frozen=True)
class Graph:
    """From rows of `inputs` to rows of `outputs`, in their own units."""

    nodes: Nodes
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    probes: Floats  # rows on which to check it
    reference: Callable[[Floats], Floats]
