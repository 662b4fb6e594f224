import numpy as np
import pytest

from edgecell_trainer.optimisers.population import ga, gsa, jaya, pso

CENTRE = np.array([0.2, 0.9, 0.55])


def bowl(points):
    costs = ((points - CENTRE) ** 2).sum(axis=1)
    return np.where(points[:, 0] > 0.9, np.nan, costs)


@pytest.mark.parametrize("search", [jaya, pso, gsa, ga])
def test_a_search_finds_the_bottom_of_a_bowl_past_costs_that_are_not_numbers(search):
    found = search(bowl, 3, population=25, iterations=100, random=np.random.default_rng(0))
    assert found.best == pytest.approx(CENTRE, abs=0.01)
    assert found.cost == bowl(found.best[None])[0] == found.history[-1]
    assert len(found.history) == 101
    assert (np.diff(found.history) <= 0).all()
