"""What the tables are believed to be before the logs are seen: a Gaussian process around a plain cell, or a preset.

A cell has one OCV curve, with a small term for temperature. Each resistance has one smooth shape over SOC, which
follows Arrhenius's law. The logs may overrule either, most easily where the cell is cold or nearly empty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, OCV, ROOM_TEMPERATURE_C, CellModel, Dynamics, locate
from edgecell_trainer.cell.circuit.points import Points
from edgecell_trainer.cell.circuit.tables import PAIR_KNOTS, SOC_KNOTS, Grid
from edgecell_trainer.cell.labelling.labels import Run
from edgecell_trainer.cell.preparing.windows import usual_span_c

_SHARES = np.array([0.35, 0.1, 0.15, 0.15, 0.1, 0.15])  # of a plain cell's resistance, as `RESISTANCES` orders them
_ACTIVATIONS_K = (2500.0, 1500.0, 3500.0, 4500.0, 500.0)  # activation energy over the gas constant
_PLACES = np.linspace(0, 1, len(SOC_KNOTS))  # the knots lie closer where tables change faster
_ENDS = 1 + 8 * np.exp(-SOC_KNOTS / 0.08) + 2 * np.exp((SOC_KNOTS - 1) / 0.03)  # how much freer a table is there
_SOC_LENGTH, _TEMPERATURE_LENGTH_C = 0.25, 40.0
# Sigmas of a table's level, of its shape over SOC, and of how it leaves Arrhenius's law.
_RESISTANCE_SIGMAS = (0.3, 0.15, 0.1)  # shares of the whole resistance
_HYSTERESIS_SIGMAS = (0.015, 0.004, 0.003)  # this and the rest are shares of the voltage's range
_PLAIN_DROP, _PLAIN_HYSTERESIS = 0.1, 0.004  # the former at 1C
_BEND = 0.015  # of the OCV, from one knot to the next at half charge
_ENTROPY, _OCV_LEFT = 0.002, 0.002  # the OCV's change over 25 °C, and what that leaves
_LEAST_SHARE = 0.2  # of a step's resistance, and of the slope of a preset's OCV
# Factors for a cell that gasses, so that nothing stands in for the resistance that only charge passes.
_GASSING_HYSTERESIS, _GASSING_SIZES = 0.05, np.array([0.2, 0.2, 0.2, 0.2, 10, 0.2])


@dataclass(frozen=True, eq=False)
class Prior:
    mean: Floats
    precision: Floats
    least: Floats  # what the tables hold, and the OCV rises by, whatever the logs say


def prior_for(
    grid: Grid, runs: Sequence[Run], points: Sequence[Points], dynamics: Dynamics, like: CellModel | None
) -> Prior:
    rows_c, range_v = grid.temperatures_c, grid.voltage_range_v
    drop_v, activation_k = _resistance(points, range_v)
    sizes = _GASSING_SIZES if dynamics.gassing else np.ones(len(_SHARES))
    if like is None:
        ocv_v = np.full((len(rows_c), len(SOC_KNOTS)), np.mean([each.voltage_v.mean() for each in points]))
        resistances = np.einsum("r,t,k->rtk", drop_v * sizes * _SHARES, arrhenius(activation_k, rows_c), PAIR_KNOTS**0)
        hysteresis_v, curve = np.full(resistances.shape[1:], _PLAIN_HYSTERESIS * range_v), _any_curve(range_v)
    else:
        table = like.circuit.at(*np.meshgrid(SOC_KNOTS, rows_c))
        middle_c = np.mean([each.temperature_c.mean() for each in points])
        scale = drop_v * arrhenius(activation_k, middle_c) / like.circuit.at(0.6, middle_c)[LOADS].sum()
        ocv_v, hysteresis_v = table[..., OCV], table[:, ::2, HYSTERESIS]
        resistances = np.moveaxis(table[:, ::2, LOADS], -1, 0) * scale
        curve = preset_curve_covariance(like)
    colder = resistances[..., len(PAIR_KNOTS) // 2].sum(axis=0) / drop_v
    alike, lawful = np.ones((len(rows_c), len(rows_c))), np.outer(colder, colder)
    free, warmth = lawful * _matern(rows_c, _TEMPERATURE_LENGTH_C), (rows_c - ROOM_TEMPERATURE_C) / 25
    smooth = _matern(_PLACES, _SOC_LENGTH) * np.outer(_ENDS, _ENDS)

    def coarse(by_temperature: Floats, sigmas: Floats) -> Floats:
        level, shape, left = sigmas**2
        return np.kron(by_temperature, level + shape * smooth[::2, ::2]) + np.kron(left * free, 1 + smooth[::2, ::2])

    # Over a few degrees, temperature follows the time of day, and would explain what the load does.
    seen_c = np.ptp(usual_span_c(np.concatenate([each.temperature_c for each in points])))
    thermal = (range_v * np.clip(seen_c / 25, 0.1, 1)) ** 2 * (
        _ENTROPY**2 * np.outer(warmth, warmth) + _OCV_LEFT**2 * free
    )
    hysteresis_sigmas = range_v * np.array(_HYSTERESIS_SIGMAS) * (_GASSING_HYSTERESIS if dynamics.gassing else 1)
    blocks = [
        _inverse(np.kron(alike, curve) + np.kron(thermal, smooth)),
        *_inverse(coarse(lawful, drop_v * np.array(_RESISTANCE_SIGMAS))) / sizes[:, None, None] ** 2,
        _inverse(coarse(alike, hysteresis_sigmas)),
    ]
    mean = np.concatenate([ocv_v.ravel(), resistances.ravel(), hysteresis_v.ravel()])
    # Steady currents alone cannot tell the series resistance from the branches', but a step can.
    steps_v = [run.windows.step_resistance_ohm * run.capacity_ah for run in runs]
    series_v = np.full(grid.coarse_size, min((each for each in steps_v if each > 0), default=0.0))
    least = _LEAST_SHARE * np.concatenate([(ocv_v - ocv_v[:, :1]).ravel(), series_v])
    return Prior(mean, linalg.block_diag(*blocks), np.pad(least, (0, len(mean) - len(least))))


def preset_curve_covariance(like: CellModel) -> Floats:
    """A preset's error says how the cells of its chemistry differ. Some differ more, or bend sharply."""
    sigmas_v = like.circuit.at(SOC_KNOTS, like.default_temperature_c)[:, ERROR]
    return np.outer(sigmas_v, sigmas_v) * (4 * curve_correlation() + _matern(_PLACES, 0.05))


def curve_correlation() -> Floats:
    """Between the knots, of how one cell's OCV differs from another's."""
    return _matern(_PLACES, 0.2)


def _any_curve(range_v: float) -> Floats:
    """The covariance of a curve whose slope wanders: a little in the middle, and freely near the ends."""
    widths = np.gradient(SOC_KNOTS)
    freedom = 1 + 300 * np.exp(-SOC_KNOTS / 0.04) + 1000 * np.exp((SOC_KNOTS - 1) / 0.008)
    bends = np.maximum(SOC_KNOTS[:, None] - SOC_KNOTS, 0)
    bends[:, SOC_KNOTS < 0.5] = np.maximum(SOC_KNOTS - SOC_KNOTS[:, None], 0)[:, SOC_KNOTS < 0.5]
    bends *= _BEND / 0.04**1.5 * np.sqrt(widths) * freedom
    return range_v**2 * (bends @ bends.T + 1 + np.outer(SOC_KNOTS - 0.5, SOC_KNOTS - 0.5))


def _resistance(points: Sequence[Points], range_v: float) -> tuple[float, float]:
    """The whole drop at 1C and room temperature, and its activation, from a crude fit away from the curve's ends."""
    columns = [(each.soc, each.voltage_v, each.temperature_c, each.loads, each.choice.weights) for each in points]
    soc, voltage_v, temperature_c, loads, weights = map(np.concatenate, zip(*columns, strict=True))
    weights = np.sqrt(weights * np.where((soc > 0.2) & (soc < 0.95), 1, 1e-3) / weights.sum())
    below, above, share = locate(np.linspace(0, 1, 11), soc)
    curve = np.eye(11)[below] * (1 - share[:, None]) + np.eye(11)[above] * share[:, None]
    # Where the current never changes, the plain cell's resistance stands.
    held = np.hstack([np.zeros((2, 11)), 0.003 * np.eye(2)])
    best = (np.inf, 0.0, 0.0)
    for turn, activation_k in enumerate(_ACTIVATIONS_K):
        currents = loads * _SHARES * arrhenius(activation_k, temperature_c)[:, None]
        design = np.column_stack([curve, currents[:, :3].sum(axis=1), currents[:, 3:].sum(axis=1)]) * weights[:, None]
        design, target = np.vstack([design, held]), np.append(voltage_v * weights, [0.003 * _PLAIN_DROP * range_v] * 2)
        found, loss = optimize.nnls(design, target)
        best = min(best, (loss * (1.02 if turn else 1), float(found[-2:] @ [0.6, 0.4]), activation_k))
    return max(best[1], 0.01 * range_v), best[2]


def arrhenius(activation_k: float, temperature_c: Floats | float) -> Floats:
    return np.exp(activation_k * (1 / (temperature_c + 273.15) - 1 / (ROOM_TEMPERATURE_C + 273.15)))


def _matern(places: Floats, length: float) -> Floats:
    apart = np.sqrt(3) * np.abs(places[:, None] - places) / length
    return (1 + apart) * np.exp(-apart)


def _inverse(covariance: NDArray[np.floating[Any]]) -> Floats:
    scales = np.diag(covariance) ** -0.5
    scaled = covariance * scales * scales[:, None] + 1e-11 * np.eye(len(scales))
    return linalg.cho_solve(linalg.cho_factor(scaled), np.diag(scales)) * scales[:, None]
