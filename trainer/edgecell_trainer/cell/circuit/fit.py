"""Fit the tables and the logs' SOC by turns, then choose the circuit's settings on logs left out."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, CellModel, Circuit, Dynamics
from edgecell_trainer.cell.circuit.folds import KEPT, Piece, folds_of, of_use, pieces_of
from edgecell_trainer.cell.circuit.gassing import by_discharge, gasses
from edgecell_trainer.cell.circuit.placing import loss, movable, scanned, stepped, with_own_resistance
from edgecell_trainer.cell.circuit.points import Points, choices_of, points_of
from edgecell_trainer.cell.circuit.prior import prior_for
from edgecell_trainer.cell.circuit.problem import Problem
from edgecell_trainer.cell.circuit.tables import PAIR_KNOTS, Grid, Solution, rows_over
from edgecell_trainer.cell.labelling.labels import Run
from edgecell_trainer.cell.preparing.windows import usual_span_c, voltage_range_v

READINGS_PER_SWEEP = 150  # the independent readings that the voltage is worth, from full to empty
_GASSING = Dynamics(knee_c_rate=0.3, gassing=True)
_HYSTERESIS_SOCS = (0.008, 0.02, 0.05, 0.1)
_STIFFNESSES = (1.0, 10.0, 0.1)
_SEARCHING_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 2, 3, 12
_WIDTH_ROUNDS, _WIDTH_HANDICAP = (3, 6), 1.03
_SETTLED_SOC = 0.0005  # how far any log still moves in a round, on average, when their places count as found
_MOST_LEFT_OUT = 2.0
# Shares of the voltage's range.
_FIRST_ERROR, _LEAST_ERROR = 0.01, 0.0015
_UNSEEN_ERROR = 0.2  # for each whole SOC between a knot and the data
_LOADED_SHARE = 0.2  # of the heavier discharge currents


@dataclass(frozen=True, eq=False)
class CircuitFit:
    problem: Problem
    dynamics: Dynamics
    runs: list[Run]
    pieces: list[Piece]
    solutions: dict[int, Solution]  # without each fold, and under `KEPT` from all the logs
    error_v: Floats
    left_out_error_v: Floats

    def circuit(self) -> Circuit:
        return self.problem.grid.circuit(self.solutions[KEPT].values, self.error_v)


def settled(runs: Sequence[Run], like: CellModel | None) -> CircuitFit:
    """Tables and labels that agree."""
    dynamics = like.dynamics if like else _GASSING if gasses(runs) else Dynamics()
    return _settled(list(runs), _grid(runs, ()), dynamics, like, _WIDTH_ROUNDS)


def extended(runs: Sequence[Run], dynamics: Dynamics, like: CellModel) -> CircuitFit:
    """Settled again, over the preset's temperatures too."""
    has_temperature = any(run.log.temperature_c is not None for run in runs)
    return _settled(list(runs), _grid(runs, like.temperatures_c.tolist() * has_temperature), dynamics, like, ())


def validated(fit: CircuitFit, like: CellModel | None) -> CircuitFit:
    """With the prior as stiff as serves logs left out best, and with their errors."""
    if not fit.pieces:
        return fit
    problem = fit.problem
    stiffnesses = _STIFFNESSES if of_use(fit.runs, fit.pieces) else _STIFFNESSES[:2]
    tried = [problem.solve_folds(each, problem.solve(each, fit.solutions[KEPT])) for each in stiffnesses]
    solutions = min(tried, key=lambda each: _loss(problem, each, fit.error_v))
    left_out_v = _error_table(problem.grid, problem.points, problem.residuals(solutions), like)
    # Where one log alone went, leaving it out shows how the tables extrapolate, which the whole fit need not do.
    return replace(
        fit,
        solutions=solutions,
        error_v=np.minimum(left_out_v, _MOST_LEFT_OUT * fit.error_v),
        left_out_error_v=left_out_v,
    )


def _settled(
    runs: list[Run], grid: Grid, dynamics: Dynamics, like: CellModel | None, width_rounds: Sequence[int]
) -> CircuitFit:
    points = [points_of(run, choice, dynamics) for run, choice in zip(runs, choices_of(runs), strict=True)]
    points = [by_discharge(each) for each in points] if dynamics.gassing else points
    pieces = pieces_of(runs)
    folds = [folds_of(pieces, i, each.choice.windows) for i, each in enumerate(points)]
    error_v = np.full((len(grid.temperatures_c), len(PAIR_KNOTS)), _FIRST_ERROR * grid.voltage_range_v)
    # A log that is never full hardly shapes the tables until the others have placed it.
    lost = [not run.anchored and any(each.anchored for each in runs) for run in runs]
    weights = [
        weights_of(grid, each, 0, error_v) * (0.01 if far else 1) for each, far in zip(points, lost, strict=True)
    ]
    solution = None
    for turn in range(1, _MOST_ROUNDS + 1):
        if searching := turn <= _SEARCHING_ROUNDS:
            prior = prior_for(grid, runs, points, dynamics, like)
        problem = Problem(grid, prior, points, weights, folds)
        solution = problem.solve(near=solution)
        if turn in width_rounds:
            dynamics, problem, solution = _best_width(problem, solution, error_v, runs, dynamics)
        before, runs = runs, _placed(problem, solution, error_v, runs, [each and searching for each in lost])
        points = [points_of(run, each.choice, dynamics) for run, each in zip(runs, points, strict=True)]
        residuals, circuit = problem.residuals({KEPT: solution}), grid.circuit(solution.values, error_v)
        for i in np.flatnonzero(lost) if searching else ():
            residuals[i] = points[i].voltage_v - points[i].modelled_v(circuit)
        error_v = _error_table(grid, points, residuals, like)
        weights = [weights_of(grid, each, e, error_v) for each, e in zip(points, residuals, strict=True)]
        moved = max(np.abs(run.soc - was.soc).mean() for run, was in zip(runs, before, strict=True))
        if turn >= _LEAST_ROUNDS and moved < _SETTLED_SOC:
            break
    problem = Problem(grid, prior, points, weights, folds)
    return CircuitFit(problem, dynamics, runs, pieces, {KEPT: problem.solve(near=solution)}, error_v, error_v)


def _best_width(
    problem: Problem, solution: Solution, error_v: Floats, runs: list[Run], dynamics: Dynamics
) -> tuple[Dynamics, Problem, Solution]:
    """Of the hysteresis."""
    best = (_loss(problem, {KEPT: solution}, error_v) / _WIDTH_HANDICAP, dynamics, problem, solution)
    for width in set(_HYSTERESIS_SOCS) - {dynamics.hysteresis_soc}:
        other = replace(dynamics, hysteresis_soc=width)
        points = [points_of(run, each.choice, other) for run, each in zip(runs, problem.points, strict=True)]
        found = (tried := replace(problem, points=points)).solve(near=solution)
        best = min(best, (_loss(tried, {KEPT: found}, error_v), other, tried, found), key=lambda each: each[0])
    return best[1:]


def _loss(problem: Problem, solutions: dict[int, Solution], error_v: Floats) -> float:
    """Over all the points, or with solutions for folds, over those left out."""
    residuals = zip(problem.points, problem.residuals(solutions), problem.folds, strict=True)
    return sum(
        loss(points, residual * ((folds != KEPT) | (len(solutions) == 1)), problem.grid.at(error_v, points))
        for points, residual, folds in residuals
    )


def _placed(problem: Problem, solution: Solution, error_v: Floats, runs: list[Run], lost: list[bool]) -> list[Run]:
    circuit = problem.grid.circuit(solution.values, error_v)
    absorbed, placed = problem.absorber(solution), []
    for i, (run, points, weights) in enumerate(zip(runs, problem.points, problem.weights, strict=True)):
        if lost[i]:
            run = scanned(run, points, circuit)
        elif movable(run):
            run = stepped(run, points, weights, circuit, functools.partial(absorbed, i))
        elif len(runs) > 1:
            run = with_own_resistance(run, points, weights, circuit)
        placed.append(run)
    return placed


def _grid(runs: Sequence[Run], more_c: Sequence[float]) -> Grid:
    """Over the temperatures that each log spends time at, and these."""
    spans_c = [*more_c, *(end for run in runs for end in usual_span_c(run.windows.temperature_c))]
    return Grid(rows_over(min(spans_c), max(spans_c)), voltage_range_v([run.windows for run in runs]))


def weights_of(grid: Grid, points: Points, residual_v: Floats | float, error_v: Floats) -> Floats:
    """Student's, so that a stretch which the circuit cannot follow does not bend the rest."""
    return READINGS_PER_SWEEP * points.choice.weights / (grid.at(error_v, points) ** 2 + residual_v**2 / 4)


def _error_table(grid: Grid, points: Sequence[Points], residuals: Sequence[Floats], like: CellModel | None) -> Floats:
    """The residuals' size, and more where no log went: up to the preset's error, if there is one."""
    socs = np.concatenate([each.soc for each in points])
    unseen = np.abs(PAIR_KNOTS - np.clip(PAIR_KNOTS, socs.min(), socs.max()))
    more_v = grid.voltage_range_v * _UNSEEN_ERROR * unseen
    if like is not None:
        rows_c, seen_c = grid.temperatures_c, np.concatenate([each.temperature_c for each in points])
        away_c = np.abs(rows_c - np.clip(rows_c, *usual_span_c(seen_c)))
        share = np.minimum(np.hypot(unseen / 0.1, away_c[:, None] / 60), 1)
        more_v = share * like.circuit.at(*np.meshgrid(PAIR_KNOTS, rows_c))[..., ERROR]
    return np.hypot(grid.typical(points, residuals), grid.voltage_range_v * _LEAST_ERROR + more_v)


def unloaded_error_v(fit: CircuitFit) -> Floats:
    """More error where, in the cold, only a slow test went as low as loads did in the warm.

    A slow test leaves small residuals whatever the resistance is, and cold loads end early because it is large.
    """
    grid, columns = fit.problem.grid, [(each.soc, each.temperature_c, -each.loads[:, 0]) for each in fit.problem.points]
    soc, temperature_c, drawn = map(np.concatenate, zip(*columns, strict=True))
    rows = np.abs(temperature_c[:, None] - grid.temperatures_c).argmin(axis=1)
    loaded = drawn > _LOADED_SHARE * max(np.quantile(drawn, 0.95), 0)
    lowest, lowest_loaded = np.ones((2, len(grid.temperatures_c)))
    np.minimum.at(lowest, rows, soc)
    np.minimum.at(lowest_loaded, rows[loaded], soc[loaded])
    lowest_loaded = np.minimum.accumulate(lowest_loaded)
    unseen = lowest_loaded[:, None] - np.maximum(PAIR_KNOTS, np.maximum(lowest, lowest_loaded[-1])[:, None])
    return grid.voltage_range_v * _UNSEEN_ERROR * np.maximum(unseen, 0)
