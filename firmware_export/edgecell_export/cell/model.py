"""Export a cell model: its tables, test vectors for the estimators and the gauge, and its learned map as ONNX."""

from dataclasses import replace

import numpy as np

from edgecell_export.cell import pack, sensorless
from edgecell_export.cell.binary import model_bytes
from edgecell_export.cell.gauge import gauge_outputs, with_gauge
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
)
from edgecell_export.graph import Graph
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.estimator import Method
from edgecell_runtime.cell.fixed import PPM, readings
from edgecell_runtime.cell.model import CellModel, simulate
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.cell.tables import cell_tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import to_integers

# The units of ec_soc.h.
_SCALES = {"voltage_v": 1e3, "current_a": 1e6, "temperature_c": 1e2}
_MAP_VOLTAGE_SCALE = 1e6  # finer than a reading, as the core first takes hysteresis and load off it
_UNKNOWN = -1
_OUTPUTS = ("soc_ppm", "sigma_ppm", "display_ppm", "health_ppm")  # the fields of ec_estimate_t
_PREFIXES: dict[Method, str] = {"kalman": "ec_soc", "counting": "ec_count"}

# A filter may take a decision one step apart in float and in integers, so single rows are not judged.
_RMS_LIMIT = 0.005
_MAP_LIMIT = 0.01  # on an LFP plateau the map is so steep that one millivolt is worth several times this
_START_SOC = 0.9
_MOST_TEST_A = 1000.0  # twice this still fits current_ua


def _quantise(model: CellModel, input_scales: Scales, output_scales: Scales) -> FixedModel:
    if input_scales is not None or output_scales is not None:
        raise InputError("a cell model has the units of ec_soc.h; give no scales")
    soc_map = _fixed_map(model)
    tables = cell_tables(model, {"kind": soc_map.family, **soc_map.tables})
    return fixed_model(model, tables, tuple(_SCALES.values()), (PPM,) * len(model.outputs))


def _fixed_map(model: CellModel) -> FixedModel:
    scales = (_MAP_VOLTAGE_SCALE, _SCALES["temperature_c"])
    return quantise(model.soc_map, input_scales=scales, output_scales=(PPM,))


def _routines(_: FixedModel) -> tuple[Routine, ...]:
    single = (
        Routine(
            method,
            "ec_soc.h",
            ("restart", "initial_ppm", "voltage_mv", "current_ua", "temperature_cdeg", "elapsed_ms"),
            _OUTPUTS,
            f"""\
ec_estimate_t estimate;

if (in[0]) {{
    {prefix}_init(state, in[1]);
}}
(void){prefix}_step(state, model, in[2], in[3], in[4], (uint32_t)in[5]);
{prefix}_read(state, &estimate);
out[0] = estimate.soc_ppm;
out[1] = estimate.sigma_ppm;
out[2] = estimate.display_ppm;
out[3] = estimate.health_ppm;""",
            f"{prefix}_t",
        )
        for method, prefix in _PREFIXES.items()
    )
    whole = (pack.inputs_routine(), pack.pack_routine(pack.MEASURED_CELLS), pack.battery_routine(pack.MEASURED_CELLS))
    return (*single, with_gauge(pack.cells_routine(2, _OUTPUTS), 2), *whole, sensorless.ROUTINE)


def _cycle(model: CellModel, rows: int) -> Log:
    """Four simulated hours of uneven discharge, rest, charge and rest, from cold to hot, in whole steps."""
    random = np.random.default_rng(0)
    ends = np.cumsum(random.uniform(0.2, 1.8, rows))
    hours = 4 * (ends - ends[0]) / ends[-1]
    c_rate = np.select([hours < 1.2, hours < 2.4, hours < 3], [-0.55, 0.0, 0.5]) * random.uniform(0, 2, rows)
    time_s = _whole(hours * 3600, 1e3)
    current_a = _whole(c_rate * min(model.capacity_ah, _MOST_TEST_A), _SCALES["current_a"])
    trained = model.soc_map.inputs[1]
    temperature_c = _whole(np.linspace(trained.low, trained.high, rows), _SCALES["temperature_c"])
    log = simulate(model, time_s, current_a, temperature_c, _START_SOC)
    return Log(time_s, _whole(log.voltage_v, _SCALES["voltage_v"]), current_a, temperature_c)


def _whole(values: Floats, scale: float) -> Floats:
    return np.rint(values * scale) / scale


def _vectors(model: CellModel, fixed: FixedModel) -> dict[str, Vectors]:
    # Few rows, as each takes 40 bytes of flash for each estimator and the self-test runs on the chip.
    log = _cycle(model, 48)
    blind = replace(log.select(np.s_[8:24]), temperature_c=None)
    runs = [(log, _START_SOC - 0.2), (blind, None)]
    inputs = np.vstack([_input_rows(*run) for run in runs])
    vectors = {sensorless.ROUTINE.name: sensorless.vectors(fixed, log)}
    for method in _PREFIXES:
        results = (estimate(fixed, part, method=method, initial_soc=start) for part, start in runs)
        outputs = np.hstack([[r.soc, r.soc_sigma, r.soc_display, r.health] for r in results]).T
        vectors[str(method)] = Vectors(inputs, to_integers(outputs, PPM))
    part = log.select(np.s_[:36])
    pair = replace(part, voltage_v=_whole(part.voltage_v[:, None] * [1, 0.995], _SCALES["voltage_v"]))
    found = estimate(fixed, pair)
    outputs = np.stack([found.soc, found.soc_sigma, found.soc_display, found.health], axis=-1).reshape(len(pair), -1)
    return vectors | {
        "gauge": Vectors(pack.pack_rows(pair), np.hstack([to_integers(outputs, PPM), gauge_outputs(fixed, pair)])),
        "battery": pack.inputs_vectors(model, fixed),
    }


def _input_rows(log: Log, initial_soc: float | None) -> Ints:
    start = np.zeros((len(log), 2), np.int32)
    start[0] = 1, _UNKNOWN if initial_soc is None else round(initial_soc * PPM)
    return np.column_stack([start, *readings(log)])


def _deviations(model: CellModel, fixed: FixedModel) -> list[Deviation]:
    log = _cycle(model, 600)
    found = []
    for method in _PREFIXES:
        exact, integer = (estimate(m, log, method=method, initial_soc=_START_SOC).soc for m in (model, fixed))
        found.append(replace(deviation("fixed", f"soc ({method})", integer - exact, _RMS_LIMIT), judged="rms"))
    found.append(sensorless.soc_deviation(model, fixed, log.select(np.s_[::6]), _START_SOC))
    of_map = family_of(model.soc_map.kind).deviations(model.soc_map, _fixed_map(model))
    return found + [replace(each, quantity=f"{each.quantity} (map)", limit=_MAP_LIMIT) for each in of_map]


def _graph(model: CellModel) -> Graph:
    return family_of(model.soc_map.kind).graph(model.soc_map)


def _probes(model: CellModel, routine: Routine) -> Ints:
    """For one cell: starts of each kind, then steps of every length and gaps, with any plausible readings."""
    if not routine.tested:
        return pack.drive_rows(model, pack.MEASURED_CELLS)
    random, shape = np.random.default_rng(0), (40, 12)
    most_ua = min(50 * model.capacity_ah, 2 * _MOST_TEST_A) * 1e6
    columns = [
        np.broadcast_to(np.arange(shape[1]) == 0, shape),
        random.choice([_UNKNOWN, 0, 500_000, 1_000_000], shape),
        random.uniform(*model.plausible_voltage_v, shape) * 1e3,
        random.uniform(-most_ua, most_ua, shape) / 2 ** random.integers(0, 12, shape),
        random.uniform(-4000, 7000, shape),
        random.choice([1000, 9000, 10_000, 60_000, 900_000, 5_000_000], shape, p=[0.3, 0.2, 0.2, 0.15, 0.1, 0.05]),
    ]
    return np.stack(columns, axis=-1).reshape(-1, len(columns)).astype(np.int32)


FAMILY = Family(_quantise, _routines, _vectors, _deviations, _graph, _probes, model_bytes)
