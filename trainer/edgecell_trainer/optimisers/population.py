"""Population searches that minimise a cost over the unit cube.

Jaya's update takes |x|, which biases it where a variable is negative; in the unit cube none is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats

Cost = Callable[[Floats], Floats]  # (population, dimensions) to (population,)


@dataclass(frozen=True, eq=False)
class Search:
    best: Floats
    cost: float
    history: Floats  # the least cost so far, at the start and after each iteration


class _Record:
    """Evaluates populations, and keeps the best point seen. A cost that is not finite counts as huge."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self.best = np.empty(0)
        self.history: list[float] = []

    def __call__(self, points: Floats) -> Floats:
        costs = np.asarray(self._cost(points), dtype=float)
        costs = np.where(np.isfinite(costs), costs, 1e300)
        if not self.history or costs.min() < self.history[-1]:
            self.best = points[costs.argmin()].copy()
        self.history.append(min([float(costs.min()), *self.history[-1:]]))
        return costs

    def search(self) -> Search:
        return Search(self.best, self.history[-1], np.array(self.history))


def jaya(cost: Cost, dimensions: int, *, population: int, iterations: int, random: np.random.Generator) -> Search:
    """Rao 2016: move towards the best and away from the worst, and keep a move that helps."""
    record, points = _Record(cost), random.random((population, dimensions))
    costs = record(points)
    for _ in range(iterations):
        towards, away = random.random((2, *points.shape))
        trials = points + towards * (points[costs.argmin()] - points) - away * (points[costs.argmax()] - points)
        trials = np.clip(trials, 0, 1)
        trial_costs = record(trials)
        points, costs = np.where((trial_costs < costs)[:, None], trials, points), np.minimum(trial_costs, costs)
    return record.search()


def pso(cost: Cost, dimensions: int, *, population: int, iterations: int, random: np.random.Generator) -> Search:
    """Particle swarm with c1 = c2 = 2, and inertia that falls from 0.9 to 0.4."""
    record, points = _Record(cost), random.random((population, dimensions))
    own_best, own_costs, velocities = points.copy(), record(points), np.zeros_like(points)
    for inertia in np.linspace(0.9, 0.4, iterations):
        own, shared = 2 * random.random((2, *points.shape))
        velocities = inertia * velocities + own * (own_best - points) + shared * (record.best - points)
        velocities = np.clip(velocities, -0.2, 0.2)
        points = np.clip(points + velocities, 0, 1)
        costs = record(points)
        own_best, own_costs = np.where((costs < own_costs)[:, None], points, own_best), np.minimum(costs, own_costs)
    return record.search()


def gsa(cost: Cost, dimensions: int, *, population: int, iterations: int, random: np.random.Generator) -> Search:
    """Rashedi et al. 2009: the better points attract the rest, with a gravity that decays."""
    record, points = _Record(cost), random.random((population, dimensions))
    costs, velocities = record(points), np.zeros_like(points)
    for done in np.arange(iterations) / max(iterations, 1):
        masses = (costs.max() - costs) / max(float(np.ptp(costs)), 1e-300) + 1e-12
        heaviest = np.argsort(costs)[: max(1, round(population * (1 - done)))]
        offsets = points[heaviest] - points[:, None]
        pulls = masses[heaviest] / masses.sum() / (np.linalg.norm(offsets, axis=-1) + 1e-12)
        accelerations = (random.random(offsets.shape) * pulls[..., None] * offsets).sum(axis=1)
        velocities = random.random(points.shape) * velocities + np.exp(-6 * done) * accelerations
        points = np.clip(points + velocities, 0, 1)
        costs = record(points)
    return record.search()


def ga(cost: Cost, dimensions: int, *, population: int, iterations: int, random: np.random.Generator) -> Search:
    """A real-coded genetic algorithm: tournaments, blend crossover, shrinking mutation, and one elite."""
    record, points = _Record(cost), random.random((population, dimensions))
    costs = record(points)
    for spread in np.geomspace(0.2, 0.01, iterations):
        rivals = random.integers(population, size=(2, 2, population))
        first, second = points[np.where(costs[rivals[0]] <= costs[rivals[1]], rivals[0], rivals[1])]
        points = first + random.uniform(-0.5, 1.5, points.shape) * (second - first)
        points += (random.random(points.shape) < 0.2) * random.normal(0, spread, points.shape)
        points = np.clip(points, 0, 1)
        points[0] = record.best
        costs = record(points)
    return record.search()
