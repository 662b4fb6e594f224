"""The least-squares problem of the tables, for given labels, with any fold left out."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import joblib
import numpy as np
from scipy import linalg, sparse

from edgecell_runtime.arrays import Floats, Ints
from edgecell_trainer.cell.circuit.folds import KEPT
from edgecell_trainer.cell.circuit.points import Points
from edgecell_trainer.cell.circuit.prior import Prior
from edgecell_trainer.cell.circuit.tables import Grid, Solution

NormalEquations = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Problem:
    """The lists have an entry for each log."""

    grid: Grid
    prior: Prior
    points: Sequence[Points]
    weights: Sequence[Floats]  # the inverse variance of each point
    folds: Sequence[Ints]

    @functools.cached_property
    def designs(self) -> list[sparse.csr_array]:
        return [self.grid.design(each) for each in self.points]

    @functools.cached_property
    def _equations(self) -> dict[int, NormalEquations]:
        design, folds = sparse.vstack(self.designs, format="csr"), np.concatenate(self.folds)
        voltage_v, weights = np.concatenate([each.voltage_v for each in self.points]), np.concatenate(self.weights)
        chosen = {int(fold): folds == fold for fold in np.unique(folds)}
        jobs = (joblib.delayed(normal_equations)(design[own], voltage_v[own], weights[own]) for own in chosen.values())
        return dict(zip(chosen, joblib.Parallel(n_jobs=-1, prefer="threads")(jobs), strict=True))

    def normal(self, stiffness: float = 1.0, without: int | None = None) -> NormalEquations:
        """`stiffness` scales the prior against the logs."""
        kept = [pair for fold, pair in self._equations.items() if fold != without]
        precision = stiffness * self.prior.precision
        return sum((pair[0] for pair in kept), precision), sum((pair[1] for pair in kept), precision @ self.prior.mean)

    def solve(self, stiffness: float = 1.0, near: Solution | None = None, without: int | None = None) -> Solution:
        return self.grid.solve(*self.normal(stiffness, without), self.prior.least, near)

    def solve_folds(self, stiffness: float, whole: Solution) -> dict[int, Solution]:
        """For each fold, the tables without it. What is never left out has the `whole` solution."""
        folds = [fold for fold in self._equations if fold != KEPT]
        jobs = (joblib.delayed(self.solve)(stiffness, whole, fold) for fold in folds)
        return {KEPT: whole, **dict(zip(folds, joblib.Parallel(n_jobs=-1, prefer="threads")(jobs), strict=True))}

    def residuals(self, solutions: dict[int, Solution]) -> list[Floats]:
        """Each point's under its fold's solution, or else under that of `KEPT`."""
        found = []
        for points, design, folds in zip(self.points, self.designs, self.folds, strict=True):
            modelled_v = design @ solutions[KEPT].values
            for fold in solutions.keys() & set(folds.tolist()):
                modelled_v = np.where(folds == fold, design @ solutions[fold].values, modelled_v)
            found.append(points.voltage_v - modelled_v)
        return found

    def absorber(self, solution: Solution) -> Callable[[int, sparse.csr_array], Floats]:
        """Gives, for a log and its weighted slopes by some other unknowns, the tables' part in their Hessian."""
        free = np.flatnonzero(~solution.held)

        @functools.cache
        def root() -> Floats:
            return linalg.cholesky(self.grid.by_rises(self.normal()[0])[np.ix_(free, free)], lower=True)

        def absorbed(run: int, weighted: sparse.csr_array) -> Floats:
            pull = self.grid.rises.T @ (self.designs[run].T @ weighted).toarray()
            half = linalg.solve_triangular(root(), pull[free], lower=True)
            return 0.98 * half.T @ half  # a little less, as the tables are linear in SOC only between knots

        return absorbed


def normal_equations(design: sparse.csr_array, voltage_v: Floats, weights: Floats) -> NormalEquations:
    weighted = design.T.multiply(weights).tocsr()
    return (weighted @ design).toarray(), weighted @ voltage_v
