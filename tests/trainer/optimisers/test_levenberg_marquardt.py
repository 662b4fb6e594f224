import numpy as np

from edgecell_trainer.optimisers.levenberg_marquardt import levenberg_marquardt


def least_squares(residuals, jacobian):
    def objective(point):
        r = residuals(point)
        return float(r @ r), lambda: (jacobian(point).T @ jacobian(point), jacobian(point).T @ r)

    return objective


def test_it_finds_the_bottom_of_rosenbrocks_valley():
    objective = least_squares(
        lambda p: np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]),
        lambda p: np.array([[-20 * p[0], 10], [-1, 0]]),
    )
    point, _ = levenberg_marquardt(objective, np.array([-1.2, 1.0]), steps=50, tolerance=1e-20)
    np.testing.assert_allclose(point, [1, 1], atol=1e-7)


def test_it_backs_away_from_where_the_cost_is_not_a_number():
    objective = least_squares(lambda p: np.log(p) if p[0] > 0 else p * np.nan, lambda p: 1 / p[None])
    point, _ = levenberg_marquardt(objective, np.array([50.0]), steps=50, tolerance=1e-20)
    np.testing.assert_allclose(point, [1], atol=1e-7)
