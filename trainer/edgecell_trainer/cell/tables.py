"""Fit the circuit's tables: the voltage is linear in them, so this is one bounded least-squares problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.model import RESISTANCES, Circuit, circuit_of, locate
from edgecell_trainer.cell.windows import Windows

# Closer at the ends, where OCV bends most.
SOC_KNOTS = (
    np.concatenate([[0, 10, 25, 45, 70, 100, 135], np.arange(170, 851, 40), [880, 910, 940, 965, 980, 990, 996, 1000]])
    / 1000
)
PAIR_KNOTS = SOC_KNOTS[::2]
_COARSE_TABLES = len(RESISTANCES) + 1  # and hysteresis
_ROW_SPACING_C, _MOST_ROWS = 10.0, 8
_LEAST_ERROR = 0.002  # as a share of the logged voltage range
_UNSEEN_ERROR = 0.2  # the same, for each whole SOC between a knot and the data

NormalEquations = tuple[Floats, Floats]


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

    def corners(self, knots: Floats, run: Windows) -> tuple[Ints, Floats]:
        """The four table entries around each window, and their weights."""
        j, next_j, a = locate(knots, run.middle_soc)
        k, next_k, b = locate(self.temperatures_c, run.temperature_c)
        cold, warm = k * len(knots), next_k * len(knots)
        entries = np.stack([cold + j, cold + next_j, warm + j, warm + next_j], axis=1)
        return entries, np.stack([(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b], axis=1)

    def design(self, run: Windows, hysteresis: Floats) -> sparse.csr_array:
        fine_entries, fine = self.corners(SOC_KNOTS, run)
        entries, coarse = self.corners(PAIR_KNOTS, run)
        drivers = [*run.loads.T, hysteresis]
        columns = np.hstack(
            [fine_entries, *(self.ocv_size + i * self.coarse_size + entries for i in range(len(drivers)))]
        )
        values = np.hstack([fine, *(coarse * driver[:, None] for driver in drivers)])
        starts = np.arange(len(run) + 1) * columns.shape[1]
        shape = (len(run), self.ocv_size + _COARSE_TABLES * self.coarse_size)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

    def split(self, solution: Floats) -> tuple[Floats, list[Floats]]:
        """OCV, and the coarse tables."""
        rows = len(self.temperatures_c)
        return solution[: self.ocv_size].reshape(rows, -1), list(
            solution[self.ocv_size :].reshape(_COARSE_TABLES, rows, -1)
        )

    def circuit(self, solution: Floats, error_v: Floats) -> Circuit:
        ocv_v, coarse = self.split(solution)
        return circuit_of(SOC_KNOTS, self.temperatures_c, ocv_v, [*coarse, error_v])

    def error_at(self, error_v: Floats, run: Windows) -> Floats:
        entries, weights = self.corners(PAIR_KNOTS, run)
        return (error_v.ravel()[entries] * weights).sum(axis=1)

    def error_table(self, runs: Sequence[Windows], residuals: Sequence[Floats]) -> Floats:
        """The typical size of the residuals near each knot. It grows with the distance from any data."""
        sums = np.zeros((2, self.coarse_size))
        for run, residual in zip(runs, residuals, strict=True):
            entries, weights = self.corners(PAIR_KNOTS, run)
            for total, values in zip(sums, (run.weights * np.abs(residual), run.weights), strict=True):
                total += np.bincount(entries.ravel(), (weights * values[:, None]).ravel(), self.coarse_size)
        tables = sums.reshape(2, len(self.temperatures_c), -1)
        near = tables + 0.3 * ndimage.gaussian_filter(tables, (0, 1, 1), mode="nearest")
        near += 1e-4 * tables.mean(axis=(1, 2), keepdims=True)
        socs = np.concatenate([run.middle_soc for run in runs])
        unseen = np.abs(PAIR_KNOTS - np.clip(PAIR_KNOTS, socs.min(), socs.max()))
        # 1.25 turns a mean absolute error into a standard deviation.
        return np.hypot(1.25 * near[0] / near[1], self.voltage_range_v * (_LEAST_ERROR + _UNSEEN_ERROR * unseen))

    def penalty(self, error_v: Floats, smoothing: float) -> Floats:
        """Roughness, measured against the local error: a cold or empty cell's tables may change faster."""
        fine_error_v = np.array([np.interp(SOC_KNOTS, PAIR_KNOTS, row) for row in error_v])
        rows = len(self.temperatures_c)
        slopes = np.diff(np.eye(len(SOC_KNOTS)), axis=0) / np.diff(SOC_KNOTS)[:, None]
        bends = np.kron(np.eye(rows), np.diff(slopes, axis=0)) * (0.02 / fine_error_v[:, 1:-1].reshape(-1, 1))
        ocv = 1e-5 * bends.T @ bends + _roughness(fine_error_v, 0, 3e-3, 1e-3)
        coarse = smoothing * _roughness(error_v, 1e-4, 1e-4, 1e-5) + np.diag(1e-6 / error_v.ravel() ** 2)
        return linalg.block_diag(ocv, *[coarse] * len(RESISTANCES), 10 * coarse)

    def solve(self, matrix: Floats, target: Floats) -> Floats:
        """Minimise with OCV rising and every other table at or above zero."""
        knots, size = len(SOC_KNOTS), self.ocv_size

        def by_rise(values: Floats) -> Floats:
            """Rows for the OCV's rises from knot to knot, from rows for its values."""
            blocks = values[:size].reshape(-1, knots, *values.shape[1:])
            summed = np.cumsum(blocks[:, ::-1], axis=1)[:, ::-1]
            return np.concatenate([summed.reshape(size, *values.shape[1:]), values[size:]])

        bounded = np.ones(len(target), dtype=bool)
        bounded[:size:knots] = False
        solution = _bounded_minimum(by_rise(by_rise(matrix).T), by_rise(target), bounded)
        solution[:size] = np.cumsum(solution[:size].reshape(-1, knots), axis=1).ravel()
        return solution


def grid_for(runs: Sequence[Windows]) -> Grid:
    """Rows about 10 °C apart over the temperatures that each log spends time at."""
    spans = np.array([np.quantile(run.temperature_c, [0.02, 0.98]) for run in runs])
    low, high = round(spans.min()), round(spans.max())
    rows = min(_MOST_ROWS, 1 + round((high - low) / _ROW_SPACING_C)) if high - low >= 8 else 1
    temperatures_c = np.linspace(low, high, rows) if rows > 1 else np.array([(low + high) / 2])
    return Grid(temperatures_c, float(np.ptp(np.concatenate([run.voltage_v for run in runs]))))


def normal_equations(design: sparse.csr_array, voltage_v: Floats, weights: Floats) -> NormalEquations:
    weighted = design.T.multiply(weights).tocsr()
    return (weighted @ design).toarray(), weighted @ voltage_v


def _roughness(error_v: Floats, along_soc: float, bend_in_temperature: float, along_temperature: float) -> Floats:
    entries = np.eye(error_v.size).reshape(*error_v.shape, -1)
    total = np.zeros((error_v.size, error_v.size))
    for weight, changes, scale_v in (
        (along_soc, np.diff(entries, axis=1), error_v[:, :-1]),
        (bend_in_temperature, np.diff(entries, 2, axis=0), error_v[1:-1]),
        (along_temperature, np.diff(entries, axis=0), error_v[1:]),
    ):
        scaled = (changes / scale_v[..., None]).reshape(-1, error_v.size)
        total += weight * scaled.T @ scaled
    return total


def _bounded_minimum(matrix: Floats, target: Floats, bounded: Bools) -> Floats:
    """Minimise x'Ax/2 - b'x with the `bounded` entries at or above zero, by block pivoting (Júdice and Pires 1994)."""
    held = np.zeros(len(target), dtype=bool)
    fewest, patience = len(target) + 1, 5
    tolerance = 1e-10 * np.abs(target).max()
    for _ in range(200):
        free = np.flatnonzero(~held)
        solution = np.zeros(len(target))
        factor = linalg.cho_factor(matrix[np.ix_(free, free)], check_finite=False)
        solution[free] = linalg.cho_solve(factor, target[free], check_finite=False)
        wrong = np.flatnonzero(bounded & np.where(held, matrix @ solution - target < -tolerance, solution < 0))
        if not wrong.size:
            break
        fewest, patience = (wrong.size, 5) if wrong.size < fewest else (fewest, patience - 1)
        # Swapping them all can cycle; swapping one at a time cannot.
        held[wrong if patience > 0 else wrong[-1:]] ^= True
    return np.where(bounded, np.maximum(solution, 0), solution)
