import numpy as np
import pytest

from edgecell_trainer.optimisers.two_stage import Regression, select


def solved(terms, targets, ridge):
    """Weights and cost by plain least squares, with the ridge as further rows."""
    matrix = np.vstack([terms.T, ridge**0.5 * np.eye(len(terms))])
    wanted = np.vstack([targets.T, np.zeros((len(terms), len(targets)))])
    weights = np.linalg.lstsq(matrix, wanted, rcond=None)[0]
    return weights.T, ((matrix @ weights - wanted) ** 2).sum()


@pytest.mark.parametrize("ridge", [0.0, 0.7])
@pytest.mark.parametrize("removed", range(5))
def test_the_recursions_agree_with_plain_least_squares(ridge, removed):
    random = np.random.default_rng(0)
    terms, rivals, targets = (random.normal(1, 1, (count, 40)) for count in (5, 3, 2))
    regression = Regression(targets, ridge)
    for term in terms:
        regression.add(term)
    np.testing.assert_allclose(regression.weights(), solved(terms, targets, ridge)[0])
    regression.remove(removed)
    left = np.delete(terms, removed, axis=0)
    weights, cost = solved(left, targets, ridge)
    np.testing.assert_allclose(regression.weights(), weights)
    gains = [cost - solved(np.vstack([left, rival]), targets, ridge)[1] for rival in rivals]
    np.testing.assert_allclose(regression.contributions(rivals), gains)


def test_the_second_stage_replaces_a_greedy_first_choice():
    pool = np.array([[1.0, 0, 0], [0, 1, 0], [1, 1, 0.4]])  # the last is the best alone, and in no best pair
    regression = Regression(np.array([[1.0, 1, 0]]))
    chosen = select(regression, 2, lambda: pool[regression.contributions(pool).argmax()], lambda terms: terms)
    assert sorted(chosen.tolist()) == [[0, 1, 0], [1, 0, 0]]
