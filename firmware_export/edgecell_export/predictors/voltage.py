"""Export a voltage model: its lags around the export of its network."""

import math
from dataclasses import replace

import numpy as np

from edgecell_export.family import Deviation, Family, Routine, Scales, Vectors, deviation, fixed_model, span
from edgecell_export.graph import Graph, Nodes
from edgecell_export.maps import rbf
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import INT32_MAX
from edgecell_runtime.model import Signal
from edgecell_runtime.predictors.voltage import READING_LIMIT, VoltageModel, predict, predict_integers, readings

_FIXED_LIMIT = 1e-3  # of the voltage's range
_MS_PER_S = 1e3
_PROBE_ROWS = 10_000
_VECTOR_ROWS = 40  # after the lags exist; 20 bytes of flash each

_BODIES = {
    "one_step": """\
out[1] = 0;
out[0] = ec_voltage_predict(state, model, in[1], (uint32_t)in[2], &out[1]);
ec_voltage_record(state, in[0], in[1]);""",
    "free_run": """\
out[1] = 0;
out[0] = ec_voltage_advance(state, model, in[1], (uint32_t)in[2], &out[1]);
if (!out[0]) {
    ec_voltage_record(state, in[0], in[1]);
}""",
}


def _scale(signal: Signal) -> float:
    """Millionths, unless the range is too small to resolve in them or too large to hold with room to spare."""
    size = max(-signal.low, signal.high)
    if size * 1e6 > READING_LIMIT / 2:
        return 10.0 ** math.floor(math.log10(READING_LIMIT / 2 / size))
    return 1e9 if size < 0.1 else 1e6


def _quantise(model: VoltageModel, input_scales: Scales, output_scales: Scales) -> FixedModel:
    if input_scales is not None or output_scales is not None:
        raise InputError("a voltage model has the units of ec_voltage.h; give no scales")
    lags, trained = model.lags, model.outputs[0]
    volt, ampere = _scale(model.inputs[0]), _scale(model.inputs[1])
    scales = [volt] * len(lags.voltage) + [ampere] * len(lags.current) + [_MS_PER_S] * lags.timed
    tables = {
        "network": {"kind": "rbf", **rbf.FAMILY.quantise(model.network, scales, [volt]).tables},
        "voltage_lags": list(lags.voltage),
        "current_lags": list(lags.current),
        "low": round(trained.low * volt),
        "high": round(trained.high * volt),
        "voltages": len(lags.voltage),
        "currents": len(lags.current),
        "longest_lag": lags.longest,
        "changes": int(lags.changes),
        "timed": int(lags.timed),
    }
    return fixed_model(model, tables, (volt, ampere, _MS_PER_S), (volt,))


def _routines(_: FixedModel) -> tuple[Routine, ...]:
    columns = ("voltage", "current", "elapsed_ms"), ("ready", "prediction")
    return tuple(Routine(name, "ec_voltage.h", *columns, body, "ec_voltage_t") for name, body in _BODIES.items())


def _probe(model: VoltageModel, rows: int) -> Log:
    """A log that wanders over the trained ranges and a little beyond, in steps of every size."""
    random = np.random.default_rng(0)
    steps = random.normal(size=(3, rows)) * 10 ** random.uniform(-3, 0.5, (3, rows))
    voltage_v, current_a, elapsed_s = (
        signal.low + (signal.high - signal.low) * (0.5 + 0.55 * np.sin(np.cumsum(walk)))
        for signal, walk in zip(model.inputs, steps, strict=True)
    )
    return Log(np.cumsum(np.abs(elapsed_s).round(3)), voltage_v, current_a)


def _vectors(model: VoltageModel, fixed: FixedModel) -> dict[str, Vectors]:
    inputs = readings(fixed, _probe(model, model.lags.longest + _VECTOR_ROWS))
    inputs[-3:-1] = [[-INT32_MAX - 1], [INT32_MAX]]
    vectors = {}
    for name in _BODIES:
        voltages, first = predict_integers(fixed, inputs, free_run=name == "free_run")
        vectors[name] = Vectors(inputs, np.column_stack([np.arange(len(inputs)) >= first, voltages]))
    return vectors


def _deviations(model: VoltageModel, fixed: FixedModel) -> list[Deviation]:
    log, output = _probe(model, _PROBE_ROWS), model.outputs[0]
    errors = (predict(fixed, log) - predict(model, log))[model.lags.longest :]
    return [deviation("fixed", output.name, errors, _FIXED_LIMIT * span(output))]


def _graph(model: VoltageModel) -> Graph:
    """From the lagged values to the voltage: the network's graph, between taking changes and adding one."""
    lags, network, nodes = model.lags, rbf.FAMILY.graph(model.network).nodes, Nodes()
    results = {Nodes.INPUT: nodes.add("MatMul", Nodes.INPUT, lags.mixing)}
    for number, (operator, operands, attributes) in enumerate(network.steps, 1):
        values = (results.get(name) or network.constants[name] for name in operands)
        last = results[f"value_{number}"] = nodes.add(operator, *values, **attributes)
    if lags.changes:
        nodes.add("Add", last, nodes.add("Gather", Nodes.INPUT, np.array([0]), axis=1))
    voltage, current, elapsed = model.inputs
    sources = [voltage] * len(lags.voltage) + [current] * len(lags.current) + [elapsed] * lags.timed
    inputs = tuple(replace(source, name=name) for source, name in zip(sources, lags.names, strict=True))
    return Graph(nodes, inputs, model.outputs, lags.rows(_probe(model, _PROBE_ROWS)), model.next_voltage)


FAMILY = Family(_quantise, _routines, _vectors, _deviations, _graph)
