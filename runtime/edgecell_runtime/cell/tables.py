"""A cell model as the integers of `ec_cell_t`."""

import math

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.cell.layout import KNOT_ONE, knot_slopes
from edgecell_runtime.cell.model import RESISTANCES, CellModel, Tuning
from edgecell_runtime.cell.resizing import current_tables
from edgecell_runtime.cell.tuned import USUAL_TRUST
from edgecell_runtime.errors import InputError

_LEAST_OCV_STEPS = 500
# The covariance holds each state times one of these, in Q30 (core/cell/filter/ec_covariance.h).
_STATE_SCALES = np.array([2, 32, 8, 4])


def cell_tables(model: CellModel, map_tables: Tables | None) -> Tables:
    """The filter needs no map. Values that leave their formats are not wrapped: `FixedModel` refuses them by name."""
    middle_mv, span_mv = model.plausible_mv
    loads = [model.resistances_ohm[name] * model.capacity_ah for name in RESISTANCES]
    circuit_mv = 1000 * np.stack([*loads, model.hysteresis_v, model.error_v], axis=-1)
    voltage_shift = _voltage_shift(model, span_mv, float(circuit_mv.max()))
    knots = _whole(model.soc_knots * KNOT_ONE)
    if len(set(knots)) < len(knots):
        raise InputError(f"two SOC knots lie closer than 1/{KNOT_ONE}, the core's resolution")
    low_cdeg, high_cdeg = _whole(model.temperatures_c[[0, -1]] * 100)
    dynamics, tuning = model.dynamics, model.tuning
    trust = _whole(np.array([*{**USUAL_TRUST, **tuning.trust}.values()]) * 2**10) if tuning.trust else []
    return {
        "knot_count": len(knots),
        "temperature_count": len(model.temperatures_c),
        "voltage_shift": voltage_shift,
        **current_tables(model.capacity_ah),
        "voltage_middle_mv": middle_mv,
        "voltage_span_mv": span_mv,
        "temperature_low_cdeg": low_cdeg,
        "temperature_high_cdeg": high_cdeg,
        "temperature_slope": math.ceil((len(model.temperatures_c) - 1) * 2**23 / max(high_cdeg - low_cdeg, 1)),
        "knee_q20": round(dynamics.knee_c_rate * 2**20) * (-1 if dynamics.gassing else 1),
        "hysteresis_rate_q8": round(2**8 / dynamics.hysteresis_soc),
        "error_rate_q30": round(2**30 / (tuning.error_time_s * 1000)),
        "error_charge_q8": round(2**8 / tuning.error_soc),
        "load_error_q15": round(tuning.load_error * 2**15),
        "load_error_slope": round(tuning.load_error_per_c / 100 * 2**19),
        "sigma_scale_q10": round(tuning.sigma_scale * 2**10),
        "reach_q14": -len(trust) if trust else min(round(0.375 / max(tuning.sigma_scale, 1e-3) * 2**14), 2**15 - 1),
        "soc_knots": knots,
        "knot_slopes": knot_slopes(knots),
        "ocv": _whole((model.ocv_v * 1000 - middle_mv) * 2**voltage_shift),
        "circuit": _whole(circuit_mv * 2**voltage_shift),
        "branch_rates": _whole(2**35 / (np.array(dynamics.time_constants_s) * 1000 * math.log(2))),
        "variances": _whole((_sigmas(tuning) * _STATE_SCALES) ** 2 * 2**30) + trust,
        "soc_map": map_tables,
    }


def _voltage_shift(model: CellModel, span_mv: int, largest_mv: float) -> int:
    """The finest voltage unit in which readings and tables fit 16 bits."""
    if span_mv > 32767:
        raise InputError(f"plausible voltages span ±{span_mv / 1000:.1f} V, and the core's 16 bits hold ±32.7 V")
    shift = min(6, math.floor(math.log2(32767 / max(span_mv, largest_mv))))
    if shift < 0 or np.ptp(model.ocv_v) * 1000 * 2**shift < _LEAST_OCV_STEPS:
        raise InputError(
            f"a resistance of {largest_mv / 1000:.3g} V per C-rate and an OCV that spans "
            f"{np.ptp(model.ocv_v):.3g} V do not fit one 16-bit format; check the capacity and the logs' units"
        )
    return shift


def _sigmas(tuning: Tuning) -> Floats:
    return np.array(
        [
            [tuning.soc_sigma, tuning.offset_sigma_c_rate, tuning.capacity_sigma, tuning.resistance_sigma],
            [tuning.soc_drift, tuning.offset_drift_c_rate, tuning.capacity_drift, tuning.resistance_drift],
        ]
    )


def _whole(values: Floats) -> list[int]:
    return [round(value) for value in values.ravel().tolist()]
