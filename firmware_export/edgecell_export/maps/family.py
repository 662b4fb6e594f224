"""What all learned maps share in an export. A kind of map adds its own tables and graph nodes."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from edgecell_export.family import Deviation, Family, Routine, Scales, Vectors, deviation, fixed_model, span
from edgecell_export.graph import Graph, Nodes
from edgecell_export.maps import scaling
from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.maps.evaluation import evaluate, evaluate_integers
from edgecell_runtime.maps.scaling import INT32_MAX, bounds, centre_and_radius, gains, to_integers
from edgecell_runtime.model import Map

M = TypeVar("M", bound=Map)

_FIXED_LIMIT = 1e-3  # of an output's range
_PROBE_ROWS = 10_000
_VECTOR_VALUES = 400  # 4 bytes of flash each


def map_family(tables: Callable[[M], Tables], nodes: Callable[[M, Nodes, str], str]) -> Family[M]:
    """`tables` and `nodes` give the part of a map that lies between its scaled inputs and outputs."""
    return Family(partial(_quantise, tables), _routines, _vectors, _deviations, partial(_graph, nodes))


def _quantise(own_tables: Callable[[M], Tables], model: M, input_scales: Scales, output_scales: Scales) -> FixedModel:
    input_scales = scaling.choose_scales(model.inputs, input_scales)
    output_scales = scaling.choose_scales(model.outputs, output_scales)
    tables = {
        "inputs": len(model.inputs),
        "outputs": len(model.outputs),
        "input_scaling": scaling.input_scaling(model.inputs, input_scales),
        "output_scaling": scaling.output_scaling(model.outputs, output_scales),
        **own_tables(model),
    }
    return fixed_model(model, tables, input_scales, output_scales)


def _routines(fixed: FixedModel) -> tuple[Routine, ...]:
    inputs, outputs = (tuple(signal.name for signal in side) for side in (fixed.inputs, fixed.outputs))
    return (Routine("map", "ec_base.h", inputs, outputs, "ec_map_evaluate(model, in, out);"),)


def _probes(model: Map, rows: int) -> Floats:
    """Inputs all over the trained range, and a tenth of its width beyond each end."""
    centre, radius = centre_and_radius(model.inputs)
    return centre + radius * np.random.default_rng(0).uniform(-1.2, 1.2, (rows, len(centre)))


def _vectors(model: Map, fixed: FixedModel) -> dict[str, Vectors]:
    rows = max(_VECTOR_VALUES // (len(model.inputs) + len(model.outputs)), 8)
    inputs = to_integers(_probes(model, rows), fixed.input_scales)
    inputs[-2:] = [[-INT32_MAX - 1], [INT32_MAX]]
    return {"map": Vectors(inputs, evaluate_integers(fixed, inputs))}


def _deviations(model: Map, fixed: FixedModel) -> list[Deviation]:
    # Both backends get inputs that the integers hold exactly.
    inputs = to_integers(_probes(model, _PROBE_ROWS), fixed.input_scales) / np.array(fixed.input_scales)
    errors = evaluate(fixed, inputs) - model.evaluate(inputs)
    return [
        deviation("fixed", signal.name, column, _FIXED_LIMIT * span(signal))
        for signal, column in zip(model.outputs, errors.T, strict=True)
    ]


def _graph(own_nodes: Callable[[M, Nodes, str], str], model: M) -> Graph:
    nodes = Nodes()
    low, high = bounds(model.inputs)
    value = nodes.add("Min", nodes.add("Max", Nodes.INPUT, low), high)
    value = nodes.add("Mul", nodes.add("Sub", value, centre_and_radius(model.inputs)[0]), gains(model.inputs))
    centre, radius = centre_and_radius(model.outputs)
    nodes.add("Add", nodes.add("Mul", own_nodes(model, nodes, value), radius), centre)
    return Graph(nodes, model.inputs, model.outputs, _probes(model, _PROBE_ROWS), model.evaluate)
