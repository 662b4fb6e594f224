"""Fit a tanh network by Levenberg-Marquardt, from several starts."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import scaling
from edgecell_runtime.maps.ann import Ann
from edgecell_runtime.model import Provenance, Signal
from edgecell_trainer.optimisers.levenberg_marquardt import Linearise, levenberg_marquardt

# The first starts are random. Each later one is the best so far with a few units moved, which escapes
# the usual local minimum, where units crowd one part of the data and starve another.
_RANDOM_STARTS = 6
_MOST_MOVED = 3
_CANDIDATES = 20
_STEPS = 80
# Longer tables are searched on a sample of this many rows, and only the winner sees them all.
_SAMPLE_ROWS = 3000
_CHUNK_ROWS = 4096
# What integer arithmetic is taken to add to the mean squared error, for each unit of squared weight.
# Output weights pay more: large ones that cancel each other magnify the rounding of every activation.
_HIDDEN_ROUNDING, _OUTPUT_ROUNDING = 5e-11, 3e-9
_LEAST_VARIANCE = 1e-10


def fit_ann(
    x: ArrayLike,
    y: ArrayLike,
    inputs: tuple[Signal, ...],
    outputs: tuple[Signal, ...],
    *,
    units: int = 10,
    starts: int = 96,
    final_steps: int = 1000,
    seed: int = 0,
    weights: ArrayLike | None = None,
    weight_sigma: float = 10.0,
) -> Ann:
    """Fit `y` (rows, outputs) as a function of `x` (rows, inputs), by least squares.

    `weights` multiply each row's squared error. `weight_sigma` is the size expected of the network's
    weights: a smaller one gives a smoother map. It counts for more as the data gets noisier or scarcer.
    """
    if units < 1 or starts < 1 or seed < 0 or not weight_sigma > 0:
        raise InputError("units, starts and weight_sigma must be positive, and seed must not be negative")
    problem = _problem(x, y, inputs, outputs, weights, units, weight_sigma)
    random = np.random.default_rng(seed)
    sample = problem.sample(random)
    best, best_cost = sample.start(random), math.inf
    for index in range(starts):
        start = sample.start(random) if index < _RANDOM_STARTS else sample.restart(best, random)
        point, cost = levenberg_marquardt(sample.objective, start, steps=_STEPS, tolerance=1e-6)
        if cost < best_cost:
            best, best_cost = point, cost
    best, _ = levenberg_marquardt(sample.objective, best, steps=final_steps, tolerance=1e-7)
    if sample is not problem:
        best, _ = levenberg_marquardt(problem.objective, best, steps=min(final_steps, _STEPS), tolerance=1e-5)
    hidden, output = problem.layers(best)
    # An input that never varied has no weight to learn.
    hidden = hidden * np.append(scaling.gains(inputs) > 0, True)
    radius = scaling.centre_and_radius(outputs)[1]
    errors = np.sqrt(problem.forward(best)[1] ** 2 @ problem.shares) * radius
    return Ann(
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        provenance=Provenance(
            seed=seed, scores={f"fit_rmse_{s.name}": float(e) for s, e in zip(outputs, errors, strict=True)}
        ),
        hidden_weights=hidden[:, :-1].copy(),
        hidden_biases=hidden[:, -1].copy(),
        output_weights=output[:, :-1].copy(),
        output_biases=output[:, -1].copy(),
    )


@dataclass(frozen=True)
class _Problem:
    """Scaled data, a column for each row of the table. A layer's last weight is its bias."""

    x: Floats  # (inputs + 1, rows), ending in ones
    y: Floats  # (outputs, rows)
    shares: Floats  # (rows,), summing to 1
    units: int
    weight_sigma: float

    @functools.cached_property
    def _rounding(self) -> Floats:
        return np.repeat(
            [_HIDDEN_ROUNDING, _OUTPUT_ROUNDING], [self.units * len(self.x), len(self.y) * (self.units + 1)]
        )

    @functools.cached_property
    def _root_shares(self) -> Floats:
        return np.sqrt(self.shares)

    def layers(self, point: Floats) -> tuple[Floats, Floats]:
        split = self.units * len(self.x)
        return point[:split].reshape(self.units, -1), point[split:].reshape(len(self.y), -1)

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        """The units' activations, and the errors."""
        hidden, output = self.layers(point)
        active = np.tanh(hidden @ self.x)
        return active, output[:, :-1] @ active + output[:, -1:] - self.y

    def sample(self, random: np.random.Generator) -> "_Problem":
        if len(self.shares) <= _SAMPLE_ROWS:
            return self
        rows = random.choice(len(self.shares), _SAMPLE_ROWS, p=self.shares)
        return replace(self, x=self.x[:, rows], y=self.y[:, rows], shares=np.full(_SAMPLE_ROWS, 1 / _SAMPLE_ROWS))

    def start(self, random: np.random.Generator) -> Floats:
        hidden = self._random_units(self.units, 2.0, self.shares, random)
        return np.append(hidden, random.normal(0, 0.1, len(self.y) * (self.units + 1)))

    def restart(self, point: Floats, random: np.random.Generator) -> Floats:
        """`point` with a few units moved to where its errors are, each the best of some candidates."""
        need = ((self.forward(point)[1] ** 2).sum(axis=0) + _LEAST_VARIANCE) * self.shares
        moved = random.integers(1, min(_MOST_MOVED, self.units), endpoint=True)
        hidden = random.permutation(self.layers(point)[0])[moved:]
        for _ in range(moved):
            steepness = 2 ** random.uniform(1, 4, (_CANDIDATES, 1))
            candidates = self._random_units(_CANDIDATES, steepness, need / need.sum(), random)
            hidden = min((np.vstack([hidden, unit]) for unit in candidates), key=lambda h: self._solve(h)[1])
        return np.append(hidden, self._solve(hidden)[0])

    def _random_units(
        self, count: int, steepness: float | Floats, chances: Floats, random: np.random.Generator
    ) -> Floats:
        """Units in random directions, each steepest at a row of the data."""
        inputs = len(self.x) - 1
        slopes = random.normal(size=(count, inputs)) * steepness / math.sqrt(inputs)
        through = self.x[:-1, random.choice(len(chances), count, p=chances)].T
        return np.column_stack([slopes, -(slopes * through).sum(axis=1)])

    def _solve(self, hidden: Floats) -> tuple[Floats, float]:
        """The best output layer for a hidden layer, by ridge regression, and its cost less a constant."""
        active = np.vstack([np.tanh(hidden @ self.x), self.x[-1]])
        weighted = active * self.shares
        moments = weighted @ self.y.T
        output = np.linalg.solve(weighted @ active.T + 1e-7 * np.eye(len(active)), moments)
        return output.T, -float((output * moments).sum())

    def objective(self, point: Floats) -> tuple[float, Linearise]:
        """The negative log posterior per value, with Gaussian weights and noise of unknown size."""
        active, errors = self.forward(point)
        rounding, prior = self._rounding, 1 / (self.y.size * self.weight_sigma**2)
        variance = float((errors**2 @ self.shares).sum() + rounding @ point**2) + _LEAST_VARIANCE

        def linearise() -> tuple[Floats, Floats]:
            curvature, gradient = self._normal_equations(point, active, errors)
            decay = rounding + prior * variance
            curvature.flat[:: len(point) + 1] += decay
            return curvature / variance, (gradient + decay * point) / variance

        return math.log(variance) + prior * float(point @ point), linearise

    def _normal_equations(self, point: Floats, active: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The outputs share the hidden layer, so one Gram matrix serves them all."""
        split, width = self.units * len(self.x), self.units + 1
        gram = np.zeros((split + width + len(self.y),) * 2)
        for first in range(0, len(self.shares), _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            slopes = ((1 - active[:, rows] ** 2)[:, None] * self.x[:, rows]).reshape(split, -1)
            terms = np.concatenate([slopes, active[:, rows], self.x[-1:, rows], errors[:, rows]])
            terms *= self._root_shares[rows]
            gram += terms @ terms.T
        curvature, gradient = np.zeros((len(point), len(point))), np.zeros(len(point))
        factors = np.ones(split + width)
        for index, weights in enumerate(self.layers(point)[1]):
            factors[:split] = weights[:-1].repeat(len(self.x))
            block = gram[: split + width, : split + width] * factors * factors[:, None]
            slope = gram[split + width + index, : split + width] * factors
            if len(self.y) == 1:
                return block, slope
            own = slice(split + index * width, split + (index + 1) * width)
            curvature[:split, :split] += block[:split, :split]
            curvature[own, :split], curvature[:split, own] = block[split:, :split], block[:split, split:]
            curvature[own, own] = block[split:, split:]
            gradient[:split] += slope[:split]
            gradient[own] = slope[split:]
        return curvature, gradient


def _problem(
    x: ArrayLike,
    y: ArrayLike,
    inputs: tuple[Signal, ...],
    outputs: tuple[Signal, ...],
    weights: ArrayLike | None,
    units: int,
    weight_sigma: float,
) -> _Problem:
    scaled_x, scaled_y = scaled_rows(x, y, inputs, outputs)
    shares = np.ones(scaled_x.shape[1]) if weights is None else np.asarray(weights, dtype=np.float64)
    if shares.shape != scaled_x.shape[1:] or not np.isfinite(shares).all() or (shares < 0).any():
        raise InputError("a weight is missing, negative or not finite; give one for each row")
    used = shares > 0
    needed = math.ceil(units * (len(inputs) + 1) / len(outputs)) + units + 1
    if used.sum() < needed:
        raise InputError(f"{units} units need {needed} rows, not {used.sum()}; give more rows or fewer units")
    kept_x, kept_y = (np.ascontiguousarray(values[:, used]) for values in (scaled_x, scaled_y))
    return _Problem(kept_x, kept_y, shares[used] / shares.sum(), units, weight_sigma)


def scaled_rows(
    x: ArrayLike, y: ArrayLike, inputs: tuple[Signal, ...], outputs: tuple[Signal, ...]
) -> tuple[Floats, Floats]:
    """Training data checked and scaled to -1..1: (inputs + 1, rows), ending in ones, and (outputs, rows)."""
    x_rows, y_rows = (
        scaling.as_rows(np.reshape(values, (-1, 1)) if np.ndim(values) == 1 else values, signals)
        for values, signals in ((x, inputs), (y, outputs))
    )
    if len(y_rows) != len(x_rows):
        raise InputError("inputs and outputs must have the same number of rows")
    if not (np.isfinite(x_rows).all() and np.isfinite(y_rows).all()):
        raise InputError("the data holds a value that is not finite; drop those rows")
    scaled_x = np.vstack([scaling.normalise(x_rows, inputs).T, np.ones(len(x_rows))])
    scaled_y = (y_rows - scaling.centre_and_radius(outputs)[0]) * scaling.gains(outputs)
    return np.ascontiguousarray(scaled_x), scaled_y.T.copy()
