"""Export a Tremblay model. Its ONNX graph is the voltage equation; the C core also keeps the two states."""

import numpy as np

from edgecell_export.family import Deviation, Family, Routine, Scales, Vectors, deviation, fixed_model, span
from edgecell_export.graph import Graph, Nodes
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.fixed import elapsed_ms
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import INT32_MAX, gain_and_shift, to_integers
from edgecell_runtime.predictors.tremblay import CURRENT_REACH, TremblayModel, predict

_FIXED_LIMIT = 1e-3  # of the output's range


def _quantise(model: TremblayModel, input_scales: Scales, output_scales: Scales) -> FixedModel:
    if input_scales is not None or output_scales is not None:
        raise InputError("a Tremblay model has the units of ec_tremblay.h; give no scales")
    capacity_ah, (removed_ah, amperes, _) = model.capacity_ah, model.limits[1].tolist()
    if amperes / CURRENT_REACH * 1e6 > INT32_MAX or model.outputs[0].high * 1e6 > INT32_MAX:
        raise InputError("current_ua and the voltage in µV end at 2147 A and 2147 V; model a smaller part of the pack")
    current_scale, current_shift = gain_and_shift(2**20 / capacity_ah / 1e6)
    tables = {
        "current_shift": current_shift,
        "current_scale": current_scale,
        "most_c_rate_q20": round(amperes / capacity_ah * 2**20),
        "most_removed_q30": round(removed_ah / capacity_ah * 2**30),
        "e0_uv": round(model.e0_v * 1e6),
        "r_uv": round(model.r_ohm * capacity_ah * 1e6),
        "k_q8": round(model.k_v_ah * capacity_ah * 1e6 * 2**8),
        "a_uv": round(model.a_v * 1e6),
        "b_q20": round(model.b_per_ah * capacity_ah * 2**20),
        "filter_rate_q36": round(2**36 / model.filter_s / 1000),
    }
    return fixed_model(model, tables, (1e6, 1e6, 1e6), (1e6,))


def _routines(_: FixedModel) -> tuple[Routine, ...]:
    body = "out[0] = ec_tremblay_step(state, model, in[0], (uint32_t)in[1]);"
    return (Routine("voltage", "ec_tremblay.h", ("current_ua", "elapsed_ms"), ("voltage_uv",), body, "ec_tremblay_t"),)


def _cycle(model: TremblayModel, rows: int) -> Log:
    """An uneven discharge past empty and a charge past full, in whole milliseconds and microamperes."""
    amperes = model.limits[1][1] / CURRENT_REACH
    shares = np.where(np.arange(rows) < rows // 2, -1, 1) * np.random.default_rng(0).uniform(0, 1, rows)
    time_s = np.arange(rows) * round(4.8 * 3600 * model.capacity_ah / amperes / rows, 3)
    return Log(time_s, np.zeros(rows), np.round(amperes * shares, 6))


def _vectors(model: TremblayModel, fixed: FixedModel) -> dict[str, Vectors]:
    log = _cycle(model, 100)
    inputs = np.column_stack([to_integers(log.current_a, 1e6), to_integers(elapsed_ms(log.time_s), 1)])
    return {"voltage": Vectors(inputs, to_integers(predict(fixed, log), 1e6)[:, None])}


def _deviations(model: TremblayModel, fixed: FixedModel) -> list[Deviation]:
    log, (output,) = _cycle(model, 4000), model.outputs
    return [deviation("fixed", output.name, predict(fixed, log) - predict(model, log), _FIXED_LIMIT * span(output))]


def _graph(model: TremblayModel) -> Graph:
    nodes, capacity_ah = Nodes(), model.capacity_ah
    add = nodes.add
    low, high = model.limits
    clamped = add("Min", add("Max", Nodes.INPUT, low), high)
    removed, current, filtered = (add("Gather", clamped, np.array([i]), axis=1) for i in range(3))
    depleted = add("Div", add("Sub", add("Min", filtered, 0.0), removed), add("Sub", capacity_ah, removed))
    charging = add("Div", add("Max", filtered, 0.0), add("Add", removed, 0.1 * capacity_ah))
    polarisation = add("Mul", add("Add", depleted, charging), model.k_v_ah * capacity_ah)
    exponential = add("Mul", add("Exp", add("Mul", removed, -model.b_per_ah)), model.a_v)
    add("Add", add("Add", add("Add", polarisation, exponential), add("Mul", current, model.r_ohm)), model.e0_v)
    logged = np.array([1, CURRENT_REACH, CURRENT_REACH])
    probes = (low + (high - low) * np.random.default_rng(0).uniform(-0.1, 1.1, (5000, 3))) / logged
    return Graph(nodes, model.inputs, model.outputs, probes, model.voltage_v)


FAMILY = Family(_quantise, _routines, _vectors, _deviations, _graph)
