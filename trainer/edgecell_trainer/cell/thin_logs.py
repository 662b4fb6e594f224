"""What a fit does where its logs show little: it takes a preset's doubt, and promises less."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, CellModel
from edgecell_runtime.cell.presets import CHEMISTRIES, preset
from edgecell_trainer.cell.circuit.fit import CircuitFit
from edgecell_trainer.cell.datasheet.trusting import settings_for, trusted
from edgecell_trainer.cell.labelling.labels import Run

_ALIKE = 0.03  # of the voltage: the median distance within which a curve is a chemistry's
_OF_THE_DROP = 0.5  # one direction cannot tell this much of its overpotential from the OCV
_CUT_SHORT, _GASSING_CUT_SHORT, _MOST_CUT_SHORT = 0.03, 0.15, 0.08  # of the capacity, at 1C
_PLAIN_HYSTERESIS = 0.004  # of the voltage, for a cell that is like no preset


def chemistry_like(model: CellModel) -> str | None:
    """The one whose preset has nearly this curve."""
    soc = np.linspace(0.15, 0.95, 17)
    ocv_v, kin = model.ocv(soc, model.default_temperature_c), {each: preset(each, 1.0) for each in CHEMISTRIES}
    apart = {name: float(np.median(np.abs(each.ocv(soc, 25) / ocv_v - 1))) for name, each in kin.items()}
    nearest = min(apart, key=apart.__getitem__)
    return nearest if apart[nearest] < _ALIKE else None


def seen_one_way(model: CellModel, fit: CircuitFit, chemistry: str | None, *, charging: bool) -> CellModel:
    """Logs that only charge, or only discharge, show as much as a datasheet's curve, and are trusted as far.

    The side of the hysteresis that they show stays where it is, and the other side is put where a preset has it.
    """
    knots, room_c = model.soc_knots, model.default_temperature_c
    usual_v = (
        preset(chemistry, 1.0).circuit.at(knots, 25)[:, HYSTERESIS] if chemistry else _PLAIN_HYSTERESIS * model.ocv_v[0]
    )
    more_v = np.maximum(usual_v[::2] - model.hysteresis_v, 0)
    shift_v = np.array([np.interp(knots, knots[::2], row) for row in more_v]) * (-1 if charging else 1)
    own = model.circuit.at(knots, room_c)
    sigma_v = np.hypot(own[:, ERROR], _OF_THE_DROP * _usual_c_rate(fit.runs) * own[:, LOADS].sum(axis=1))
    both_ways = replace(
        model,
        ocv_v=np.maximum.accumulate(model.ocv_v + shift_v, axis=1).round(6),
        hysteresis_v=(model.hysteresis_v + more_v).round(6),
    )
    found = trusted(both_ways, sigma_v, settings_for(chemistry or "nmc"))
    per_c = min(found.tuning.load_error_per_c, model.tuning.load_error_per_c)
    tuning = replace(found.tuning, load_error=_OF_THE_DROP, load_error_per_c=per_c)
    return replace(found, error_v=np.maximum(found.error_v, model.error_v), tuning=tuning)


def cut_short(fit: CircuitFit) -> float:
    """The sigma of a capacity from steady discharges, which reach the cut-off the earlier the heavier they are."""
    share = _GASSING_CUT_SHORT if fit.dynamics.gassing else _CUT_SHORT
    return min(share * _usual_c_rate(fit.runs) ** 0.5, _MOST_CUT_SHORT)


def _usual_c_rate(runs: Sequence[Run]) -> float:
    """Of the lightest log, since that one shows the OCV best."""
    rates = [np.abs(run.windows.current_a) / run.capacity_ah for run in runs if np.ptp(run.depth) > 0.2]
    return min((float(np.average(each, weights=each + 1e-12)) for each in rates), default=0.5)
