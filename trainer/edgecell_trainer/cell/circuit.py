"""Fit the circuit to labelled windows, choosing its settings by leaving logs out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import joblib
import numpy as np
from scipy import linalg, sparse

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, Circuit, Dynamics, terminal_voltage
from edgecell_trainer.cell.tables import PAIR_KNOTS, Grid, NormalEquations, grid_for, normal_equations
from edgecell_trainer.cell.windows import Windows

_FOLDS = 3
_KEPT = -1  # the fold of logs that are never left out
_SMOOTHINGS = (0.3, 0.03, 3.0)  # the first of each serves where no log can be left out
_HYSTERESIS_SOCS = (0.02, 0.008, 0.06)
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 8
_SETTLED_SOC = 0.0005  # how far the logs still move in a round, on average, when their places count as found
_NEARLY_FULL_SOC = 0.015


@dataclass(frozen=True, eq=False)
class Trial:
    """A circuit, and the logs to try it on: left out of its fit, if any could be."""

    circuit: Circuit
    runs: list[Windows]


@dataclass(frozen=True, eq=False)
class CircuitFit:
    grid: Grid
    dynamics: Dynamics
    solution: Floats
    error_v: Floats
    runs: list[Windows]  # with the SOC of unanchored logs settled
    residuals_v: list[Floats]
    trials: list[Trial]
    left_out: bool


@dataclass(frozen=True, eq=False)
class _Problem:
    grid: Grid
    dynamics: Dynamics
    runs: list[Windows]
    folds: list[int]
    designs: list[sparse.csr_array]
    equations: dict[int, NormalEquations]
    error_v: Floats

    def normal(self, smoothing: float, without: int | None = None) -> NormalEquations:
        kept = [pair for fold, pair in self.equations.items() if fold != without]
        matrix = sum((pair[0] for pair in kept), self.grid.penalty(self.error_v, smoothing))
        return matrix, np.sum([pair[1] for pair in kept], axis=0)

    def solve(self, smoothing: float, without: int | None = None) -> Floats:
        return self.grid.solve(*self.normal(smoothing, without))

    def solve_folds(self, smoothing: float) -> dict[int, Floats]:
        folds = [fold for fold in self.equations if fold != _KEPT]
        jobs = (joblib.delayed(self.solve)(smoothing, fold) for fold in folds)
        return dict(zip(folds, joblib.Parallel(n_jobs=-1, prefer="threads")(jobs), strict=True))

    def residuals(self, solutions: dict[int, Floats]) -> list[Floats]:
        """Each log's residuals under its fold's solution, or else under the one for `_KEPT`."""
        return [
            run.voltage_v - design @ solutions.get(fold, solutions[_KEPT])
            for run, fold, design in zip(self.runs, self.folds, self.designs, strict=True)
        ]

    def left_out_loss(self, smoothing: float) -> float:
        solutions = self.solve_folds(smoothing)
        return sum(
            _loss(run, run.voltage_v - design @ solutions[fold], self.grid.error_at(self.error_v, run))
            for run, fold, design in zip(self.runs, self.folds, self.designs, strict=True)
            if fold != _KEPT
        )


def fit_circuit(runs: Sequence[Windows], dynamics: Dynamics) -> CircuitFit:
    runs, grid = list(runs), grid_for(runs)
    folds = _folds(runs)
    smoothing, dynamics = _SMOOTHINGS[0], replace(dynamics, hysteresis_soc=_HYSTERESIS_SOCS[0])
    error_v = np.full((len(grid.temperatures_c), len(PAIR_KNOTS)), 0.01 * grid.voltage_range_v)
    weights = [run.weights / error_v.mean() ** 2 * (1 if run.anchored else 0.01) for run in runs]
    for turn in range(1, _MOST_ROUNDS + 1):
        problem = _problem(grid, dynamics, runs, folds, weights, error_v)
        solution = problem.solve(smoothing)
        circuit = grid.circuit(solution, error_v)
        runs = _placed_again(problem, circuit, weights, smoothing)
        residuals = [_residual(run, circuit, run.hysteresis(dynamics)) for run in runs]
        error_v = grid.error_table(runs, residuals)
        # Student's weights, so that a stretch which the circuit cannot follow does not bend the rest.
        weights = [
            run.weights / (grid.error_at(error_v, run) ** 2 + e**2 / 4) for run, e in zip(runs, residuals, strict=True)
        ]
        moves = [abs(run.soc[0] - before.soc[0]) for run, before in zip(runs, problem.runs, strict=True)]
        if turn >= _LEAST_ROUNDS and np.average(moves, weights=[run.weights.sum() for run in runs]) < _SETTLED_SOC:
            break
    left_out = any(fold != _KEPT for fold in folds)
    widths = _HYSTERESIS_SOCS if left_out else _HYSTERESIS_SOCS[:1]
    problems = [
        _problem(grid, replace(dynamics, hysteresis_soc=width), runs, folds, weights, error_v) for width in widths
    ]
    problem = problems[0]
    if left_out:
        losses = [each.left_out_loss(smoothing) for each in problems]
        problem = problems[int(np.argmin(losses))]
        losses = [min(losses), *map(problem.left_out_loss, _SMOOTHINGS[1:])]
        smoothing = _SMOOTHINGS[int(np.argmin(losses))]
    solutions = problem.solve_folds(smoothing)
    solution = problem.solve(smoothing)
    error_v = grid.error_table(runs, problem.residuals({**solutions, _KEPT: solution}))
    trials = [
        Trial(grid.circuit(each, error_v), [run for run, own in zip(runs, folds, strict=True) if own == fold])
        for fold, each in (solutions or {_KEPT: solution}).items()
    ]
    residuals = problem.residuals({_KEPT: solution})
    return CircuitFit(grid, problem.dynamics, solution, error_v, runs, residuals, trials, left_out)


def _folds(runs: Sequence[Windows]) -> list[int]:
    """Logs of use take turns at being left out, in order of temperature. Tests of steps always stay."""
    folds = [_KEPT] * len(runs)
    chosen = [i for i, run in enumerate(runs) if run.dynamic and np.ptp(run.soc) > 0.2]
    if len(chosen) >= 2:
        chosen.sort(key=lambda i: (float(np.median(runs[i].temperature_c)), len(runs[i])))
        for turn, i in enumerate(chosen):
            folds[i] = turn % _FOLDS
    return folds


def _problem(
    grid: Grid,
    dynamics: Dynamics,
    runs: list[Windows],
    folds: list[int],
    weights: list[Floats],
    error_v: Floats,
) -> _Problem:
    designs = [grid.design(run, run.hysteresis(dynamics)) for run in runs]

    def equations(fold: int) -> NormalEquations:
        own = [i for i, each in enumerate(folds) if each == fold]
        return normal_equations(
            sparse.vstack([designs[i] for i in own], format="csr"),
            np.concatenate([runs[i].voltage_v for i in own]),
            np.concatenate([weights[i] for i in own]),
        )

    names = sorted(set(folds))
    solved = joblib.Parallel(n_jobs=-1, prefer="threads")(joblib.delayed(equations)(fold) for fold in names)
    return _Problem(grid, dynamics, runs, folds, designs, dict(zip(names, solved, strict=True)), error_v)


def _residual(run: Windows, circuit: Circuit, hysteresis: Floats, shift: float = 0.0) -> Floats:
    return run.voltage_v - terminal_voltage(
        circuit.at(run.middle_soc + shift, run.temperature_c), run.loads, hysteresis
    )


def _loss(run: Windows, residual_v: Floats, error_v: Floats) -> float:
    return float(run.weights @ np.log1p((residual_v / error_v) ** 2 / 4))


def _placed_again(problem: _Problem, circuit: Circuit, weights: list[Floats], smoothing: float) -> list[Windows]:
    """The tables bend towards a log in the wrong place, so its best place under them is only part of the way.

    Each log moves on by the share of a shift that the tables absorb, as in a Gauss-Newton step over both.
    """
    factor = linalg.cho_factor(problem.normal(smoothing)[0], check_finite=False)
    runs = list(problem.runs)
    for i, (run, design, weight) in enumerate(zip(problem.runs, problem.designs, weights, strict=True)):
        if run.anchored:
            continue
        runs[i], hysteresis = placed(run, circuit, problem.dynamics), run.hysteresis(problem.dynamics)
        slope = _residual(run, circuit, hysteresis, -0.01) - _residual(run, circuit, hysteresis, 0.01)
        pull = design.T @ (weight * slope)
        absorbed = min(pull @ linalg.cho_solve(factor, pull) / (slope @ (weight * slope) + 1e-30), 0.75)
        further = (runs[i].soc[0] - run.soc[0]) * absorbed / (1 - absorbed)
        room = -min(runs[i].soc), 1 - max(runs[i].soc)
        if room[1] > _NEARLY_FULL_SOC:
            runs[i] = runs[i].shifted(float(np.clip(further, min(room[0], 0), room[1])))
    return runs


def placed(run: Windows, circuit: Circuit, dynamics: Dynamics) -> Windows:
    """A log that never settles at full, moved to the SOC at which its voltage fits best."""
    hysteresis, scale_v = run.hysteresis(dynamics), circuit.at(run.middle_soc, run.temperature_c)[:, ERROR]
    highest = 1 - float(run.soc.max())
    low, high = min(-float(run.soc.min()), highest), highest
    for _ in range(3):
        shifts = np.linspace(low, high, 17)
        best = int(np.argmin([_loss(run, _residual(run, circuit, hysteresis, s), scale_v) for s in shifts]))
        low, high = shifts[max(best - 1, 0)], shifts[min(best + 1, 16)]
    starts_full = run.soc[0] + shifts[best] > 1 - _NEARLY_FULL_SOC
    return run.shifted(highest if starts_full else float(shifts[best]))
