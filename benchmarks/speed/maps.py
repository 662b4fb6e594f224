"""Fitting the thesis's maps against anfis-toolbox and scikit-learn: `python -m speed.maps`."""

import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from anfis_toolbox import ANFISRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from edgecell_runtime.arrays import Floats
from edgecell_runtime.model import Map, Signal
from edgecell_trainer.maps.anfis import fit_anfis
from edgecell_trainer.maps.ann import fit_ann
from edgecell_trainer.maps.thesis import DIRECTIONS, thesis_table
from speed.ratios import REPEATS, Comparison, Result, one_thread, report, timed

Predict = Callable[[Floats], Floats]
Fit = Callable[[int], Predict]  # from a seed

_FINAL_STEPS = (0, 25, 50, 100, 200, 400, 1000)


class Table:
    """One direction of the thesis's table."""

    def __init__(self, output: str) -> None:
        self.output, names = output, DIRECTIONS[output]
        self.fitted, self.between = (
            (np.column_stack([each[name] for name in names]), each[output])
            for each in (thesis_table(), thesis_table(between=True))
        )
        columns = zip((*names, output), np.column_stack(self.fitted).T, strict=True)
        self.signals = tuple(Signal(name, "", column.min(), column.max()) for name, column in columns)

    def ours(self, fit: Callable[..., Map], **options: int) -> Fit:
        return lambda seed: fit(*self.fitted, self.signals[:-1], self.signals[-1:], seed=seed, **options).evaluate

    def peer(self, estimator: Callable[..., Any], **options: float) -> Fit:
        """Both peers need standardised data."""
        x, y = self.fitted

        def standard(rows: Floats) -> Floats:
            return (rows - x.mean(axis=0)) / x.std(axis=0)

        def fit(seed: int) -> Predict:
            fitted = estimator(random_state=seed, **options).fit(standard(x), (y - y.mean()) / y.std())
            return lambda rows: fitted.predict(standard(rows)) * y.std() + y.mean()

        return fit

    def shortest_ann(self, peer: Fit) -> Fit:
        """One start, run just long enough to follow the training points as closely as the peer does."""
        fits = [self.ours(fit_ann, starts=1, final_steps=steps) for steps in _FINAL_STEPS]
        with one_thread():
            goal = median_rmse(map(peer, range(REPEATS)), *self.fitted)
            return next((fit for fit in fits if median_rmse(map(fit, range(REPEATS)), *self.fitted) <= goal), fits[-1])

    def compare(self, task: str, peer_name: str, ours: Fit, peer: Fit, target: float | None) -> Comparison:
        results = [Result(seconds, median_rmse(fits, *self.between)) for seconds, fits in timed(ours, peer)]
        label, error_format = ("SOC", "{:.5f}") if self.output == "soc" else ("OCV", "{:.5f} V")
        return Comparison(f"{label} map: {task}", peer_name, *results, error_format, target)


def median_rmse(fits: Iterable[Predict], x: Floats, y: Floats) -> float:
    return statistics.median(float(np.sqrt(np.mean((predict(x).ravel() - y) ** 2))) for predict in fits)


def comparisons(table: Table) -> Iterator[Comparison]:
    # anfis-toolbox needs as many sets on each input, so it cannot fit the thesis's 3 x 20.
    default, brief = table.peer(ANFISRegressor), table.peer(ANFISRegressor, n_mfs=8, epochs=1)
    yield table.compare("ANFIS, 3 x 3", "anfis-toolbox", table.ours(fit_anfis, sets=3), default, 10)
    yield table.compare("ANFIS, 8 x 8", "anfis-toolbox, one epoch", table.ours(fit_anfis, sets=8), brief, None)
    # L-BFGS is scikit-learn's advice for small tables. At its default tolerance it stops well short of convergence.
    mlp = partial(MLPRegressor, hidden_layer_sizes=(10,), activation="tanh", solver="lbfgs")
    default, converged = table.peer(mlp), table.peer(mlp, tol=1e-9, max_iter=15_000)
    yield table.compare("ANN, one start", "scikit-learn, converged", table.shortest_ann(converged), converged, 10)
    yield table.compare("ANN, 96 starts", "scikit-learn, default tolerance", table.ours(fit_ann), default, None)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    report([each for output in DIRECTIONS for each in comparisons(Table(output))])
