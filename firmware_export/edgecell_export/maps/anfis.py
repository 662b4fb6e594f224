"""Export a Sugeno fuzzy system."""

import numpy as np

from edgecell_export.graph import Nodes
from edgecell_export.maps.family import map_family
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.maps.anfis import FURTHEST, Anfis
from edgecell_runtime.maps.scaling import ONE_Q20, to_integers


def _tables(model: Anfis) -> Tables:
    # A value too large for its format saturates here, and the layout's range proof then refuses it.
    return {
        "all_sets": sum(model.sets),
        "rules": len(model.consequents),
        "sets": list(model.sets),
        "premises": to_integers(np.column_stack([model.centres, model.sharpness]), ONE_Q20).ravel().tolist(),
        "consequents": to_integers(model.consequents, ONE_Q20).ravel().tolist(),
    }


def _nodes(model: Anfis, nodes: Nodes, inputs: str) -> str:
    """Normalised firing strengths are the softmax of the rules' exponents, which never divides by zero."""
    rules, outputs, _ = model.consequents.shape
    columns = np.arange(len(model.sets))
    offsets = nodes.add("Sub", nodes.add("Gather", inputs, columns.repeat(model.sets), axis=1), model.centres)
    distances = nodes.add("Mul", offsets, model.sharpness)
    squares = nodes.add("Min", nodes.add("Mul", distances, distances), np.array([FURTHEST**2]))
    chosen = np.unravel_index(np.arange(rules), model.sets)
    members = np.vstack([np.eye(count)[:, each] for count, each in zip(model.sets, chosen, strict=True)])
    firing = nodes.add("Softmax", nodes.add("MatMul", squares, -members), axis=1)
    slopes = nodes.add("MatMul", firing, model.consequents[:, :, :-1].reshape(rules, -1))
    terms = nodes.add("Mul", slopes, nodes.add("Gather", inputs, np.tile(columns, outputs), axis=1))
    sums = nodes.add("MatMul", terms, np.eye(outputs).repeat(len(columns), axis=0))
    return nodes.add("Add", sums, nodes.add("MatMul", firing, model.consequents[:, :, -1]))


FAMILY = map_family(_tables, _nodes)
