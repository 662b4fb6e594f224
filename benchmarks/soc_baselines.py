"""What edgecell's estimators are compared with. Each gets a circuit fitted to the same logs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy import linalg

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import CellModel, Dynamics
from edgecell_runtime.log import Log
from edgecell_trainer.cell.circuit.fit import settled, weights_of
from edgecell_trainer.cell.circuit.folds import KEPT
from edgecell_trainer.cell.circuit.points import points_of
from edgecell_trainer.cell.circuit.prior import Prior
from edgecell_trainer.cell.circuit.tables import COARSE_TABLES, PAIR_KNOTS, SOC_KNOTS
from edgecell_trainer.cell.labelling.labels import label
from edgecell_trainer.cell.preparing.screening import screened

_TWO_RC = Dynamics(time_constants_s=(20.0, 400.0, 400.0))


def table_soc(model: CellModel, voltage_v: float) -> float:
    """SOC from the one OCV table at 25 °C."""
    return float(np.interp(voltage_v, model.ocv(SOC_KNOTS, 25.0), SOC_KNOTS))


def plain_counting(model: CellModel, log: Log, initial_soc: float | None) -> Floats:
    start = table_soc(model, log.voltage_v[0]) if initial_soc is None else initial_soc
    steps = log.current_a * np.diff(log.time_s, prepend=log.time_s[0]) / 3600 / model.capacity_ah
    return np.clip(start + np.cumsum(steps), 0, 1)


def counting_with_reset(model: CellModel, log: Log, initial_soc: float | None) -> Floats:
    """foxBMS's method: after ten minutes below C/25, the SOC is whatever the table says."""
    soc = table_soc(model, log.voltage_v[0]) if initial_soc is None else initial_soc
    table_v, rest_s, socs = model.ocv(SOC_KNOTS, 25.0), 0.0, []
    elapsed = np.diff(log.time_s, prepend=log.time_s[0])
    for voltage_v, c_rate, elapsed_s in zip(log.voltage_v, log.current_a / model.capacity_ah, elapsed, strict=True):
        rest_s = rest_s + elapsed_s if abs(c_rate) < 0.04 else 0.0
        soc = float(np.interp(voltage_v, table_v, SOC_KNOTS)) if rest_s >= 600 else soc + c_rate * elapsed_s / 3600
        soc = min(max(soc, 0.0), 1.0)
        socs.append(soc)
    return np.array(socs)


@dataclass(frozen=True, eq=False)
class TwoRcEkf:
    """The textbook filter: SOC and two RC voltages, with tables over SOC and temperature."""

    capacity_ah: float
    temperatures_c: Floats
    ocv_v: Floats
    resistances: Floats  # series and two branches, in volts per C-rate
    voltage_sigma_v: float = 0.1

    def run(self, log: Log, initial_soc: float | None) -> Floats:
        assert log.temperature_c is not None
        ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1)
        ekf.R = np.array([[self.voltage_sigma_v**2]])
        ekf.P = np.diag([0.2**2, 0.02**2, 0.02**2])
        time_constants_s = np.array(_TWO_RC.time_constants_s[:2])
        # Tables for each whole degree, so that a step interpolates over SOC alone.
        degrees = np.rint(log.temperature_c).astype(int)
        tables = {degree: self._at(degree) for degree in np.unique(degrees)}
        start = np.interp(log.voltage_v[0], tables[degrees[0]][0], SOC_KNOTS) if initial_soc is None else initial_soc
        ekf.x = np.array([[start], [0.0], [0.0]])
        elapsed = np.diff(log.time_s, prepend=log.time_s[0])
        socs = np.empty(len(log))
        for row, c_rate in enumerate(log.current_a / self.capacity_ah):
            ocv_v, slopes, resistances = tables[degrees[row]]
            series, *branches = (np.interp(ekf.x[0, 0], PAIR_KNOTS, each) for each in resistances)
            kept = np.exp(-elapsed[row] / time_constants_s)
            ekf.F = np.diag([1.0, *kept])
            ekf.B = np.array([elapsed[row] / 3600, *((1 - kept) * branches)])[:, None]
            ekf.Q = np.diag([1e-9, 1e-7, 1e-7]) * elapsed[row]
            ekf.predict(u=c_rate)
            soc = ekf.x[0, 0]
            jacobian = np.array([[np.interp(soc, SOC_KNOTS, slopes), 1.0, 1.0]])
            expected = np.array([[np.interp(soc, SOC_KNOTS, ocv_v) + series * c_rate + ekf.x[1:].sum()]])
            ekf.update(log.voltage_v[row], lambda _, h=jacobian: h, lambda _, v=expected: v)
            socs[row] = ekf.x[0, 0] = min(max(ekf.x[0, 0], 0.0), 1.0)
        return socs

    def _at(self, degree: int) -> tuple[Floats, Floats, Floats]:
        shares = np.array([np.interp(degree, self.temperatures_c, row) for row in np.eye(len(self.temperatures_c))])
        ocv_v = shares @ self.ocv_v
        return ocv_v, np.gradient(ocv_v, SOC_KNOTS), shares @ self.resistances


def smooth(error_v: Floats) -> Prior:
    """Only that neighbouring entries are alike, which leaves the tables free to make up for the simpler circuit."""

    def penalty(scale_v: Floats, by_axis: tuple[float, float]) -> Floats:
        entries = np.eye(scale_v.size).reshape(*scale_v.shape, -1)
        steps = [
            (size * np.diff(entries, axis=axis) / np.delete(scale_v, 0, axis)[..., None]).reshape(-1, scale_v.size)
            for axis, size in enumerate(by_axis)
        ]
        return sum(each.T @ each for each in steps) + 1e-6 * np.eye(scale_v.size)

    fine_v = np.array([np.interp(SOC_KNOTS, PAIR_KNOTS, row) for row in error_v])
    precision = linalg.block_diag(penalty(fine_v, (0.5, 0.001)), *[penalty(error_v, (0.03, 0.7))] * COARSE_TABLES)
    return Prior(np.zeros(len(precision)), precision, np.zeros(len(precision)))


def fit_two_rc(logs: Sequence[Log]) -> TwoRcEkf:
    fit = settled(label(screened(logs, []), None, None).runs, None)
    points = [points_of(run, each.choice, _TWO_RC) for run, each in zip(fit.runs, fit.problem.points, strict=True)]
    plain = [replace(each, loads=each.loads * [1, 0, 1, 1, 0, 0], hysteresis=0 * each.hysteresis) for each in points]
    grid, error_v, problem = fit.problem.grid, fit.error_v, replace(fit.problem, points=plain)
    for _ in range(5):
        problem = replace(problem, prior=smooth(error_v))
        residuals = problem.residuals({KEPT: (solution := problem.solve())})
        error_v = grid.typical(plain, residuals)
        weights = [weights_of(grid, *each, error_v) for each in zip(plain, residuals, strict=True)]
        problem = replace(problem, weights=weights)
    ocv_v, coarse = grid.split(solution.values)
    return TwoRcEkf(fit.runs[0].capacity_ah, grid.temperatures_c, ocv_v, np.array(coarse)[[0, 2, 3]])
