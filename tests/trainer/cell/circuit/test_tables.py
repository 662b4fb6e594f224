import numpy as np
import pytest
from scipy.optimize import lsq_linear

from edgecell_trainer.cell.circuit.tables import bounded_minimum


@pytest.mark.parametrize("seed", range(5))
def test_the_bounded_solver_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    design, target, bounded = (
        random.normal(size=(60, 30)).cumsum(axis=1),
        random.normal(size=60),
        random.random(30) < 0.8,
    )
    expected = lsq_linear(design, target, (np.where(bounded, 0, -np.inf), np.inf), method="bvls").x
    assert bounded_minimum(design.T @ design, design.T @ target, bounded) == pytest.approx(expected, abs=1e-8)
