"""The OCV and the resistances that explain some discharge curves, with a preset as the prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, RESISTANCES, CellModel, load_currents, low_current
from edgecell_trainer.cell.circuit.assembly import rounded
from edgecell_trainer.cell.circuit.prior import arrhenius, preset_curve_covariance
from edgecell_trainer.reading.curves import Curve

# Sigmas of the logarithms of the factors on the preset's resistances: on all, on the slow ones, near empty, and for
# each 1000 K of activation; and of the factor on its hysteresis.
_FACTOR_SIGMAS = np.array([0.5, 0.3, 0.4, 0.8, 0.4])
_OF_A_FITS_PRIOR = 0.25  # of its variance: a few points must not overrule a chemistry's plateau
_SLOW = np.array([name in ("medium", "medium_low", "slow") for name in RESISTANCES])
_EMPTY_SOC = 0.15
# A point's error: a share of the voltage, a share of the drop, and a SOC along the curve.
_READING, _OF_THE_DROP, _SIDEWAYS = 0.0012, 0.1, 0.006
_LEAST_SLOPE = 0.15  # of the preset's, or of its median


@dataclass(frozen=True, eq=False)
class Explained:
    model: CellModel  # the preset with the new tables, at the preset's capacity
    sigma_v: Floats  # of the OCV, at each knot
    modelled_v: list[Floats]  # at each curve's points


def explained(curves: Sequence[Curve], like: CellModel) -> Explained:
    """The curves' depths and currents are over the cell's own capacity."""
    knots, room_c = like.soc_knots, like.default_temperature_c
    soc, measured_v = np.concatenate([1 - each.depth for each in curves]), np.concatenate([c.voltage_v for c in curves])
    temperature_c = np.concatenate([np.full(len(each.depth), each.temperature_c) for each in curves])
    columns, hats = (
        like.circuit.at(soc, temperature_c),
        np.array([np.interp(soc, knots, e) for e in np.eye(len(knots))]).T,
    )
    loads, hysteresis = (np.concatenate(each) for each in zip(*(_state(each, like) for each in curves), strict=True))
    drops_v, lag_v = columns[:, LOADS] * loads, columns[:, HYSTERESIS] * hysteresis
    slopes_v = np.concatenate([_slopes_v(each) for each in curves])
    # A curve's first point may be from before the load or after it.
    unsure_v = np.abs(drops_v.sum(axis=1)) * np.where(soc > 0.995, 1, _OF_THE_DROP)
    noise_v = np.sqrt((_READING * measured_v) ** 2 + unsure_v**2 + (_SIDEWAYS * slopes_v) ** 2)
    prior_v, covariance = like.ocv(knots, room_c), _OF_A_FITS_PRIOR * preset_curve_covariance(like)
    root = linalg.cholesky(hats @ covariance @ hats.T + np.diag(noise_v**2), lower=True)

    def drop_v(factors: Floats) -> Floats:
        return (drops_v * _scales(factors, soc, temperature_c)).sum(axis=1) + lag_v * np.exp(factors[4])

    def misfits(factors: Floats) -> Floats:
        left_v = measured_v - drop_v(factors) - hats @ prior_v
        return np.concatenate([linalg.solve_triangular(root, left_v, lower=True), factors / _FACTOR_SIGMAS])

    found = optimize.least_squares(misfits, np.zeros(len(_FACTOR_SIGMAS)))
    gain = linalg.solve_triangular(root, hats @ covariance, lower=True).T
    posterior = covariance - gain @ gain.T
    ocv_v = _rising(prior_v + gain @ found.fun[: len(soc)], posterior, prior_v, knots)
    # What the curves leave open of the resistances is open of the OCV too.
    through = gain @ found.jac[: len(soc)]
    variance = np.diag(posterior + through @ np.linalg.inv(found.jac.T @ found.jac) @ through.T)
    scales = _scales(found.x, *np.meshgrid(knots[::2], like.temperatures_c))
    resistances = {name: rounded(like.resistances_ohm[name] * scales[..., i]) for i, name in enumerate(RESISTANCES)}
    if like.dynamics.gassing:  # only charge passes it
        resistances["medium_low"] = like.resistances_ohm["medium_low"]
    model = replace(like, ocv_v=np.tile(ocv_v.round(5), (len(like.temperatures_c), 1)), resistances_ohm=resistances)
    model = replace(model, hysteresis_v=rounded(like.hysteresis_v * np.exp(found.x[4])))
    ends = np.cumsum([len(each.depth) for each in curves])[:-1]
    sigma_v = np.minimum(np.sqrt(np.maximum(variance, 0)), like.circuit.at(knots, room_c)[:, ERROR])
    return Explained(model, sigma_v, np.split(hats @ ocv_v + drop_v(found.x), ends))


def _state(curve: Curve, like: CellModel) -> tuple[Floats, Floats]:
    """The current through each resistance, and the hysteresis, along a steady discharge from full."""
    if not curve.c_rate:
        return np.zeros((len(curve.depth), len(RESISTANCES))), np.zeros(len(curve.depth))
    dynamics, c_rate = like.dynamics, np.full(len(curve.depth), -curve.c_rate)
    branches = curve.c_rate * np.expm1(-3600 * curve.depth[:, None] / curve.c_rate / dynamics.time_constants_s)
    loads = load_currents(dynamics, c_rate, low_current(dynamics, c_rate), branches)
    return loads, np.maximum(1 - curve.depth / dynamics.hysteresis_soc, -1)


def _scales(factors: Floats, soc: Floats, temperature_c: Floats) -> Floats:
    """With a last axis for the resistances."""
    whole = factors[0] + factors[2] * np.exp(-soc / _EMPTY_SOC) + factors[3] * np.log(arrhenius(1000, temperature_c))
    return np.exp(np.clip(whole[..., None] + factors[1] * _SLOW, -2.5, 2.5))


def _slopes_v(curve: Curve) -> Floats:
    """The gentler side's, so that a point beside a knee still counts."""
    between = np.abs(np.diff(curve.voltage_v)) / np.maximum(np.diff(curve.depth), _SIDEWAYS)
    return np.minimum(np.append(between, between[-1]), np.append(between[0], between))


def _rising(ocv_v: Floats, covariance: Floats, prior_v: Floats, knots: Floats) -> Floats:
    """The likeliest curve that rises everywhere."""
    slopes_v = np.diff(prior_v) / np.diff(knots)
    least_v = np.append(0, np.cumsum(_LEAST_SLOPE * np.minimum(slopes_v, np.median(slopes_v)) * np.diff(knots)))
    root, sums = linalg.cholesky(covariance + 1e-8 * np.eye(len(knots)), lower=True), np.tri(len(knots))
    design, target = (linalg.solve_triangular(root, each, lower=True) for each in (sums, ocv_v - least_v))
    return least_v + sums @ optimize.nnls(design, target, maxiter=3000)[0]
