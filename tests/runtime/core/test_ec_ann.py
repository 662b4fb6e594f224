from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.maps.evaluation import evaluate_integers


def test_tanh_is_odd_bounded_and_within_its_stated_error(sanitised_c):
    run = sanitised_c('#include "ec_ann.c"', "out[0] = tanh_q16(in[0]);", 1, 1, [core_paths()["ec_math.c"]])
    x = np.append(np.arange(0, 7 * 2**20, 5), 2**31 - 1)
    result = run(x)[:, 0]
    assert np.abs(result / 2**16 - np.tanh(x / 2**20)).max() < 3e-5
    assert result.max() <= 2**16
    np.testing.assert_array_equal(run(-x[::100])[:, 0], -result[::100])


@pytest.mark.parametrize("at_the_limits", [False, True])
def test_no_input_causes_undefined_behaviour(sanitised_c, any_int32, random_ann, at_the_limits):
    model = random_ann(3, 14, 2)
    if at_the_limits:
        model = replace(
            model,
            hidden_weights=np.full((14, 3), 682.0),
            output_weights=np.full((2, 14), 146.0) * [[1], [-1]],
            hidden_biases=np.zeros(14),
        )
    fixed = quantise(model)
    run = sanitised_c(
        header_text("net", fixed, ["ec_ann.h"], selftest=False),
        "ec_map_evaluate(&net, in, out);",
        3,
        2,
        ["-DEC_NARROW_MULTIPLY", core_paths()["ec_ann.c"], core_paths()["ec_math.c"]],
    )
    rows = any_int32((50_000, 3), 0)
    outputs = run(rows)
    np.testing.assert_array_equal(outputs, evaluate_integers(fixed, rows))
    expected = model.evaluate(rows / fixed.input_scales) * fixed.output_scales
    assert np.abs(outputs - expected).max() < 0.02 * np.abs(expected).max()
