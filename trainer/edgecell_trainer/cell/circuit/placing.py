"""Move a log's SOC to where its voltage fits best: the sensor's offset, the count's walk, and each cell's place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, Circuit
from edgecell_trainer.cell.circuit.points import Points
from edgecell_trainer.cell.labelling.count import WALK
from edgecell_trainer.cell.labelling.labels import CHANNEL, DRIFT, GAIN, RESISTANCE, SHIFT, Run

_NEARLY_FULL_SOC = 0.015
_MOST_STEP_SOC = 0.08
_SLOPE_SOC = 0.004
_CELL_SIGMAS = np.array([0.05, 0.04, 0.01, 0.001, 0.15])  # in the order of `Run.differences`; all are shares
_TEST_RESISTANCE_SIGMA = 0.03
_PINNED = 1e-4


def movable(run: Run) -> bool:
    return run.count.in_service or not run.anchored


def scanned(run: Run, points: Points, circuit: Circuit) -> Run:
    """A log that is never full, moved whole. A search finds its place on a plateau, where a slope would not."""
    scale_v = circuit.at(points.soc, points.temperature_c)[:, ERROR]
    highest = float(run.depth.min())
    low, high = min(float(run.depth.max()) - 1, highest), highest
    for _ in range(3):
        shifts = np.linspace(low, high, 17)
        losses = [loss(points, points.voltage_v - points.modelled_v(circuit, each), scale_v) for each in shifts]
        best = int(np.argmin(losses))
        low, high = shifts[max(best - 1, 0)], shifts[min(best + 1, 16)]
    starts_full = run.depth[0] - shifts[best] < _NEARLY_FULL_SOC
    return shifted(run, highest if starts_full else float(shifts[best]))


def shifted(run: Run, soc: float) -> Run:
    corrections = run.corrections.copy()
    corrections[WALK:] += soc * run.capacity_ah
    return replace(run, corrections=corrections)


def loss(points: Points, residual_v: Floats, error_v: Floats) -> float:
    return float(points.choice.weights @ np.log1p((residual_v / error_v) ** 2 / 4))


def stepped(
    run: Run, points: Points, weights: Floats, circuit: Circuit, absorbed: Callable[[sparse.csr_array], Floats] | None
) -> Run:
    """One step of Gauss and Newton. Tables that are fitted too bend towards a log in the wrong place.

    `absorbed` gives the part of the normal equations that they take up, so that the step allows for them.
    """
    if not run.count.in_service and run.depth[0] < 1e-9:
        return run
    jacobian = _jacobian(run, points, circuit)
    weighted = sparse.csr_array(jacobian.multiply(weights[:, None]))
    matrix = (jacobian.T @ weighted).toarray() - (absorbed(weighted) if absorbed else 0)
    known, target = run.count.beliefs(run.corrections)
    known, target = linalg.block_diag(known, _cell_beliefs(run)), np.pad(target, (0, run.differences.size))
    now = np.concatenate([run.corrections, run.differences.ravel()])
    gradient = weighted.T @ (points.voltage_v - points.modelled_v(circuit)) + target - known @ now
    matrix += known
    matrix[WALK, WALK] += (0.5 * run.capacity_ah) ** -2  # a voltage that says nothing moves nothing
    step = linalg.cho_solve(linalg.cho_factor(matrix), gradient)
    moved = np.quantile(np.abs(_moved(run, step).soc - run.soc), 0.98)
    run = _moved(run, step * min(1, _MOST_STEP_SOC / max(moved, 1e-9)))
    if run.anchored:
        return run
    depth = -run.count.level_ah(run.corrections) / run.capacity_ah
    return shifted(run, min(max(float(depth.max()) - 1, 0), float(depth.min())))


def with_own_resistance(run: Run, points: Points, weights: Floats, circuit: Circuit) -> Run:
    """Contacts and wear change the resistance from test to test. The filter follows that, so the tables need not."""
    load_v, residual_v = points.load_v(circuit), points.voltage_v - points.modelled_v(circuit)
    differences, precision = run.differences.copy(), _TEST_RESISTANCE_SIGMA**-2
    pull = (weights * load_v) @ residual_v - precision * differences[0, RESISTANCE]
    differences[:, RESISTANCE] = np.clip(
        differences[:, RESISTANCE] + pull / ((weights * load_v) @ load_v + precision), -0.3, 0.3
    )
    return replace(run, differences=differences)


def _moved(run: Run, step: Floats) -> Run:
    shared, own = np.split(step, [len(run.corrections)])
    differences = run.differences + own.reshape(run.differences.shape)
    return replace(run, corrections=run.corrections + shared, differences=differences)


def _jacobian(run: Run, points: Points, circuit: Circuit) -> sparse.csr_array:
    """How each point's voltage follows the corrections, and then each cell's differences."""
    windows, cells = points.choice.windows, points.choice.cells
    within = points.shifted(np.clip(points.soc, _SLOPE_SOC, 1 - _SLOPE_SOC) - points.soc)
    slope_v = (within.modelled_v(circuit, _SLOPE_SOC) - within.modelled_v(circuit, -_SLOPE_SOC)) / (2 * _SLOPE_SOC)
    shared = run.count.basis[windows].multiply(
        (slope_v * (1 + run.differences[cells, GAIN]) / run.capacity_ah)[:, None]
    )
    own = np.ones((len(points), len(_CELL_SIGMAS)))
    own[:, SHIFT], own[:, GAIN], own[:, DRIFT] = slope_v, -slope_v * run.depth[windows], slope_v * run.age[windows]
    own[:, RESISTANCE] = points.load_v(circuit)
    columns = cells[:, None] * own.shape[1] + np.arange(own.shape[1])
    entries = (own.ravel(), columns.ravel(), own.shape[1] * np.arange(len(points) + 1))
    return sparse.hstack([shared, sparse.csr_array(entries, (len(points), run.differences.size))], format="csr")


def _cell_beliefs(run: Run) -> Floats:
    """The cells differ a little from their mean, and the fullest of them is the one that is full at an anchor."""
    cells = len(run.differences)
    sigmas = _CELL_SIGMAS.copy()
    sigmas[CHANNEL] *= run.windows.logged_v[1]
    mean = np.full((cells, cells), 1 / cells)
    precision = np.kron(np.eye(cells) - mean, np.diag(sigmas**-2))
    pinned = np.kron(mean[0], np.eye(len(sigmas)))
    if run.anchored:
        fullest = run.windows.voltage_v[run.count.anchors].mean(axis=0).argmax()
        pinned[[SHIFT, DRIFT]] = np.kron(np.eye(cells)[fullest], np.eye(len(sigmas)))[[SHIFT, DRIFT]]
    return precision + pinned.T @ pinned / _PINNED**2
