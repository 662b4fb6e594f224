"""Refuse logs that disagree with the chemistry or the capacity given, or that show no cell's curve."""

from collections.abc import Sequence

import numpy as np

from edgecell_runtime.cell.model import ERROR, HYSTERESIS, OCV, CellModel, Circuit
from edgecell_runtime.cell.sample import MAX_C_RATE
from edgecell_runtime.cell.suitability import count_in_words
from edgecell_runtime.errors import InputError
from edgecell_trainer.cell.labelling.labels import Run
from edgecell_trainer.cell.preparing.windows import Windows

_LEAST_SPAN = 0.4  # of a preset's SOC, from which a capacity can be told


def check_chemistry(logs: Sequence[Windows], like: CellModel, name: str) -> None:
    """Under no load, or a light one, a cell's voltage lies on its chemistry's curve."""
    typical_v, upper_v = np.quantile(np.concatenate([each.voltage_v[:, 0] for each in logs]), [0.5, 0.85])
    low_v, high_v = like.ocv(np.array([0.15, 0.98]), like.default_temperature_c)
    if upper_v < low_v or typical_v > (1.15 if like.dynamics.gassing else 1.07) * high_v:
        if words := count_in_words(like, float(typical_v), "--cells {}"):
            raise InputError(f"for {name}, {words}")
        raise InputError(
            f"the logs lie near {typical_v:.3g} V, and {name} between {low_v:.3g} and {high_v:.3g} V; "
            "check the chemistry, and give each cell's voltage (for lead-acid, each 12 V battery's)"
        )


def check_shows_capacity(logs: Sequence[Windows], like: CellModel) -> None:
    """Some log must surely pass over a good part of the preset's curve."""
    table = like.circuit.at(like.soc_knots, like.default_temperature_c)
    doubt_v = table[:, ERROR] + table[:, HYSTERESIS]
    for each in logs:
        unloaded_v = each.voltage_v - each.step_resistance_ohm * each.current_a[:, None]
        low_v, high_v = np.quantile(unloaded_v, [0.01, 0.99])
        highest = like.soc_knots[table[:, OCV] - doubt_v <= low_v].max(initial=0)
        lowest = like.soc_knots[table[:, OCV] + doubt_v >= high_v].min(initial=1)
        if lowest - highest >= _LEAST_SPAN:
            return
    raise InputError("no log passes over enough of the cell's curve to show its capacity; give the nameplate's")


def check_sign(runs: Sequence[Run], circuit: Circuit) -> None:
    together = 0.0
    for run in runs:
        voltage_v, weights = run.windows.voltage_v.mean(axis=1), np.abs(np.gradient(run.windows.charge_ah))
        together += float(np.cov(voltage_v, -run.depth, aweights=weights + 1e-12)[0, 1] * weights.sum())
    if together <= 0 or np.ptp(circuit.table[..., OCV]) < 0.005 * circuit.table[..., OCV].max():
        raise InputError(
            "the voltage does not rise with charge in these logs; check the sign of the current, or give longer logs"
        )


def check_capacity(runs: Sequence[Run], most_swing: float) -> None:
    for run in runs:
        capacity_ah = run.capacity_ah
        c_rate = float(np.abs(run.log.current_a).max()) / capacity_ah
        if c_rate > MAX_C_RATE:
            raise InputError(
                f"{run.log.name} reaches {c_rate:.0f}C for a capacity of {capacity_ah:.3g} Ah, beyond the "
                f"{MAX_C_RATE:.0f}C that is plausible; give the capacity, or longer logs"
            )
        if (moved := float(np.ptp(run.depth))) > most_swing:
            raise InputError(
                f"{run.log.name} moves {moved * capacity_ah:.4g} Ah, far more than the cell's {capacity_ah:.4g} Ah; "
                "correct the capacity, or check that log's current"
            )
