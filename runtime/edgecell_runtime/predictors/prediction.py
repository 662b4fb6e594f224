"""Run a map or a predictor of any family, on any backend."""

from typing import Any

from edgecell_runtime.bridge.onnx_graph import Graph
from edgecell_runtime.cell import voltage
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import evaluation
from edgecell_runtime.maps.scaling import as_rows
from edgecell_runtime.model import MAP_KINDS, Model, family, family_name


def predict(
    model: Model, data: Any, *, free_run: bool = False, initial_soc: float | None = None, graph: Graph | None = None
) -> Any:
    """A fitted model runs in NumPy, or through its `graph`; a quantised one runs in the integer core.

    A map takes rows with a column for each input. Other families define `predict` in their own modules.
    """
    kind = family_name(model)
    if free_run and kind != "voltage":
        raise InputError(f"only a model from `fit voltage` can run free, not one of kind {kind!r}")
    if initial_soc is not None and kind not in ("tremblay", "cell"):
        raise InputError(f"only a cell or Tremblay model takes an initial SOC, not one of kind {kind!r}")
    if kind == "cell":
        if graph is not None:
            raise InputError("a cell model's ONNX graph is only its map; predict its voltage with no backend")
        return voltage.predict(model, data, initial_soc)
    if kind in MAP_KINDS:
        return graph(as_rows(data, model.inputs)) if graph else evaluation.evaluate(model, data)
    if not hasattr(family(kind), "predict"):
        raise InputError(f"a model of kind {kind!r} predicts nothing")
    options = {"free_run": True} if free_run else {} if initial_soc is None else {"initial_soc": initial_soc}
    return family(kind).predict(model, data, graph=graph, **options)
