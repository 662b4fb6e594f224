from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.maps.rounding import round_together
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.maps.scaling import bounds
from edgecell_runtime.model import Signal


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 10, 1), (8, 15, 6), (40, 25, 2)])
def test_integers_stay_within_a_ten_thousandth_of_the_range(random_ann, shape):
    model = random_ann(*shape)
    fixed = quantise(model)
    inputs = np.random.default_rng(5).uniform(*bounds(model.inputs), (2000, shape[0]))
    low, high = bounds(model.outputs)
    assert np.abs((evaluate(fixed, inputs) - model.evaluate(inputs)) / (high - low)).max() < 1e-4


def test_default_scales_are_powers_of_ten_that_suit_the_range(random_ann):
    ranges = [(2.5, 4.2), (0, 1), (-3e8, 3e8), (1e6, 1e6 + 1), (0, 0)]
    model = replace(random_ann(5), inputs=tuple(Signal("x", "", *pair) for pair in ranges))
    assert quantise(model).input_scales == (1e5, 1e6, 1e-3, 100, 1e6)


def test_a_range_that_ends_between_two_integers_is_clamped_where_float_clamps(random_ann):
    model = replace(random_ann(1), inputs=(Signal("x", "", 0.4, 9.3),))
    inputs = np.arange(-1.0, 12)[:, None]
    fixed = quantise(model, input_scales=[1])
    np.testing.assert_allclose(evaluate(fixed, inputs), model.evaluate(inputs), atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "scales", "cause"),
    [
        ({"hidden_weights": np.full((10, 2), 3000.0)}, {}, "hidden layer has a weight of 3000"),
        ({"output_weights": np.full((1, 10), 300.0)}, {}, "output layer could reach 3000"),
        ({}, {"input_scales": (1e9, 1)}, "'x0' runs from 2.5 to 4.2"),
        ({}, {"input_scales": (1e-4, 1)}, "small part of one step"),
        ({}, {"output_scales": (2e9,)}, "output 1 could overflow"),
        ({}, {"output_scales": (1, 1)}, "one positive scale for each"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_with_the_reason(random_ann, changes, scales, cause):
    with pytest.raises(InputError, match=cause):
        quantise(replace(random_ann(), **changes), **scales)


def test_parameters_with_the_same_effect_make_up_for_each_others_rounding():
    counts = round_together(np.full(5, 0.4), np.ones(5), np.full(5, 9), np.ones((5, 5)))
    assert counts.sum() == 2
