import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.budget import Budget
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.model import Signal
from edgecell_trainer.maps.anfis import fit_anfis

X = np.random.default_rng(0).uniform(-1, 1, (400, 2))
STEP = np.tanh(8 * X[:, :1] - 3)


def fit(x, y, **options):
    sides = [tuple(Signal(f"s{i}", "", c.min(), c.max()) for i, c in enumerate(v.T)) for v in (x, y)]
    return fit_anfis(x, y, *sides, **options)


def test_a_plane_takes_one_rule_and_sets_go_to_the_input_that_bends():
    assert fit(X, X @ [[2.0], [-1.0]]).sets == (1, 1)
    bent = fit(X, STEP + X[:, 1:])
    assert bent.sets[0] > 4
    assert bent.sets[1] == 1


@pytest.mark.parametrize(("method", "gain"), [("hybrid", 2), ("projection", 20)])
def test_moving_the_sets_lowers_the_error(method, gain):
    before, after = (np.std(fit(X, STEP, sets=(5, 1), method=method, epochs=n).evaluate(X) - STEP) for n in (0, 60))
    assert after < before / gain


def test_several_outputs_are_learned_from_a_long_noisy_table():
    random = np.random.default_rng(1)
    x = random.uniform(-1, 1, (7000, 2))
    y = np.column_stack([np.sin(3 * x[:, 0]), 100 * x[:, 0] * x[:, 1]])
    errors = fit(x, y + random.normal(0, [0.1, 10], y.shape)).evaluate(x) - y
    assert (errors.std(axis=0) < [0.02, 2]).all()


def test_a_steep_curve_at_one_temperature_runs_in_integers():
    soc = np.linspace(0, 1, 1000)[:, None]
    ocv_v = 3.27 + 0.04 * soc - 0.7 * np.exp(-25 * soc) + 0.25 * np.exp(80 * (soc - 1))
    x = np.column_stack([ocv_v, np.full(len(soc), 25.0)])
    model = fit(x, soc)
    Budget()(model)
    fixed = quantise(model, input_scales=(1e6, 100), output_scales=(1e6,))
    np.testing.assert_allclose(evaluate(fixed, x + np.array([0, 20])), soc, atol=2e-3)


@pytest.mark.parametrize(
    ("sets", "cause"), [(20, "need 1200 rows"), (100, "10000 rules"), (0, "from 1"), ((2, 2, 2), "each of 2")]
)
def test_sets_that_cannot_be_fitted_are_refused(sets, cause):
    with pytest.raises(InputError, match=cause):
        fit(X, STEP, sets=sets)
