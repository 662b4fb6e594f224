"""Export a load forecast. The C keeps the history; the ONNX graph takes rows of features."""

import numpy as np

from edgecell_export.family import (
    Deviation,
    Family,
    Routine,
    Scales,
    Vectors,
    deviation,
    family_of,
    fixed_model,
    quantise,
    span,
)
from edgecell_export.graph import Graph, Nodes
from edgecell_export.maps.scaling import choose_scales
from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.scaling import INT32_MAX, ONE_Q20, centre_and_radius
from edgecell_runtime.model import Signal
from edgecell_runtime.predictors import load
from edgecell_runtime.predictors.load import Load, Regression
from edgecell_runtime.predictors.series import Days

_FIXED_LIMIT = 1e-3  # of an output's range
_PROBE_DAYS = 800
_VECTOR_DAYS = 30  # enough for the level's gain to settle
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _quantise(model: Load, input_scales: Scales, output_scales: Scales) -> FixedModel:
    given = {*(input_scales or ()), *(output_scales or ())}
    if len(given) > 1:
        raise InputError("a load model has one scale for all its inputs and outputs; give them the same")
    limits = Signal("power_kw", "kW", *load.limits_kw(model.inputs))
    (scale,) = choose_scales([limits], list(given) or None)
    if not given and 10 * scale * max(-limits.low, limits.high) < INT32_MAX / 2:
        scale *= 10  # a running mean stalls up to 16 steps from its target, so steps must be fine
    zones, low = len(model.outputs), round(limits.low * scale)
    scales = (scale,) * zones
    tables: dict[str, object] = {
        **{f.name: 0 if isinstance(f, Scalar) else [] for f in load.LAYOUT.fields if isinstance(f, Scalar | Table)},
        "zones": zones,
        "low": low,
        "width": round(limits.high * scale) - low,
    }
    if model.regression:
        tables |= _regression_tables(model.regression, scale, low)
    if model.network:
        tables |= quantise(model.network, input_scales=(*scales, 1, 1), output_scales=scales).tables
    return fixed_model(model, tables, scales, scales)


def _regression_tables(regression: Regression, scale: float, low: int) -> Tables:
    def whole(values: Floats) -> list[int]:
        return [round(value) for value in values.ravel().tolist()]

    # The core counts power from `low`, in the forecast and in all of the history but the offsets.
    levels = regression.weights[:, : -len(regression.weights)]
    return {
        "weights": whole(regression.weights * ONE_Q20),
        "weekday_biases": whole(regression.weekday_kw * scale + low * (levels.sum(axis=1) - 1)),
        "month_biases": whole(regression.month_kw * scale),
        "start_level": whole(regression.start_level_kw * scale - low),
        "start_offsets": whole(regression.start_offsets_kw * scale),
    }


def _routines(fixed: FixedModel) -> tuple[Routine, ...]:
    inputs = ("weekday", "next_month", "next_weekday", *(signal.name for signal in fixed.inputs))
    body = (
        "(void)ec_load_record(state, model, in[0], in + 3);\n(void)ec_load_forecast(state, model, in[1], in[2], out);"
    )
    return (Routine("forecast", "ec_load.h", inputs, tuple(s.name for s in fixed.outputs), body, "ec_load_t"),)


def _probes(model: Load, count: int, apart: int = 1) -> Days:
    """Days all over the trained range, whose level wanders beyond the limits at both ends."""
    centre, radius = centre_and_radius(model.inputs)
    level = 3 * np.sin(np.linspace(0, 2 * np.pi, count))[:, None] ** 3
    spread = np.random.default_rng(0).uniform(-1, 1, (count, len(centre)))
    return Days(np.datetime64("2024-01-01") + apart * np.arange(count), centre + radius * (level + spread))


def _vectors(model: Load, fixed: FixedModel) -> dict[str, Vectors]:
    rows = load.integer_rows(fixed, _probes(model, _VECTOR_DAYS, apart=13))  # every month and weekday
    rows[-2:] = [[-INT32_MAX - 1], [INT32_MAX]]
    return {"forecast": Vectors(rows, load.forecast_integers(fixed, rows))}


def _deviations(model: Load, fixed: FixedModel) -> list[Deviation]:
    days = _probes(model, _PROBE_DAYS)
    errors = load.forecast(fixed, days).power_kw - load.forecast(model, days).power_kw
    return [
        deviation("fixed", signal.name, column, _FIXED_LIMIT * span(signal))
        for signal, column in zip(model.outputs, errors.T, strict=True)
    ]


def _graph(model: Load) -> Graph:
    low, high = load.limits_kw(model.inputs)
    if model.network:
        inner = family_of(model.network.kind).graph(model.network)
        nodes, inputs = inner.nodes, inner.inputs
        power = f"value_{len(nodes.steps)}"
    elif model.regression:
        nodes = Nodes()
        *levels, offset = load.HISTORY
        inputs = (
            *(Signal(f"{part}_{signal.name}", "kW", low, high) for part in levels for signal in model.inputs),
            *(Signal(f"{offset}_{signal.name}", "kW", low - high, high - low) for signal in model.inputs),
            *(Signal(f"is_{day}", "1", 0.0, 1.0) for day in _WEEKDAYS),
            *(Signal(f"is_month_{month}", "1", 0.0, 1.0) for month in range(1, 13)),
        )
        power = nodes.add("MatMul", Nodes.INPUT, load.feature_weights(model.regression))
    nodes.add("Min", nodes.add("Max", power, np.array([low])), np.array([high]))
    return Graph(nodes, inputs, model.outputs, model.features(_probes(model, _PROBE_DAYS)), model.evaluate)


FAMILY = Family(_quantise, _routines, _vectors, _deviations, _graph)
