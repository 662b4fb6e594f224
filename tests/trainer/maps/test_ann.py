import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import model_text
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.model import Signal
from edgecell_trainer.maps.ann import fit_ann
from edgecell_trainer.maps.thesis import thesis_table

X = np.linspace(-2, 2, 60)[:, None]


def fit(x, y, **options):
    inputs, outputs = (tuple(Signal(f"s{i}", "", c.min(), c.max()) for i, c in enumerate(v.T)) for v in (x, y))
    return fit_ann(x, y, inputs, outputs, **options)


@pytest.mark.long
@pytest.mark.parametrize(("x", "y", "limit"), [([2, 1], [0], 0.0012), ([0, 1], [2], 0.0008)], ids=["soc", "ocv"])
def test_ten_units_in_integers_beat_the_thesis_between_its_points(x, y, limit):
    known, between = (np.column_stack(list(thesis_table(between=each).values())) for each in (False, True))
    fixed = quantise(fit(known[:, x], known[:, y]))
    assert np.sqrt(np.mean((evaluate(fixed, between[:, x]) - between[:, y]) ** 2)) < limit


def test_several_outputs_are_learned_from_a_long_table():
    x = np.random.default_rng(0).uniform(-1, 1, (5000, 2))
    y = np.column_stack([np.tanh(2 * x[:, 0]), 100 * np.tanh(x[:, 0] - x[:, 1])])
    errors = fit(x, y, units=2, starts=2).evaluate(x) - y
    assert (np.abs(errors).max(axis=0) < [1e-3, 0.1]).all()


def test_a_constant_input_has_no_effect():
    x = np.column_stack([X, np.full(len(X), 25.0)])
    model = fit(x, np.sin(X), units=3, starts=2)
    np.testing.assert_allclose(evaluate(quantise(model), x + np.array([0, 20])), np.sin(X), atol=2e-3)


def test_rows_count_by_their_weight():
    x, y = np.vstack([X, X]), np.vstack([X, X + 1])
    model = fit(x, y, units=2, starts=1, weights=np.repeat([3, 1], len(X)))
    np.testing.assert_allclose(model.evaluate(X), X + 0.25, atol=0.02)


def test_the_seed_alone_decides_the_model():
    first, again, other = (fit(X, np.sin(X), units=2, starts=8, seed=seed) for seed in (1, 1, 2))
    assert model_text(first) == model_text(again)
    assert not np.array_equal(first.hidden_weights, other.hidden_weights)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (X, {"units": 30}, "need 91 rows"),
        (X, {"units": 0}, "must be positive"),
        (X[1:], {}, "same number of rows"),
        (X, {"weights": np.full(len(X), np.nan)}, "not finite"),
    ],
)
def test_unusable_data_is_refused(y, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(X, y, **options)
