"""Write a model's graph as ONNX."""

import json
from dataclasses import asdict

from edgecell_export.family import family_of
from edgecell_export.graph import Graph, Nodes
from edgecell_export.writing.source_text import SIGNATURE
from edgecell_runtime.bridge.onnx_graph import OnnxGraph
from edgecell_runtime.formats.modelfile import model_sha256
from edgecell_runtime.model import Model

# Old enough for the converters that chip vendors ship.
_OPSET, _IR_VERSION = 13, 7


def onnx_bytes(graph: Graph, name: str, source_sha256: str) -> bytes:
    # Imported here, as it is slow to load and quantising does not need it.
    from onnx import TensorProto, checker, helper, numpy_helper

    results = [f"value_{index}" for index in range(1, len(graph.nodes.steps))] + [Nodes.OUTPUT]
    sides = {Nodes.INPUT: graph.inputs, Nodes.OUTPUT: graph.outputs}
    source, sink = (
        helper.make_tensor_value_info(side, TensorProto.FLOAT, ["rows", len(signals)])
        for side, signals in sides.items()
    )
    nodes = [
        helper.make_node(operator, operands, [result], **attributes)  # type: ignore[arg-type]
        for (operator, operands, attributes), result in zip(graph.nodes.steps, results, strict=True)
    ]
    constants = [numpy_helper.from_array(values, key) for key, values in graph.nodes.constants.items()]
    model = helper.make_model(
        helper.make_graph(nodes, name, [source], [sink], constants),
        producer_name="edgecell",
        doc_string=SIGNATURE,
        ir_version=_IR_VERSION,
        opset_imports=[helper.make_opsetid("", _OPSET)],
    )
    columns = {side: json.dumps([asdict(signal) for signal in signals]) for side, signals in sides.items()}
    helper.set_model_props(model, {**columns, "source_sha256": source_sha256})
    checker.check_model(model, full_check=True)
    return model.SerializeToString(deterministic=True)


def onnx_graph(model: Model) -> OnnxGraph:
    """The graph that `export` would write for a model, ready to run."""
    return OnnxGraph(onnx_bytes(family_of(model.kind).graph(model), model.kind, model_sha256(model)))
