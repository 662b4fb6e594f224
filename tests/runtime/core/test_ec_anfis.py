import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from edgecell.api import predict
from edgecell_export import export, quantise
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model, save_model
from edgecell_runtime.maps.anfis import Anfis
from edgecell_runtime.maps.evaluation import evaluate_integers
from edgecell_runtime.model import Signal


def random_anfis(sets=(4, 1, 7), sigma=0.3):
    random = np.random.default_rng(0)
    return Anfis(
        inputs=tuple(Signal(f"x{i}", "", -1, 1) for i in range(len(sets))),
        outputs=(Signal("y", "", -1, 1), Signal("z", "", -1, 1)),
        sets=sets,
        centres=random.uniform(-1, 1, sum(sets)),
        sigmas=sigma * random.uniform(0.5, 2, sum(sets)),
        consequents=random.normal(0, 0.5, (math.prod(sets), 2, len(sets) + 1)),
    )


def test_the_float_model_is_jangs_five_layers():
    model, x = random_anfis(), np.array([0.3, -0.8, 0.1])
    bells = np.exp(-0.5 * ((x[[0] * 4 + [1] + [2] * 7] - model.centres) / model.sigmas) ** 2)
    firing = [math.prod(rule) for rule in itertools.product(bells[:4], bells[4:5], bells[5:])]
    expected = np.average(model.consequents @ [*x, 1], axis=0, weights=firing)
    np.testing.assert_allclose(model.evaluate([x])[0], expected)


@pytest.mark.parametrize(("sets", "sigma"), [((4, 1, 7), 0.3), ((3,), 0.01), ((2, 1) * 6, 1.0)])
def test_backends_agree_even_far_from_every_set(sets, sigma):
    model = random_anfis(sets, sigma)
    rows = np.random.default_rng(1).uniform(-1.5, 1.5, (2000, len(sets))).round(3)
    for backend, limit in (("fixed", 2e-3), ("onnx", 2e-4)):
        assert np.abs(predict(model, rows, backend=backend) - model.evaluate(rows)).max() < limit


def test_no_input_causes_undefined_behaviour_at_the_limits_of_the_formats(sanitised_c, any_int32):
    model = random_anfis()
    sigmas = np.resize([0.0007, 0.3, 50.0], 12)
    model = replace(model, sigmas=sigmas, consequents=np.full((28, 2, 4), 505.0) * [[1], [-1]])
    fixed = quantise(model, output_scales=(1e6, 1e6))
    sources = ["-DEC_NARROW_MULTIPLY", core_paths()["ec_anfis.c"], core_paths()["ec_math.c"]]
    header = header_text("fuzzy", fixed, ["ec_anfis.h"], selftest=False)
    rows = any_int32((20_000, 3), 0)
    outputs = sanitised_c(header, "ec_map_evaluate(&fuzzy, in, out);", 3, 2, sources)(rows)
    np.testing.assert_array_equal(outputs, evaluate_integers(fixed, rows))
    np.testing.assert_allclose(outputs / 1e6, model.evaluate(rows / fixed.input_scales), atol=0.2)
    with pytest.raises(InputError, match="format ends at 2048"):
        quantise(replace(model, consequents=model.consequents * 1.02))


def test_a_saved_model_exports_and_passes_its_self_test(tmp_path):
    save_model(random_anfis(), tmp_path / "fuzzy.json")
    export({"fuzzy": load_model(tmp_path / "fuzzy.json")}, tmp_path / "out")
    assert {"fuzzy.h", "fuzzy.onnx", "ec_anfis.c"} <= {path.name for path in (tmp_path / "out").rglob("*")}
