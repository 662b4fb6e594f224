from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell import api
from edgecell_export.package import export_unmeasured
from edgecell_hil.plants.household import simulated_household
from edgecell_runtime.errors import InputError
from edgecell_runtime.predictors.load import forecast_integers
from edgecell_trainer.predictors.load import fit_load

HOUSE = simulated_household(400)
SOLAR = replace(HOUSE, power_kw=HOUSE.power_kw - 1)


@pytest.fixture(scope="module", params=["ridge", "ann"])
def model(request, once):
    return edgecell.load_model(once(f"load_{request.param}", lambda: fit_load(SOLAR, method=request.param)))


@pytest.mark.parametrize("gain", [1, 50])
def test_backends_agree_inside_and_far_outside_the_trained_range(model, gain):
    series = replace(SOLAR, power_kw=gain * SOLAR.power_kw).select(np.arange(len(SOLAR)) % 401 > 0)
    exact, fixed, onnx = (api.predict(model, series, backend=b).power_kw for b in ("float", "fixed", "onnx"))
    span_kw = model.outputs[0].high - model.outputs[0].low
    assert np.abs(fixed - exact).max() < 1e-3 * span_kw
    assert np.abs(onnx - exact).max() < 1e-4 * span_kw


def test_exported_c_equals_fixed_for_any_input(model, tmp_path, sanitised_c, any_int32):
    report = export_unmeasured("house", model, tmp_path)
    body = """static ec_load_t state;
        if (!state.days && ec_load_forecast(&state, &house, 1, 0, out)) return 1;
        ec_load_record(&state, &house, in[0], in + 3);
        ec_load_forecast(&state, &house, in[1], in[2], out);"""
    sources = [tmp_path / name for name in report.core_sources]
    run = sanitised_c('#include "house.h"', body, 9, 6, [f"-I{tmp_path}", "-DEC_LOAD_MAX_ZONES=6", *sources])
    rows = any_int32((5000, 9), 0)
    assert report.selftest_passed
    np.testing.assert_array_equal(run(rows), forecast_integers(edgecell.quantise(model), rows))


def test_weights_that_could_overflow_are_refused():
    model = fit_load(HOUSE.select(np.s_[:480]), method="ridge")
    with pytest.raises(InputError, match="overflow"):
        edgecell.quantise(replace(model, regression=replace(model.regression, weights=np.full((6, 24), 2000.0))))
