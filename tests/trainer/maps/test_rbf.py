import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Signal
from edgecell_trainer.maps.rbf import fit_rbf

INPUTS = (Signal("a", "V", 0, 4), Signal("b", "A", -1, 1))
OUTPUTS = (Signal("y", "", -1, 4), Signal("z", "", -3, 1))


def table(rows, seed=0):
    x = np.random.default_rng(seed).uniform([0, -1], [4, 1], (rows, 2))
    bump = np.exp(-((x[:, 0] - 1) ** 2) - 4 * x[:, 1] ** 2)
    return x, np.column_stack([3 * bump + x[:, 1], 1 - 2 * bump - x[:, 0] / 2])


@pytest.mark.parametrize(("rows", "optimiser"), [(200, "jaya"), (6000, "pso")])
def test_one_node_recovers_a_bump_on_a_plane(rows, optimiser):
    model = fit_rbf(*table(rows), INPUTS, OUTPUTS, nodes=1, starts=2, optimiser=optimiser)
    x, y = table(500, seed=1)
    np.testing.assert_allclose(model.evaluate(x), y, atol=1e-3)


def test_as_published_it_is_a_sum_of_bounded_nodes_alone():
    model = fit_rbf(*table(200), INPUTS, OUTPUTS, nodes=6, published=True)
    assert not model.slopes.any() and not model.biases.any()
    assert np.abs(model.centres).max() <= 1.5
    assert ((model.sharpness >= 1 / 8) & (model.sharpness <= 10)).all()
    x, y = table(500, seed=1)
    assert (model.evaluate(x) - y).std() < 0.4 * y.std(axis=0).mean()


def test_too_few_rows_are_refused():
    with pytest.raises(InputError, match="need 33 rows, not 20"):
        fit_rbf(*table(20), INPUTS, OUTPUTS, nodes=6)
