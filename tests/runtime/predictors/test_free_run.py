import json
from dataclasses import replace

import numpy as np
import pytest

from edgecell import api, load_model, save_model
from edgecell_export import quantise
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.rbf import Rbf
from edgecell_runtime.model import Signal
from edgecell_runtime.predictors.free_run import STATE, FreeRun
from edgecell_runtime.predictors.voltage import Lags, VoltageModel, predict_integers

BACKENDS = ["float", "fixed", "onnx"]
SIGNALS = (Signal("voltage_v", "V", 2, 5), Signal("current_a", "A", -2, 2), Signal("elapsed_s", "s", 1, 1))


def plane(inputs, slopes, biases):
    outputs = tuple(Signal(f"y{i}", "", -1, 1) for i in range(len(biases)))
    shapes = {"centres": np.zeros((1, len(inputs))), "sharpness": np.ones((1, len(inputs)))}
    linear = {"weights": np.zeros((len(biases), 1)), "slopes": np.array(slopes), "biases": np.array(biases)}
    return Rbf(inputs=inputs, outputs=outputs, **shapes, **linear)


def cell(*, branch_ohm=0.0, hysteresis_v=0.0, **changes):
    """1 Ah from 3 to 4 V behind 0.05 ohm, with a branch of 100 s. One step ahead it adds 0.01 ohm times the current."""
    free_run = FreeRun(
        middle_v=3.5,
        radius_v=0.5,
        span_ah=1.0,
        unit_a=2.0,
        pause_s=100.0,
        time_constants_s=np.array([1.0, 100.0, 500.0]),
        hysteresis_span=0.1,
        losses=np.zeros(2),
        leads=np.zeros(5),
        guesses=np.zeros(4),
        hysteresis_guess=0.0,
        curves=plane(STATE[:1], [[1.0]] + [[0.0]] * 5, [0, 0.2, 0, 4 * branch_ohm, 0, 2 * hysteresis_v]),
    )
    return VoltageModel(
        inputs=SIGNALS,
        outputs=SIGNALS[:1],
        lags=Lags((1,), (0, 2)),
        network=plane((*SIGNALS[:2], Signal("change", "A", -4, 4)), [[0.0, 0.02, 0.0]], [0.0]),
        free_run=replace(free_run, **changes),
    )


def run(model, backend, rested_v, time_s, current_a):
    """After two rows at rest. The later voltages are nonsense, which a free run must not read."""
    voltage_v = np.append([rested_v] * 2, np.full(len(time_s), 2.0))
    log = Log(np.append([-1.0, 0.0], time_s), voltage_v, np.append([0, 0], current_a * np.ones(len(time_s))))
    return api.predict(model, log, backend=backend, free_run=True)[2:]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("shortest_s", "longest_s"), [(0.1, 0.1), (0.01, 9.0)])
def test_a_step_of_current_follows_the_circuit_however_it_is_sampled(backend, shortest_s, longest_s):
    time_s = np.cumsum(np.random.default_rng(0).uniform(shortest_s, longest_s, 300).round(3))
    drawn_ah, lead_v = time_s / 3600, 0.02 / 2
    expected = 3.8 - drawn_ah - 0.05 - lead_v + 0.03 * np.expm1(-time_s / 100) + 0.02 * np.expm1(-drawn_ah / 0.1)
    model = cell(branch_ohm=0.03, hysteresis_v=0.02, leads=np.array([0.02, 0, 0, 0, 0]))
    np.testing.assert_allclose(run(model, backend, 3.8, time_s, -1.0), expected, atol=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_step_ahead_does_not_use_the_count(backend):
    log = Log(np.arange(4.0), np.array([3.0, 3.1, 3.2, 3.3]), np.array([0.0, 0, 1, -2]))
    np.testing.assert_allclose(api.predict(cell(), log, backend=backend), [np.nan, np.nan, 3.11, 3.18], atol=1e-5)


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_the_charge_is_found_at_the_sample_nearest_to_rest_and_what_is_left_fades(backend):
    time_s = np.append(0.0, np.arange(1.0, 2000, 1))
    log = Log(time_s, np.append(3.4, np.full(1999, 3.6)), (time_s == 1).astype(float))
    counted_v = 3.4 + 1 / 3600
    expected = counted_v + (3.6 - counted_v - 0.05) * np.exp(-(time_s[2:] - 1) / 500)
    np.testing.assert_allclose(api.predict(cell(), log, backend=backend, free_run=True)[2:], expected, atol=1e-4)


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_a_start_under_load_guesses_the_filters_and_the_hysteresis(backend):
    model = cell(branch_ohm=0.03, hysteresis_v=0.02, guesses=np.array([1.0, 1, 1, 0]), hysteresis_guess=0.5)
    time_s = np.append([0.0, 0.001], np.arange(0.002, 2000, 50))
    log = Log(time_s, np.full(len(time_s), 3.9), (time_s < 0.0015).astype(float))
    # The drops of 0.05 and 0.03 V go, and the hysteresis stays.
    assert api.predict(model, log, backend=backend, free_run=True)[-1] == pytest.approx(3.82, abs=1e-4)


@pytest.mark.parametrize("backend", BACKENDS[:2])
@pytest.mark.parametrize(("before_a", "counted_ah"), [(0.01, 0.0), (0.5, 0.5)])
def test_a_pause_counts_the_current_before_it_unless_that_is_a_rest(backend, before_a, counted_ah):
    found = run(cell(), backend, 3.2, np.array([0.001, 3600.001]), np.array([before_a, 2.0]))
    assert found[-1] == pytest.approx(3.2 + counted_ah + 0.1, abs=1e-4)


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_the_count_stops_at_the_ends_of_its_span(backend):
    found = run(cell(), backend, 3.9, 36.0 * np.arange(1, 101), np.repeat([1.0, -1.0], 50))
    assert found[-1] == pytest.approx(3.5 - 0.05, abs=1e-4)


@pytest.mark.parametrize("backend", BACKENDS[:2])
@pytest.mark.parametrize("rested_v", [3.2, 3.8])
def test_losses_that_rise_with_the_charge_make_a_long_run_forget_its_start(backend, rested_v):
    model, rows = cell(losses=np.array([-0.1, 0.15])), np.arange(1, 3001)
    found = run(model, backend, rested_v, 36.0 * rows, (-1.0) ** rows)
    assert found[-2:].mean() == pytest.approx(3.4, abs=2e-3)  # where the loss is zero


def test_only_a_model_that_runs_free_needs_the_second_version_of_the_file(tmp_path):
    path = tmp_path / "m.json"
    for model, version in ((replace(cell(), free_run=None), 1), (cell(), 2)):
        for each in (model, quantise(model)):
            save_model(each, path)
            assert json.loads(path.read_text())["format_version"] == version
            assert ("free_run" in path.read_text()) == (version == 2)
            assert quantise(load_model(path)).model_id == quantise(model).model_id


def test_tables_that_disagree_on_whether_there_is_a_free_run_are_refused():
    for model, changes in ((cell(), 1), (replace(cell(), free_run=None), 2)):
        fixed = quantise(model)
        with pytest.raises(InputError, match="changes must be 2"):
            replace(fixed, model_id=-1, tables={**fixed.tables, "changes": changes})


@pytest.mark.parametrize("changes", [{"span_ah": 0.0}, {"losses": np.ones(2)}, {"leads": np.zeros(2)}])
def test_an_impossible_free_run_is_refused(changes):
    with pytest.raises(InputError):
        cell(**changes)


def test_no_input_causes_undefined_behaviour_and_a_measured_sample_ends_a_run(sanitised_c, any_int32):
    extreme = {"losses": np.array([-0.25, 0.25]), "leads": np.ones(5), "guesses": np.ones(4), "hysteresis_guess": 1.0}
    fixed = quantise(cell(curves=plane(STATE[:1], [[1000.0]] * 6, [1000.0, -1000] * 3), radius_v=1e-3, **extreme))
    body = """static ec_voltage_t cell; static int row; out[0] = 0;
        if (row % 100 == 0 && row <= 10000) cell.count = 0;
        if (row % 100 < 2) ec_voltage_record(&cell, in[0], in[1]);
        else ec_voltage_advance(&cell, &net, in[1], (uint32_t)in[2], out);
        row++;"""
    names = ("voltage", "free_run", "rbf", "math")
    sources = ["-DEC_NARROW_MULTIPLY", *(core_paths()[f"ec_{name}.c"] for name in names)]
    run_c = sanitised_c(header_text("net", fixed, ["ec_free_run.h", "ec_rbf.h"], selftest=False), body, 3, 1, sources)
    rows = any_int32((20_000, 3), 0).astype(np.int32)
    expected = [predict_integers(fixed, each, free_run=True)[0] for each in np.split(rows[:10_000], 100)]
    np.testing.assert_array_equal(run_c(rows)[:10_000, 0], np.concatenate(expected))
