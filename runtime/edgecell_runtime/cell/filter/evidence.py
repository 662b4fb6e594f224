"""What each cell's mean voltage says of its SOC."""

from typing import NamedTuple

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter.belief import SETTLED_S, Belief, Window, between, limited, unit
from edgecell_runtime.cell.filter.predict import Motion
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, RESISTANCES, Curve
from edgecell_runtime.cell.tuned import TUNED

_MEDIUM, _MEDIUM_LOW, _SLOW = map(RESISTANCES.index, ("medium", "medium_low", "slow"))
_LEAST_WIDTH = 1 / 256


class Evidence(NamedTuple):
    """For each cell, or as the means over a pack's live cells."""

    surprise_v: Floats  # the voltage less the line that stands for the circuit
    slope_v: Floats  # of that line, by SOC
    lasting_v: Floats  # the sigma of the bias
    passing_v: Floats  # the sigma of the rest of the error
    load_v: Floats  # the overpotential, unscaled
    total_drop_v: Floats  # the same at a steady 1C
    fit_error_v: Floats
    distance: Floats  # how far a voltage that contradicts the SOC would move it
    at_knee: Floats  # 1 where the voltage lies at an end of the curve
    voltage_v: Floats
    voltage_step_v: Floats  # since the last window, or NaN


def evidence_of(belief: Belief, window: Window, motion: Motion) -> Evidence:
    soc = unit(belief.soc - motion.moved * motion.back)
    curve, columns = belief.circuit.curve(window.temperature_c), belief.circuit.at(soc, window.temperature_c)
    load_v = (columns[..., LOADS] * motion.loads).sum(-1)
    lasting_v, passing_v = _errors(belief, window, motion, columns, load_v)
    total_drop_v = columns[..., LOADS].sum(-1)
    if belief.dynamics.gassing:  # its resistance to charge is large, and says little
        total_drop_v = total_drop_v - columns[..., LOADS][..., _MEDIUM_LOW]
    ocv_v = window.voltage_v - load_v * (1 + belief.resistance) - columns[..., HYSTERESIS] * belief.hysteresis
    unbiased_v = ocv_v - lasting_v * belief.bias - own_lasting_v(belief, load_v) * belief.own_bias
    half_band_v = TUNED["band"] * (lasting_v + passing_v)
    low, high = curve.soc(np.stack([unbiased_v - half_band_v, unbiased_v + half_band_v]))
    # The line runs across the SOCs that both the estimate and the voltage allow, so no plateau or knee traps it.
    reach = TUNED["reach"] * np.sqrt(belief.soc_variance)
    start, end = between(soc - reach, low, high), between(soc + reach, low, high)
    width = np.maximum(end - start, _LEAST_WIDTH)
    start = between((start + end - width) / 2, 0, 1 - width)
    start_v, end_v, expected_v = curve.ocv(np.stack([start, start + width, soc]))
    slope_v = (end_v - start_v) / width
    nearest, line_v = between(soc, low, high), start_v + slope_v * (soc - start)
    line_v += TUNED["bend"] * (expected_v - line_v) * (nearest == soc)  # a chord alone lies to one side of a bend
    allowed_v = TUNED["contradiction"] * (lasting_v + passing_v) + TUNED["contradiction_load"] * np.abs(load_v)
    contradicted = np.abs(curve.within(ocv_v) - expected_v) > allowed_v
    return Evidence(
        surprise_v=curve.within(unbiased_v) - line_v,
        slope_v=slope_v,
        lasting_v=lasting_v,
        passing_v=passing_v,
        load_v=load_v,
        total_drop_v=total_drop_v,
        fit_error_v=columns[..., ERROR],
        distance=limited(nearest - soc, 0.5) * contradicted,
        at_knee=_at_knee(curve, window.voltage_v).astype(float),
        voltage_v=window.voltage_v,
        voltage_step_v=window.voltage_v - belief.last_v,
    )


def own_lasting_v(belief: Belief, load_v: Floats) -> Floats:
    """The sigma of a cell's own bias: its channel's offset, and its resistance's difference from the pack's."""
    return belief.span_v * TUNED["own_channel"] + np.abs(load_v) * TUNED["own_load"]


def _at_knee(curve: Curve, voltage_v: Floats) -> Bools:
    last = len(curve.soc_knots) - 1
    return (voltage_v < curve.ocv_v[..., int(last * TUNED["knee_knots"])]) | (voltage_v > curve.ocv_v[..., last - 1])


def _errors(belief: Belief, window: Window, motion: Motion, columns: Floats, load_v: Floats) -> tuple[Floats, Floats]:
    """Split the circuit's error into a part that lasts and a part that averages out."""
    fit_v, hysteresis_v, resistances = columns[..., ERROR], columns[..., HYSTERESIS], columns[..., LOADS]
    outside, gasses = belief.outside(window.temperature_c), belief.dynamics.gassing
    # After a start under load, this much of the medium and the slow branch stems from before it.
    medium, slow = (
        np.exp(-belief.age_s / time_constant_s) * (belief.age_s < SETTLED_S)
        for time_constant_s in belief.dynamics.time_constants_s[1:]
    )
    low = resistances[..., _MEDIUM_LOW]
    unknown_v = (resistances[..., _MEDIUM] + low * (not gasses)) * medium + resistances[..., _SLOW] * slow
    # At rest, what they held would show as the voltage relaxes.
    shown_v = unknown_v * TUNED["still"] + np.abs(window.voltage_v - belief.last_v) * TUNED["relaxing"]
    both: dict[str, Floats | float] = {
        "span": belief.span_v / 64,
        "fit": fit_v,
        "load": np.abs(load_v) * np.minimum(belief.tuning.load_error + outside, 1),
    }
    lasting = {
        "hysteresis": hysteresis_v,
        "outside": hysteresis_v * outside,
        "slow": np.abs((resistances * motion.loads)[..., _MEDIUM:].sum(-1)),
        "rough": belief.roughness_v,
        "excess": np.maximum(belief.roughness_v - fit_v, 0),  # it shows a load that the fit never saw
    }
    passing = {
        "turning": hysteresis_v * (1 - np.abs(belief.hysteresis)),  # it is well known only at its limits
        "unknown": np.where(motion.rests, np.fmin(unknown_v, shown_v), unknown_v),
        "gas": low * gasses * motion.loads[..., _MEDIUM_LOW:].max(-1),
    }

    def weighed(part: str, causes: dict[str, Floats]) -> Floats:
        weights = (belief.trust[f"{part}_{name}"] * cause_v for name, cause_v in {**both, **causes}.items())
        return np.asarray(sum(weights, np.zeros(fit_v.shape)))

    return weighed("lasting", lasting), weighed("passing", passing)
