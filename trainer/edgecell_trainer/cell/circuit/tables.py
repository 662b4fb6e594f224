"""The circuit's tables as unknowns: the voltage is linear in them, so they are one bounded least-squares problem."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, optimize, sparse

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.model import RESISTANCES, Circuit, circuit_of, locate
from edgecell_trainer.cell.circuit.points import Points

# Closer at the ends, where OCV bends most.
SOC_KNOTS = (
    np.concatenate([[0, 10, 25, 45, 70, 100, 135], np.arange(170, 851, 40), [880, 910, 940, 965, 980, 990, 996, 1000]])
    / 1000
)
PAIR_KNOTS = SOC_KNOTS[::2]
COARSE_TABLES = len(RESISTANCES) + 1  # and hysteresis
_ROW_SPACING_C, _MOST_ROWS = 10.0, 8


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    held: Bools  # which of `Grid.rises` lie at zero


@dataclass(frozen=True, eq=False)
class Grid:
    """The unknowns are OCV at every knot, then each coarse table, each by temperature and SOC."""

    temperatures_c: Floats
    voltage_range_v: float

    @property
    def ocv_size(self) -> int:
        return len(self.temperatures_c) * len(SOC_KNOTS)

    @property
    def coarse_size(self) -> int:
        return len(self.temperatures_c) * len(PAIR_KNOTS)

    @functools.cached_property
    def rises(self) -> sparse.csr_array:
        """Gives the unknowns from their rises: OCV's from knot to knot, and the other tables' from warm to cold."""
        rows = len(self.temperatures_c)
        ocv = sparse.kron(np.eye(rows), np.tri(len(SOC_KNOTS)))
        coarse = sparse.kron(np.tri(rows).T, np.eye(len(PAIR_KNOTS)))
        matrix = sparse.csr_array(sparse.block_diag([ocv, *[coarse] * COARSE_TABLES]))
        matrix.eliminate_zeros()
        return matrix

    def corners(self, knots: Floats, points: Points) -> tuple[Ints, Floats]:
        """The four table entries around each point, and their weights."""
        j, next_j, a = locate(knots, points.soc)
        k, next_k, b = locate(self.temperatures_c, points.temperature_c)
        cold, warm = k * len(knots), next_k * len(knots)
        entries = np.stack([cold + j, cold + next_j, warm + j, warm + next_j], axis=1)
        return entries, np.stack([(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b], axis=1)

    def design(self, points: Points) -> sparse.csr_array:
        fine_entries, fine = self.corners(SOC_KNOTS, points)
        entries, coarse = self.corners(PAIR_KNOTS, points)
        drivers = [*points.loads.T, points.hysteresis]
        columns = np.hstack(
            [fine_entries, *(self.ocv_size + i * self.coarse_size + entries for i in range(len(drivers)))]
        )
        values = np.hstack([fine, *(coarse * driver[:, None] for driver in drivers)])
        starts = np.arange(len(points) + 1) * columns.shape[1]
        shape = (len(points), self.ocv_size + COARSE_TABLES * self.coarse_size)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

    def split(self, values: Floats) -> tuple[Floats, list[Floats]]:
        """OCV, and the coarse tables."""
        rows = len(self.temperatures_c)
        ocv_v, coarse = values[: self.ocv_size], values[self.ocv_size :]
        coarse = np.minimum(coarse, min(30 * np.ptp(ocv_v), 32.0))  # what the core's 16 bits hold
        return ocv_v.reshape(rows, -1), list(coarse.reshape(COARSE_TABLES, rows, -1))

    def circuit(self, values: Floats, error_v: Floats) -> Circuit:
        ocv_v, coarse = self.split(values)
        return circuit_of(SOC_KNOTS, self.temperatures_c, ocv_v, [*coarse, error_v])

    def at(self, table: Floats, points: Points) -> Floats:
        """A coarse table's values."""
        entries, weights = self.corners(PAIR_KNOTS, points)
        return (table.ravel()[entries] * weights).sum(axis=1)

    def typical(self, points: Sequence[Points], residuals: Sequence[Floats]) -> Floats:
        """A coarse table of the residuals' standard deviation near each knot."""
        sums = np.zeros((2, self.coarse_size))
        for some, residual in zip(points, residuals, strict=True):
            entries, shares = self.corners(PAIR_KNOTS, some)
            weights = some.choice.weights
            for total, values in zip(sums, (weights * np.abs(residual), weights), strict=True):
                total += np.bincount(entries.ravel(), (shares * values[:, None]).ravel(), self.coarse_size)
        tables = sums.reshape(2, len(self.temperatures_c), -1)
        near = tables + 0.3 * ndimage.gaussian_filter(tables, (0, 1, 1), mode="nearest")
        near += 1e-4 * tables.mean(axis=(1, 2), keepdims=True)
        return 1.25 * near[0] / near[1]  # from a mean absolute error

    def by_rises(self, matrix: Floats) -> Floats:
        return self.rises.T @ (self.rises.T @ matrix).T

    def solve(self, matrix: Floats, target: Floats, least: Floats, near: Solution | None) -> Solution:
        """Minimise with OCV rising, and every other table positive and no smaller in the cold, all beyond `least`."""
        bounded = np.ones(len(target), dtype=bool)
        bounded[: self.ocv_size : len(SOC_KNOTS)] = False
        target = self.rises.T @ (target - matrix @ least)
        rises = bounded_minimum(self.by_rises(matrix), target, bounded, None if near is None else near.held)
        return Solution(least + self.rises @ rises, bounded & (rises == 0))


def rows_over(low_c: float, high_c: float) -> Floats:
    """Temperatures about 10 °C apart."""
    low, high = round(low_c), round(high_c)
    rows = min(_MOST_ROWS, 1 + round((high - low) / _ROW_SPACING_C)) if high - low >= 8 else 1
    return np.linspace(low, high, rows) if rows > 1 else np.array([(low + high) / 2])


def bounded_minimum(matrix: Floats, target: Floats, bounded: Bools, guess: Bools | None = None) -> Floats:
    """Minimise x'Ax/2 - b'x with the `bounded` entries at or above zero, from a guess of those that lie at zero.

    Block pivoting (Júdice and Pires 1994) mostly ends in a few steps. Where it circles, SciPy's NNLS takes over.
    """
    scales = np.diag(matrix) ** -0.5
    matrix, target = matrix * scales * scales[:, None], target * scales
    held = np.zeros(len(target), dtype=bool) if guess is None else guess.copy()
    for _ in range(30):
        free = np.flatnonzero(~held)
        solution = np.zeros(len(target))
        factor = linalg.cho_factor(matrix[np.ix_(free, free)], check_finite=False)
        solution[free] = linalg.cho_solve(factor, target[free], check_finite=False)
        wrong = bounded & np.where(held, matrix @ solution - target < -1e-7, solution < 0)
        if not wrong.any():
            return solution * scales
        held ^= wrong
    root = linalg.cholesky(matrix)
    columns = np.hstack([root, -root[:, ~bounded]])
    both = optimize.nnls(columns, linalg.solve_triangular(root, target, trans="T"), maxiter=50 * len(target))[0]
    solution = both[: len(target)]
    solution[~bounded] -= both[len(target) :]
    return solution * scales
