from dataclasses import replace

import numpy as np
import pytest

from edgecell import api
from edgecell_export import quantise
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.rbf import Rbf
from edgecell_runtime.model import Signal
from edgecell_runtime.predictors.voltage import Lags, VoltageModel, predict_integers

BACKENDS = ["float", "fixed", "onnx"]
SIGNALS = (Signal("voltage_v", "V", -1, 1), Signal("current_a", "A", -1, 1), Signal("elapsed_s", "s", 0, 1))
# V(t) = V(t-1) - 0.1 V(t-1) + 0.2 (V(t-1) - V(t-32)) + 0.03 I(t) + 0.05 (I(t) - I(t-2)) + 0.01 elapsed
MODEL = VoltageModel(
    inputs=SIGNALS,
    outputs=SIGNALS[:1],
    lags=Lags((1, 32), (0, 2), timed=True),
    network=Rbf(
        inputs=tuple(Signal(f"x{i}", "", -1, 1) for i in range(5)),
        outputs=SIGNALS[:1],
        centres=np.zeros((1, 5)),
        sharpness=np.ones((1, 5)),
        weights=np.zeros((1, 1)),
        slopes=np.array([[-0.1, 0.2, 0.03, 0.05, 0.01]]),
        biases=np.zeros(1),
    ),
)


def random_log(rows=100):
    random = np.random.default_rng(0)
    return Log(np.cumsum(random.uniform(0, 1, rows)), *random.uniform(-0.2, 0.2, (2, rows)))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("free_run", [False, True])
def test_every_backend_follows_the_difference_equation(backend, free_run):
    log = random_log()
    v, i, expected = log.voltage_v.copy(), log.current_a, np.full(100, np.nan)
    for t in range(32, 46):
        elapsed_s = log.time_s[t] - log.time_s[t - 1]
        expected[t] = 1.1 * v[t - 1] - 0.2 * v[t - 32] + 0.08 * i[t] - 0.05 * i[t - 2] + 0.01 * elapsed_s
        if free_run:
            v[t] = expected[t]
    found = api.predict(MODEL, log, backend=backend, free_run=free_run)
    np.testing.assert_allclose(found[:46], expected[:46], atol=1e-4)
    assert np.isfinite(found[32:]).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_free_run_stays_in_the_trained_range(backend):
    rising = replace(MODEL, network=replace(MODEL.network, biases=np.array([0.5])))
    assert np.nanmax(api.predict(rising, random_log(), backend=backend, free_run=True)) == 1


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rows", [1, 32])
def test_a_log_shorter_than_the_lags_gets_no_prediction(backend, rows):
    np.testing.assert_array_equal(api.predict(MODEL, random_log(rows), backend=backend), [np.nan] * rows)


@pytest.mark.parametrize(("voltage", "current"), [((0, 1), (0,)), ((1, 1), (0,)), ((1,), ()), ((1,), (33,))])
def test_impossible_lags_are_refused(voltage, current):
    with pytest.raises(InputError, match="rising numbers"):
        Lags(voltage, current)


@pytest.mark.parametrize("free_run", [False, True])
def test_no_input_causes_undefined_behaviour(sanitised_c, any_int32, free_run):
    fixed = quantise(MODEL)
    step = "ec_voltage_advance" if free_run else "ec_voltage_predict"
    body = f"""static ec_voltage_t cell; out[0] = 0;
        if (!{step}(&cell, &net, in[1], (uint32_t)in[2], out) || !{free_run:d})
            ec_voltage_record(&cell, in[0], in[1]);"""
    sources = ["-DEC_NARROW_MULTIPLY", *(core_paths()[f"ec_{name}.c"] for name in ("voltage", "rbf", "math"))]
    run = sanitised_c(header_text("net", fixed, ["ec_voltage.h", "ec_rbf.h"], selftest=False), body, 3, 1, sources)
    rows = any_int32((30_000, 3), 0).astype(np.int32)
    np.testing.assert_array_equal(run(rows)[:, 0], predict_integers(fixed, rows, free_run=free_run)[0])
