"""Fit a network of Gaussian nodes: two-stage selection with Jaya or PSO (Zhang 2018), then refinement."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import scaling
from edgecell_runtime.maps.rbf import MOST_NODES, Rbf, gaussians
from edgecell_runtime.model import Provenance, Signal
from edgecell_trainer.maps.ann import scaled_rows
from edgecell_trainer.optimisers.levenberg_marquardt import Linearise, levenberg_marquardt
from edgecell_trainer.optimisers.population import jaya, pso
from edgecell_trainer.optimisers.two_stage import Regression, select

Optimiser = Literal["jaya", "pso"]
_OPTIMISERS = {"jaya": jaya, "pso": pso}

# The paper's search: its budget, how far out a centre may lie, and the bounds of a width.
_POPULATION, _GENERATIONS = 60, 10
_REACH = 1.5
_NARROWEST, _WIDEST = 0.1, 8.0
# A node far from all the data can win with a weight of millions, which no number format of ours holds.
_LARGEST_WEIGHT = 100.0
# Ours looks for centres among the rows that are fitted worst, since few points of a wide cube are near any data.
_ANCHORS = 16
_STEPS, _FINAL_STEPS = 40, 200
_SAMPLE_ROWS = 4000
_CHUNK_ROWS = 512
# What integer arithmetic is taken to add to the mean squared error, for each unit of squared parameter.
_ROUNDING = 1e-11
_LEAST_VARIANCE = 1e-10
_SHAPE_SIGMA = 5.0  # the size expected of a centre or a sharpness


def fit_rbf(
    x: ArrayLike,
    y: ArrayLike,
    inputs: tuple[Signal, ...],
    outputs: tuple[Signal, ...],
    *,
    nodes: int,
    seed: int = 0,
    starts: int = 8,
    weight_sigma: float = 10.0,
    optimiser: Optimiser = "jaya",
    published: bool = False,
) -> Rbf:
    """Fit `y` (rows, outputs) as a function of `x` (rows, inputs), by least squares.

    `weight_sigma` is the size expected of the nodes' weights: a smaller one gives a smoother map. With
    `published`, there is one start, and no linear term, bias, penalty or refinement.
    """
    if not 1 <= nodes <= MOST_NODES:
        raise InputError(f"a network has 1 to {MOST_NODES} nodes, not {nodes}")
    if starts < 1 or seed < 0 or not weight_sigma > 0:
        raise InputError("starts and weight_sigma must be positive, and seed must not be negative")
    if optimiser not in _OPTIMISERS:
        raise InputError(f"unknown optimiser {optimiser!r}; choose {' or '.join(_OPTIMISERS)}")
    problem = _Problem(*scaled_rows(x, y, inputs, outputs), nodes, weight_sigma)
    rows, needed = problem.y.shape[1], rows_needed(nodes, len(inputs))
    if rows < needed:
        raise InputError(f"{nodes} nodes need {needed} rows, not {rows}; give more rows or fewer nodes")
    random = np.random.default_rng(seed)
    point = problem.as_published(optimiser, random) if published else _refined(problem, starts, optimiser, random)
    if not np.isfinite(point).all():
        raise InputError("the fit diverged; look for outliers or wrong units in the data")
    centres, sharpness, linear = problem.parts(point)
    errors = np.sqrt((problem.forward(point)[1] ** 2).mean(axis=1)) * scaling.centre_and_radius(outputs)[1]
    return Rbf(
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        provenance=Provenance(
            seed=seed, scores={f"fit_rmse_{s.name}": float(e) for s, e in zip(outputs, errors, strict=True)}
        ),
        centres=centres.copy(),
        sharpness=np.abs(sharpness),
        weights=linear[:, -nodes:].copy(),
        slopes=linear[:, : len(inputs)].copy(),
        biases=linear[:, len(inputs)].copy(),
    )


def rows_needed(nodes: int, inputs: int) -> int:
    """A row for each parameter."""
    return nodes * (2 * inputs + 1) + inputs + 1


def _refined(problem: "_Problem", starts: int, optimiser: Optimiser, random: np.random.Generator) -> Floats:
    """Each later start is the best so far with a node or two selected anew."""
    sample = problem.sample(random)
    best, best_cost = None, math.inf
    for _ in range(starts):
        kept = np.empty((0, 2 * len(problem.x) - 2))
        if best is not None:
            kept = random.permutation(np.hstack(sample.parts(best)[:2]))[random.integers(1, 3) :]
        start = sample.start(kept, optimiser, random)
        point, cost = levenberg_marquardt(sample.objective, start, steps=_STEPS, tolerance=1e-4)
        if best is None or cost < best_cost:
            best, best_cost = point, cost
    assert best is not None
    steps = max(_FINAL_STEPS * _SAMPLE_ROWS // max(problem.y.shape[1], _SAMPLE_ROWS), 15)
    return levenberg_marquardt(problem.objective, best, steps=steps, tolerance=1e-5)[0]


@dataclass(frozen=True)
class _Problem:
    """Scaled data, a column for each row. A point is the nodes' shapes, then each output's slopes, bias and weights.

    A shape is a node's centre, then its sharpness.
    """

    x: Floats  # (inputs + 1, rows), ending in ones
    y: Floats  # (outputs, rows)
    nodes: int
    weight_sigma: float
    emphasis: Floats | float = 1.0  # the root of how much each row counts

    def parts(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        split = 2 * self.nodes * (len(self.x) - 1)
        centres, sharpness = np.hsplit(point[:split].reshape(self.nodes, -1), 2)
        return centres, sharpness, point[split:].reshape(len(self.y), -1)

    def terms(self, shapes: Floats) -> Floats:
        return gaussians(self.x[:-1], *np.hsplit(shapes, 2)) * self.emphasis

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        """The terms that the outputs are linear in, and the errors."""
        centres, sharpness, linear = self.parts(point)
        terms = np.vstack([self.x, gaussians(self.x[:-1], centres, sharpness)]) * self.emphasis
        return terms, linear @ terms - self.y * self.emphasis

    def sample(self, random: np.random.Generator) -> "_Problem":
        """Some rows that stand for all. Those far from a plane are drawn more often, and count for less."""
        rows = self.y.shape[1]
        if rows <= _SAMPLE_ROWS:
            return self
        errors = np.abs(self.y - np.linalg.lstsq(self.x.T, self.y.T, rcond=None)[0].T @ self.x).sum(axis=0) + 1e-12
        chances = np.minimum(_SAMPLE_ROWS * (errors / errors.sum() + 1 / rows) / 2, 1.0)
        drawn = random.random(rows) < chances
        x, y = (np.ascontiguousarray(values[:, drawn]) for values in (self.x, self.y))
        return replace(self, x=x, y=y, emphasis=np.sqrt(drawn.mean() / chances[drawn]))

    def as_published(self, optimiser: Optimiser, random: np.random.Generator) -> Floats:
        def shapes_of(cube: Floats) -> Floats:
            centres, widths = np.hsplit(cube, 2)
            return np.hstack([_REACH * (2 * centres - 1), 1 / (_NARROWEST + (_WIDEST - _NARROWEST) * widths)])

        regression, dimensions = Regression(self.y, largest_weight=_LARGEST_WEIGHT), 2 * len(self.x) - 2
        shapes = select(
            regression,
            self.nodes,
            lambda: self._search(regression, shapes_of, dimensions, optimiser, random),
            self.terms,
        )
        return np.append(shapes, np.hstack([np.zeros((len(self.y), len(self.x))), regression.weights()]))

    def start(self, kept: Floats, optimiser: Optimiser, random: np.random.Generator) -> Floats:
        """The `kept` shapes, and as many more as the network needs."""
        regression = Regression(self.y * self.emphasis, ridge=1e-3 / self.weight_sigma**2)
        for term in (*(self.x * self.emphasis), *self.terms(kept)):
            regression.add(term)

        def propose() -> Floats:
            need = (regression.errors() ** 2).sum(axis=0) + 1e-30
            anchors = self.x[:-1, random.choice(len(need), _ANCHORS, p=need / need.sum())].T

            def shapes_of(cube: Floats) -> Floats:
                centres = anchors[np.rint(cube[:, 0] * (_ANCHORS - 1)).astype(int)]
                return np.hstack([centres, (_NARROWEST / _WIDEST) ** cube[:, 1:] / _NARROWEST])

            return self._search(regression, shapes_of, len(self.x), optimiser, random)

        shapes = select(regression, self.nodes - len(kept), propose, self.terms)
        return np.append(np.vstack([kept, shapes]), regression.weights())

    def _search(
        self,
        regression: Regression,
        shapes_of: Callable[[Floats], Floats],
        dimensions: int,
        optimiser: Optimiser,
        random: np.random.Generator,
    ) -> Floats:
        found = _OPTIMISERS[optimiser](
            lambda cube: -regression.contributions(self.terms(shapes_of(cube))),
            dimensions,
            population=_POPULATION,
            iterations=_GENERATIONS,
            random=random,
        )
        return shapes_of(found.best[None])[0]

    def objective(self, point: Floats) -> tuple[float, Linearise]:
        """The negative log posterior per value, with Gaussian parameters and noise of unknown size."""
        terms, errors = self.forward(point)
        sigmas = np.full(len(point), _SHAPE_SIGMA)
        self.parts(sigmas)[2][:] = self.weight_sigma
        prior = 1 / (self.y.size * sigmas**2)
        variance = float((errors**2).mean(axis=1).sum() + _ROUNDING * point @ point) + _LEAST_VARIANCE

        def linearise() -> tuple[Floats, Floats]:
            curvature, gradient = self._normal_equations(point, terms, errors)
            decay = _ROUNDING + prior * variance
            return (curvature + np.diag(decay)) / variance, (gradient + decay * point) / variance

        return math.log(variance) + float(prior @ point**2), linearise

    def _normal_equations(self, point: Floats, terms: Floats, errors: Floats) -> tuple[Floats, Floats]:
        centres, sharpness, linear = self.parts(point)
        split, rows = 2 * centres.size, self.y.shape[1]
        curvature, gradient = np.zeros((len(point), len(point))), np.zeros(len(point))
        for first in range(0, rows, _CHUNK_ROWS):
            chunk = np.s_[..., first : first + _CHUNK_ROWS]
            offsets = self.x[:-1][chunk] - centres[:, :, None]
            pull = offsets * sharpness[:, :, None] * terms[len(self.x) :, None][chunk]
            by_shape = np.concatenate([pull * sharpness[:, :, None], -pull * offsets], axis=1)
            for index, weights in enumerate(linear[:, len(self.x) :]):
                jacobian = np.vstack([(by_shape * weights[:, None, None]).reshape(split, -1), terms[chunk]])
                own = np.append(np.arange(split), split + index * len(terms) + np.arange(len(terms)))
                curvature[np.ix_(own, own)] += jacobian @ jacobian.T
                gradient[own] += jacobian @ errors[index][chunk]
        return curvature / rows, gradient / rows
