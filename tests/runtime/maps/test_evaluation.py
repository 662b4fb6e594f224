import math
from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model, save_model
from edgecell_runtime.maps.ann import Ann
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.model import Signal

ONE_UNIT = Ann(
    inputs=(Signal("voltage_v", "V", 3.0, 4.0), Signal("temperature_c", "degC", 25.0, 25.0)),
    outputs=(Signal("soc", "1", 0.0, 1.0),),
    hidden_weights=np.array([[2.0, 5.0]]),
    hidden_biases=np.array([0.5]),
    output_weights=np.array([[0.8]]),
    output_biases=np.array([0.1]),
)
backends = pytest.mark.parametrize("model", [ONE_UNIT, quantise(ONE_UNIT)], ids=["float", "fixed"])


@backends
def test_a_unit_acts_on_scaled_inputs_and_ignores_a_constant_one(model):
    expected = 0.5 + 0.5 * (0.8 * math.tanh(2 * 0.5 + 0.5) + 0.1)
    np.testing.assert_allclose(evaluate(model, [[3.75, 25], [3.75, -10]]), expected, atol=3e-5)


@backends
def test_inputs_are_clamped_to_their_range(model):
    outputs = evaluate(model, [[4, 25], [4.1, 25], [1e305, 25], [math.inf, 25], [3, 25], [-1e12, 25]])[:, 0]
    assert outputs.tolist() == [outputs[0]] * 4 + [outputs[4]] * 2


@backends
def test_nan_gives_nan_in_its_own_row_only(model):
    assert np.isnan(evaluate(model, [[3.5, math.nan], [3.5, 25]])[:, 0]).tolist() == [True, False]


@backends
def test_the_wrong_number_of_columns_is_refused(model):
    with pytest.raises(InputError, match="'voltage_v', 'temperature_c'"):
        evaluate(model, [[3.5]])


@backends
def test_a_saved_model_answers_the_same(model, tmp_path):
    save_model(model, tmp_path / "map.json")
    assert evaluate(load_model(tmp_path / "map.json"), [[3.3, 25]]) == evaluate(model, [[3.3, 25]])


def test_weights_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="output_weights has shape"):
        replace(ONE_UNIT, output_weights=np.ones((1, 2)))


@pytest.mark.parametrize(
    ("table", "values", "cause"),
    [
        ("hidden_biases", [2**31 - 1], "hidden layer could reach"),
        ("output_shifts", [40], "outside its range"),
        ("output_scaling", [2**30, 1, 0], "could overflow"),
        ("input_scaling", [1, 0, 0, 0, 1] * 2, "input 1 does not fit"),
        ("input_scaling", [1, 30, 0, -(2**31), 2**31 - 1] * 2, "input 1 does not fit"),
    ],
)
def test_tables_that_could_overflow_never_reach_the_core(table, values, cause):
    fixed = quantise(ONE_UNIT)
    with pytest.raises(InputError, match=cause):
        replace(fixed, model_id=-1, tables={**fixed.tables, table: values})
