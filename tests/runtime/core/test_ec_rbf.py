from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.writing.header import header_text
from edgecell_export.writing.onnx_file import onnx_graph
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.evaluation import evaluate_integers
from edgecell_runtime.maps.rbf import Rbf
from edgecell_runtime.model import Signal


def network():
    random = np.random.default_rng(0)
    return Rbf(
        inputs=tuple(Signal(f"x{i}", "V", -1, 1) for i in range(3)),
        outputs=tuple(Signal(f"y{i}", "W", -1, 1) for i in range(2)),
        centres=random.normal(size=(14, 3)),
        sharpness=random.uniform(0, 4, (14, 3)),
        weights=random.normal(size=(2, 14)),
        slopes=random.normal(size=(2, 3)),
        biases=random.normal(size=2),
    )


def by_definition(model, x):
    x = x.clip(-1, 1)
    active = np.exp(-(((x[:, None] - model.centres) * model.sharpness) ** 2).sum(axis=2) / 2)
    return active @ model.weights.T + x @ model.slopes.T + model.biases


def test_float_and_onnx_follow_the_definition():
    model, x = network(), np.random.default_rng(1).uniform(-1.5, 1.5, (1000, 3))
    np.testing.assert_allclose(model.evaluate(x), by_definition(model, x), atol=1e-12)
    np.testing.assert_allclose(onnx_graph(model)(x), by_definition(model, x), atol=1e-5)


@pytest.mark.parametrize("at_the_limits", [False, True])
def test_no_input_causes_undefined_behaviour(sanitised_c, any_int32, at_the_limits):
    model = network()
    if at_the_limits:
        model.centres[:2], model.sharpness[:2], model.sharpness[2:] = [[1024], [-1024]], 2895, 0
        model.weights[:] = [[145], [-145]]
    fixed = quantise(model)
    sources = ["-DEC_NARROW_MULTIPLY", core_paths()["ec_rbf.c"], core_paths()["ec_math.c"]]
    header = header_text("net", fixed, ["ec_rbf.h"], selftest=False)
    rows = any_int32((30_000, 3), 0)
    outputs = sanitised_c(header, "ec_map_evaluate(&net, in, out);", 3, 2, sources)(rows)
    np.testing.assert_array_equal(outputs, evaluate_integers(fixed, rows))
    np.testing.assert_allclose(
        outputs / fixed.output_scales, by_definition(model, rows / fixed.input_scales), atol=1e-4
    )


def test_weights_that_could_overflow_are_refused():
    with pytest.raises(InputError, match="format ends at 2048"):
        quantise(replace(network(), weights=np.full((2, 14), 150.0)))
