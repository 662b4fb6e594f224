"""Notice voltages that do not suit a model: another chemistry's, or those of several cells in series."""

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import CHEMISTRIES, preset
from edgecell_runtime.cell.resizing import capacity_of
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model

_LIGHT_C_RATE = 0.6  # under a heavier load, any cell may leave its curve
_LEAST_MOVED = 0.3  # of the capacity, before anything is said
_OVER = 0.03  # of the model's range of voltages, by which a reading must pass the highest
_MOST_OVER, _MOST_OFF_CURVE = 0.04, 0.6  # shares of the charge moved
_SWEEP = 0.03  # of the model's range of voltages; a cell at rest moves less
_WORKING_SOCS = np.array([0.06, 0.995])
_BINS, _HIGHEST_V = 2000, 20.0


def likely_count(model: Model, voltage_v: float) -> int:
    """How many of the model's cells in series would give this voltage. It is 1 if one could, or no number would."""
    low, high = model.inputs[0].low, model.inputs[0].high
    usual_v = float(model.ocv(0.6, 25)) if isinstance(model, CellModel) else low + 0.72 * (high - low)
    count = round(voltage_v / usual_v) if np.isfinite(voltage_v) else 1
    return count if count > 1 and voltage_v > 1.15 * high and low <= voltage_v / count <= high else 1


def count_in_words(model: Model, voltage_v: float, option: str) -> str | None:
    """`option` is how the user gives a count, with {} for it."""
    if (count := likely_count(model, voltage_v)) == 1:
        return None
    unit = "batteries" if model.inputs[0].low > 8 else "cells"
    return f"{voltage_v:.4g} V looks like {count} such {unit} in series; if so, give {option.format(count)}"


def dead_current_in_words(model: Model, log: Log) -> str | None:
    """A board with no current sensor often logs zeros for it, which every method but `voltage` believes."""
    first_v = log.voltage_v.reshape(-1, log.cells)[:, 0]
    if log.current_a.any() or not (first_v > 0).any():
        return None
    low_v, high_v = np.percentile(first_v[first_v > 0], [5, 95])
    if not high_v - low_v > _SWEEP * (model.inputs[0].high - model.inputs[0].low):
        return None
    return (
        f"the current is zero throughout while the voltage moves between {low_v:.2f} and {high_v:.2f} V, so distrust "
        "this SOC; with no current sensor, use --method voltage"
    )


class Suitability:
    """Sums the charge that moves at each voltage, under light loads."""

    def __init__(self, model: Model) -> None:
        self._model, self._capacity_ah = model, capacity_of(model)
        self._moved = np.zeros((2, _BINS))  # in discharge, and in charge

    def add(self, voltage_v: Floats, current_a: Floats, elapsed_s: Floats) -> None:
        """Rows of one cell's readings."""
        c_rate, bins = current_a / self._capacity_ah, voltage_v * _BINS / _HIGHEST_V
        used = (np.abs(c_rate) < _LIGHT_C_RATE) & (elapsed_s <= GAP_S) & (bins > 50) & (bins < _BINS)
        places = (c_rate[used] > 0).astype(int), bins[used].astype(int)
        np.add.at(self._moved, places, np.abs(c_rate * elapsed_s)[used] / 3600)

    def complaint(self) -> str | None:
        if self._moved[0].sum() < _LEAST_MOVED or self._suits(self._model):
            return None
        shares = np.cumsum(self._moved.sum(axis=0)) / self._moved.sum()
        low_v, high_v = np.searchsorted(shares, [0.02, 0.98]) * _HIGHEST_V / _BINS
        others = [each for each in CHEMISTRIES if self._suits(preset(each, 1))]
        which = f"; they suit {' or '.join(others)}" if others else ""
        return f"voltages of {low_v:.2f} to {high_v:.2f} V do not suit this model, so distrust its SOC{which}"

    def _suits(self, model: Model) -> bool:
        voltage_v, known = (np.arange(_BINS) + 0.5) * _HIGHEST_V / _BINS, model.inputs[0]
        discharged = self._moved[0] / self._moved[0].sum()
        over = voltage_v > known.high + _OVER * (known.high - known.low)
        low_v, high_v = model.ocv(_WORKING_SOCS, 25) if isinstance(model, CellModel) else (known.low, known.high)
        off_curve = (voltage_v < low_v) | (voltage_v > high_v)
        return bool(discharged[over].sum() < _MOST_OVER and discharged[off_curve].sum() < _MOST_OFF_CURVE)
