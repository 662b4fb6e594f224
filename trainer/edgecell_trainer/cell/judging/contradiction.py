"""Find a log that the others contradict: of another cell, or with a current of the wrong size or sign."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from edgecell_runtime.errors import InputError
from edgecell_trainer.cell.circuit.fit import CircuitFit
from edgecell_trainer.cell.circuit.folds import KEPT
from edgecell_trainer.cell.circuit.problem import Problem, normal_equations

_SUSPECTS, _POINTS = 4, 200
_ERROR, _LOAD_ERROR = 0.012, 0.25  # what a sound log may be off by: shares of the voltage's range, and of its drop
_LIMIT = 2.5


@dataclass(frozen=True, order=True)
class Misfit:
    """Of one log, from the fit of the others."""

    sigmas: float
    run: int
    volts: float

    @property
    def contradicts(self) -> bool:
        return self.sigmas > _LIMIT


def misfits(fit: CircuitFit) -> list[Misfit]:
    """Of the logs that fit worst, the furthest first."""
    problem = fit.problem
    if len(fit.runs) < 2:
        return [Misfit(0.0, 0, 0.0)]
    residuals = zip(problem.residuals({KEPT: fit.solutions[KEPT]}), problem.points, strict=True)
    sizes = [np.average(np.abs(residual), weights=points.choice.weights) for residual, points in residuals]
    return sorted((_misfit(problem, int(run)) for run in np.argsort(sizes)[::-1][:_SUSPECTS]), reverse=True)


def culprit(fit: CircuitFit, fit_without: Callable[[int], CircuitFit]) -> int:
    """The log without which the rest agree best. One that set the capacity, or full, makes the others look wrong."""
    deepest = np.argmax([np.ptp(run.depth) for run in fit.runs])
    highest = np.argmax([run.windows.voltage_v[run.count.anchors].max(initial=0) for run in fit.runs])

    def left(run: int) -> float:
        try:
            return misfits(fit_without(run))[0].sigmas
        except InputError:
            return np.inf

    return min(sorted({*(each.run for each in misfits(fit)[:3]), int(deepest), int(highest)}), key=left)


def _misfit(problem: Problem, run: int) -> Misfit:
    matrix, target = problem.normal()
    points, design = problem.points[run], problem.designs[run]
    own_matrix, own_target = normal_equations(design, points.voltage_v, problem.weights[run])
    factor = linalg.cho_factor(matrix - own_matrix, check_finite=False)
    others = linalg.cho_solve(factor, target - own_target)
    moved = np.cumsum(points.choice.weights)
    some = np.searchsorted(moved, np.linspace(0, moved[-1], _POINTS, endpoint=False))
    rows = design[some].toarray()
    misfit_v = np.abs(points.voltage_v[some] - rows @ others)
    drop_v = rows[:, problem.grid.ocv_size :] @ others[problem.grid.ocv_size :]
    unknown = np.einsum("ij,ji->i", rows, linalg.cho_solve(factor, rows.T))
    sigma_v = np.sqrt(unknown + (_ERROR * problem.grid.voltage_range_v) ** 2 + (_LOAD_ERROR * drop_v) ** 2)
    return Misfit(float(np.quantile(misfit_v / sigma_v, 0.6)), run, float(np.median(misfit_v)))
