"""Fit a Sugeno fuzzy system: its rules by least squares, and its sets by descent on what error is left."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, cholesky, solve_triangular

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.anfis import MOST_INPUTS, MOST_SETS, Anfis, by_input, grades, strengths
from edgecell_runtime.model import Provenance, Signal
from edgecell_trainer.maps.ann import scaled_rows
from edgecell_trainer.optimisers.levenberg_marquardt import Linearise, levenberg_marquardt

Sets = tuple[int, ...]

# Longer tables place the sets on a sample of this many rows, and only the last least squares sees them all.
_SAMPLE_ROWS = 3000
_MOST_COEFFICIENTS, _MOST_GROWN = 3000, 400  # for each output; time goes as their square
_SIGMA = 0.6  # at the start, in spacings of the sets
_REACH = 1.5  # the furthest that a centre moves, in spacings, and the most that log sigma changes
_ROUGHNESS = 0.3  # the disagreement expected between neighbouring rules
_LEAST_VARIANCE = 1e-9  # integer arithmetic adds about this much
_CLOSE_ENOUGH = 2e-4  # a scaled error at which no more sets are added


def fit_anfis(
    x: ArrayLike,
    y: ArrayLike,
    inputs: tuple[Signal, ...],
    outputs: tuple[Signal, ...],
    *,
    sets: int | Sequence[int] | None = None,
    seed: int = 0,
    method: Literal["projection", "hybrid"] = "projection",
    epochs: int = 30,
) -> Anfis:
    """Fit `y` (rows, outputs) as a function of `x` (rows, inputs).

    `sets` is a count for each input, or one for all; by default they are added while that pays. `hybrid` moves
    the sets by Jang's gradient descent, and `projection` by Levenberg-Marquardt, which needs far fewer epochs.
    """
    if method not in ("projection", "hybrid") or epochs < 0 or seed < 0:
        raise InputError("method must be projection or hybrid, and epochs and seed must not be negative")
    data = _data(x, y, inputs, outputs)
    sample = data.sample(seed)
    counts = _best(list(_growth(sample))) if sets is None else _checked(sets, data)
    grid = _grid(sample, counts)
    point = np.zeros(2 * sum(counts))
    grid = grid.tuned(point)
    if method == "hybrid":
        point = _hybrid(grid, point, epochs)
    else:
        for steps in (epochs // 3, epochs - epochs // 3):
            point, _ = levenberg_marquardt(grid.objective, point, steps=steps, tolerance=1e-4)
            grid = grid.tuned(point)
    grid = replace(grid, data=data, smoothing=grid.smoothing * sample.rows / data.rows)
    centres, sigmas = grid.premises(point)
    planes = grid.solve(point).coefficients.T.reshape(len(outputs), -1, len(inputs) + 1)
    model = Anfis(
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        sets=counts,
        centres=centres,
        sigmas=sigmas,
        consequents=planes.transpose(1, 0, 2).copy(),
    )
    errors = model.evaluate(np.reshape(x, (data.rows, -1))) - np.reshape(y, (data.rows, -1))
    scores = {f"fit_rmse_{s.name}": math.sqrt(np.mean(e**2)) for s, e in zip(outputs, errors.T, strict=True)}
    return replace(model, provenance=Provenance(seed=seed, scores=scores))


def promising_sets(
    x: ArrayLike, y: ArrayLike, inputs: tuple[Signal, ...], outputs: tuple[Signal, ...], *, seed: int = 0
) -> list[Sets]:
    """Ever larger grids that suit this data, from a single rule on."""
    return [sets for sets, _ in _growth(_data(x, y, inputs, outputs).sample(seed))]


@dataclass(frozen=True)
class _Data:
    x: Floats  # (inputs + 1, rows), scaled and ending in ones
    y: Floats  # (outputs, rows)

    @property
    def rows(self) -> int:
        return self.x.shape[1]

    def sample(self, seed: int) -> "_Data":
        if self.rows <= _SAMPLE_ROWS:
            return self
        rows = np.random.default_rng(seed).choice(self.rows, _SAMPLE_ROWS, replace=False)
        return _Data(self.x[:, rows], self.y[:, rows])


def _data(x: ArrayLike, y: ArrayLike, inputs: tuple[Signal, ...], outputs: tuple[Signal, ...]) -> _Data:
    if len(inputs) > MOST_INPUTS:
        raise InputError(f"ANFIS takes at most {MOST_INPUTS} inputs, not {len(inputs)}; fit an ANN")
    data = _Data(*scaled_rows(x, y, inputs, outputs))
    if data.rows <= len(data.x):
        raise InputError(f"a single rule needs {len(data.x) + 1} rows, not {data.rows}; give more rows")
    return data


def _checked(sets: int | Sequence[int], data: _Data) -> Sets:
    columns = data.x[:-1]
    counts = [int(count) for count in np.ravel(sets)]
    if len(counts) not in (1, len(columns)) or not 1 <= min(counts) <= max(counts) <= MOST_SETS:
        raise InputError(f"sets must be one number, or one for each of {len(columns)} inputs, from 1 to {MOST_SETS}")
    # Sets could not tell apart the rows of an input that never varied.
    used = tuple(int(count) for count in np.where(np.ptp(columns, axis=1) > 0, counts, 1))
    rules = math.prod(used)
    if rules * len(data.x) > _MOST_COEFFICIENTS:
        raise InputError(
            f"these sets make {rules} rules, and the limit is {_MOST_COEFFICIENTS // len(data.x)}; give fewer"
        )
    if rules * len(data.x) > data.rows:
        raise InputError(
            f"{rules} rules need {rules * len(data.x)} rows, not {data.rows}; give more rows or fewer sets"
        )
    return used


@dataclass(frozen=True)
class _Solution:
    coefficients: Floats  # (rules * (inputs + 1), outputs)
    gram: Floats  # of the regressors, a mean over rows
    factor: Floats  # lower Cholesky factor of that with the smoothing added


@dataclass(frozen=True)
class _Grid:
    """Sets spread over the data. A point moves them: first each centre, then each sigma."""

    data: _Data
    sets: Sets
    centres: Floats
    spacings: Floats
    roughness: Floats  # the quadratic form of the disagreement between neighbouring rules
    smoothing: float = 1e-6  # its weight beside the mean squared error

    def premises(self, point: Floats) -> tuple[Floats, Floats]:
        moves, stretches = _REACH * np.tanh(point.reshape(2, -1))
        return self.centres + moves * self.spacings, _SIGMA * self.spacings * np.exp(stretches)

    def regressors(self, point: Floats, rows: slice = np.s_[:]) -> Floats:
        """(rules * (inputs + 1), rows). The last of each rule's is its firing strength."""
        x = self.data.x[:, rows]
        return strengths([*grades(x[:-1], self.sets, *self.premises(point)), x])

    def solve(self, point: Floats, regressors: Floats | None = None) -> _Solution:
        gram, moments = np.zeros_like(self.roughness), np.zeros((len(self.roughness), len(self.data.y)))
        for first in range(0, self.data.rows, _SAMPLE_ROWS):
            rows = slice(first, first + _SAMPLE_ROWS)
            terms = self.regressors(point, rows) if regressors is None else regressors[:, rows]
            gram += terms @ terms.T
            moments += terms @ self.data.y[:, rows].T
        gram /= self.data.rows
        system = gram + self.smoothing * self.roughness
        system.flat[:: len(system) + 1] += 1e-13  # for inputs that are constant or repeat each other
        factor = cholesky(system, lower=True, check_finite=False)
        return _Solution(cho_solve((factor, True), moments / self.data.rows, check_finite=False), gram, factor)

    def variance(self, point: Floats) -> float:
        """The mean squared error to expect on new rows, by generalised cross-validation."""
        regressors = self.regressors(point)
        solution = self.solve(point, regressors)
        freedom = np.trace(cho_solve((solution.factor, True), solution.gram, check_finite=False))
        errors = solution.coefficients.T @ regressors - self.data.y
        return float(np.mean(errors**2) / max(1 - 1.2 * freedom / self.data.rows, 0.01) ** 2) + _LEAST_VARIANCE

    def tuned(self, point: Floats) -> "_Grid":
        """Smoothed as much as the noise calls for."""
        return replace(self, smoothing=self.variance(point) / (self.data.rows * _ROUGHNESS**2))

    def objective(self, point: Floats) -> tuple[float, Linearise]:
        """The log of the cost with the best rules for these sets: variable projection, as in Kaufman 1975."""
        regressors = self.regressors(point)
        solution = self.solve(point, regressors)
        best, rows = solution.coefficients, self.data.rows
        errors = best.T @ regressors - self.data.y
        penalty = (best * (self.roughness @ best)).sum() + point @ point
        cost = float((errors**2).sum() / rows + self.smoothing * penalty) + _LEAST_VARIANCE

        def linearise() -> tuple[Floats, Floats]:
            curvature, gradient = self.smoothing * np.eye(len(point)), self.smoothing * point
            for coefficients, error in zip(best.T, errors, strict=True):
                slopes = self._slopes(point, regressors, coefficients)
                absorbed = solve_triangular(solution.factor, regressors @ slopes.T / rows, lower=True)
                curvature += slopes @ slopes.T / rows - absorbed.T @ absorbed
                gradient += slopes @ error / rows
            return curvature / cost, gradient / cost

        return math.log(cost), linearise

    def _slopes(self, point: Floats, regressors: Floats, coefficients: Floats) -> Floats:
        """An output's derivatives by the point, at each row."""
        x = self.data.x
        terms = regressors.reshape(-1, *x.shape)
        votes = (coefficients.reshape(-1, 1, len(x)) @ terms)[:, 0]
        pulls = (votes - terms[:, -1] * votes.sum(axis=0)).reshape(*self.sets, -1)
        axes = set(range(len(self.sets)))
        by_log_grade = np.concatenate([pulls.sum(axis=tuple(axes - {axis})) for axis in sorted(axes)])
        centres, sigmas = self.premises(point)
        distances = (x[:-1].repeat(self.sets, axis=0) - centres[:, None]) / sigmas[:, None]
        slopes = [by_log_grade * distances * (self.spacings / sigmas)[:, None], by_log_grade * distances**2]
        return np.concatenate(slopes) * (_REACH * (1 - np.tanh(point) ** 2))[:, None]


def _grid(data: _Data, sets: Sets) -> _Grid:
    centres = [_spread(column, count) for column, count in zip(data.x[:-1], sets, strict=True)]
    spacings = [np.gradient(each) if len(each) > 1 else np.array([2.0]) for each in centres]
    joined = np.concatenate(centres), np.concatenate(spacings)
    return _Grid(data, sets, *joined, _roughness(sets, *joined))


def _spread(column: Floats, count: int) -> Floats:
    """Centres on the column's values if it has just so many, or else halfway between even and by quantile."""
    values = np.unique(column)
    if count == 1 or len(values) == 1:
        return np.linspace(-1, 1, count) * (count > 1)
    if len(values) == count and np.diff(values).min() > 0.2 / count:
        return values
    return (np.quantile(values, np.linspace(0, 1, count)) + np.linspace(-1, 1, count)) / 2


def _roughness(sets: Sets, centres: Floats, spacings: Floats) -> Floats:
    """Neighbouring rules should agree in value midway between them, and in their rise over a spacing.

    So a rule that no row fires follows its neighbours, where plain least squares leaves it arbitrary.
    """
    places, steps = (
        np.stack(np.meshgrid(*by_input(values, sets), indexing="ij"), axis=-1).reshape(-1, len(sets))
        for values in (centres, spacings)
    )
    rules, width = len(places), len(sets) + 1
    form = np.zeros((rules, width, rules, width))
    for axis, count in enumerate(sets):
        numbers = np.moveaxis(np.arange(rules).reshape(sets), axis, 0)
        one, other = numbers[: count - 1].ravel(), numbers[1:].ravel()
        midway = np.column_stack([(places[one] + places[other]) / 2, np.ones(len(one))])
        blocks = midway[:, :, None] * midway[:, None]
        blocks[:, range(len(sets)), range(len(sets))] += steps[one] * steps[other]
        for first, second, sign in ((one, one, 1), (other, other, 1), (one, other, -1), (other, one, -1)):
            form[first, :, second, :] += sign * blocks
    return form.reshape(rules * width, -1)


def _growth(data: _Data) -> Iterator[tuple[Sets, float]]:
    """Grids and their errors. Each has more sets than the last on the input where they gain most."""
    limits = [min(len(np.unique(column)), MOST_SETS) for column in data.x[:-1]]
    most_rules = min(_MOST_GROWN, 0.8 * data.rows) / len(data.x)

    def error(sets: Sets) -> float:
        return math.sqrt(replace(_grid(data, sets), smoothing=smoothing).variance(np.zeros(2 * sum(sets))))

    sets, smoothing = (1,) * len(limits), 0.0
    last = least = plane = error(sets)
    yield sets, last
    stalls = 0
    while stalls < 3 and last > _CLOSE_ENOUGH:
        smoothing = 0.25 * last**2 / (data.rows * _ROUGHNESS**2)
        larger = [
            (*sets[:axis], min(count + max(count // 3, 1), limit), *sets[axis + 1 :])
            for axis, (count, limit) in enumerate(zip(sets, limits, strict=True))
            if count < limit
        ]
        errors = {each: error(each) for each in larger if math.prod(each) <= most_rules}
        if not errors:
            return
        # The gain counts against the growth in rules that buys it.
        rates = {each: math.log(last / errors[each]) / math.log(math.prod(each) / math.prod(sets)) for each in errors}
        sets = max(rates, key=rates.__getitem__)
        # Coarse grids may all miss a wavy table alike. Until one catches it, grow evenly and do not give up.
        caught = min(least, errors[sets]) < 0.8 * plane
        if not caught and errors[sets] > 0.98 * last:
            sets = min(errors, key=lambda each: np.dot(each, each))
        last = errors[sets]
        stalls, least = stalls + 1 if caught and last > 0.98 * least else 0, min(least, last)
        yield sets, last


def _best(grown: list[tuple[Sets, float]]) -> Sets:
    least = min(error for _, error in grown)
    return next(sets for sets, error in grown if error <= 1.05 * least)


def _hybrid(grid: _Grid, point: Floats, epochs: int) -> Floats:
    """Jang 1993: a step of set length down the gradient, longer after four gains and shorter after two swings."""
    best, least, length = point, math.inf, 0.1
    costs: list[float] = []
    for _ in range(epochs + 1):
        cost, linearise = grid.objective(point)
        if cost < least:
            best, least = point, cost
        costs.append(cost)
        gains = (np.diff(costs[-5:]) < 0).tolist()
        if gains in ([True] * 4, [False, True] * 2):
            length, costs = length * (1.1 if gains[0] else 0.9), [cost]
        gradient = linearise()[1]
        point = point - length * gradient / (np.linalg.norm(gradient) or 1.0)
    return best
