"""CMA-ES over the logarithms of some settings, on a fresh draw of the cases in each generation."""

import multiprocessing
from collections.abc import Callable, Mapping

import cma
import numpy as np

Loss = Callable[[Mapping[str, float], int], float]  # of the settings, on the draw with this seed
_POPULATION = 20
_PULL = 0.002  # of the loss, for a setting that has moved by a factor of e; it holds those that matter little
_loss: Loss


def _evaluate(job: tuple[Mapping[str, float], int]) -> float:
    return _loss(*job)


def search(
    loss: Loss,
    first: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
    generations: int,
    spread: float,
    seed: int,
) -> dict[str, float]:
    """Settings without a range are held. The result has three significant digits."""
    global _loss
    _loss = loss  # for the workers, which are forked
    loss(first, 0)  # loads the cases before that
    names = [name for name in ranges if name in first]
    low, high = np.log([ranges[name] for name in names]).T
    start = np.log(np.maximum([first[name] for name in names], 1e-9)).clip(low, high)
    scales = np.minimum((high - low) / 3, 1)

    def settings_at(point: np.ndarray) -> dict[str, float]:
        values = np.exp((start + scales * point).clip(low, high))
        return {**first, **{name: float(f"{value:.3g}") for name, value in zip(names, values, strict=True)}}

    options = {"popsize": _POPULATION, "seed": seed + 1, "verbose": -9, "CMA_mirrors": 0.5, "CMA_diagonal": True}
    strategy, means = cma.CMAEvolutionStrategy(np.zeros(len(names)), spread, options), []
    with multiprocessing.get_context("fork").Pool() as pool:
        for generation in range(generations):
            points = strategy.ask()
            losses = pool.map(_evaluate, [(settings_at(each), 1000 * seed + generation) for each in points])
            strategy.tell(points, np.array(losses) + _PULL * np.sum(np.square(points), axis=1))
            strategy.sigma = min(strategy.sigma, 1.2 * spread)  # the draws' noise would drive it up
            means.append(strategy.mean.copy())
    return settings_at(np.mean(means[-max(generations // 3, 1) :], axis=0))
