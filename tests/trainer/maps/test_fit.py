import numpy as np
import pytest

from edgecell.api import predict
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import model_text
from edgecell_trainer.maps.fit import fit_map
from edgecell_trainer.maps.thesis import DIRECTIONS, thesis_table

X = np.linspace(0, 6, 250)
NOISY = {"x": X, "y": np.sin(X) + np.random.default_rng(0).normal(0, 0.1, len(X))}


@pytest.mark.long
@pytest.mark.parametrize("output", DIRECTIONS)
@pytest.mark.parametrize("order", [1, -1])
def test_anfis_in_integers_is_within_0_0003_between_the_thesis_points(output, order):
    inputs, between = DIRECTIONS[output][::order], thesis_table(between=True)
    model = fit_map(thesis_table(), inputs, output, model="anfis")
    found = predict(model, np.column_stack([between[name] for name in inputs]), backend="fixed")[:, 0]
    assert np.sqrt(np.mean((found - between[output]) ** 2)) < 0.0003


@pytest.mark.parametrize("kind", ["ann", "anfis", "rbf"])
def test_the_size_chosen_follows_the_curve_and_not_its_noise(kind):
    model = fit_map(NOISY, ["x"], "y", model=kind)
    assert np.std(model.evaluate(X[:, None])[:, 0] - np.sin(X)) < 0.04
    assert model.provenance.scores["held_out_rmse"] == pytest.approx(0.1, rel=0.3)


def test_a_check_limits_the_size():
    def two_sets(model):
        if model.sets[0] > 2:
            raise InputError("too large")

    exact = {"x": X, "y": np.sin(3 * X)}
    assert fit_map(exact, ["x"], "y", model="anfis").sets[0] > 2
    assert fit_map(exact, ["x"], "y", model="anfis", check=two_sets).sets[0] <= 2


def test_pure_noise_gets_a_warning_and_the_same_model_twice():
    table = {"x": X, "y": NOISY["y"] - np.sin(X)}
    first, again = (fit_map(table, ["x"], "y", model="anfis") for _ in range(2))
    assert "less than half" in first.provenance.notes[0]
    assert model_text(first) == model_text(again)


@pytest.mark.parametrize(
    ("name", "unit"),
    [("ocv_v", "V"), ("Flow / L/s", "L/s"), ("R (mOhm)", "mOhm"), ("temperature_c", "degC"), ("input_a", "")],
)
def test_a_unit_is_taken_from_a_name_that_shows_one(name, unit):
    assert fit_map({name: X, "y": X}, [name], "y", model="anfis").inputs[0].unit == unit


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"x": X}, "no column 'y'"),
        ({"x": X, "y": 0 * X}, "'y' is constant"),
        ({"x": X[:5], "y": X[:5]}, "too few rows"),
        ({"x": X, "y": X[1:]}, "one length"),
        ({"x": X, "y": ["a"] * len(X)}, "not a number"),
        ({"x": X, "y": np.append(X[1:], np.nan)}, "row 250"),
    ],
)
def test_an_unusable_table_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        fit_map(table, ["x"], "y")
