"""A cell model's voltage over a log, from the current alone."""

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gaps import are_gaps
from edgecell_runtime.cell.model import (
    CellModel,
    branch_history,
    hysteresis_history,
    load_currents,
    low_current,
    stored,
    terminal_voltage,
)
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model


def predict(model: Model, log: Log, initial_soc: float | None = None) -> Floats:
    """Shaped like the log's voltages. Without an initial SOC, each cell starts where its first voltage puts it."""
    if not isinstance(model, CellModel):
        raise InputError("the integer core does not predict a cell's voltage; give the fitted model, and no backend")
    if initial_soc is not None and not 0 <= initial_soc <= 1:
        raise InputError(f"the initial SOC must lie between 0 and 1, not {initial_soc}")
    dynamics, elapsed_s = model.dynamics, np.diff(log.time_s, prepend=log.time_s[0])
    c_rate = log.current_a / model.capacity_ah
    flowed = c_rate * ~are_gaps(elapsed_s)
    loads = load_currents(dynamics, c_rate, low_current(dynamics, c_rate), branch_history(dynamics, elapsed_s, flowed))
    steps = stored(dynamics, flowed * elapsed_s / 3600)
    logged_c = np.full(len(log), model.default_temperature_c) if log.temperature_c is None else log.temperature_c
    temperatures_c = np.broadcast_to(logged_c.reshape(len(log), -1), (len(log), log.cells))
    columns = []
    for first_v, temperature_c in zip(np.ravel(log.voltage_v[0]), temperatures_c.T, strict=True):
        start = _first_soc(model, first_v, loads[0], temperature_c[0]) if initial_soc is None else initial_soc
        soc = start + np.cumsum(steps)
        soc -= np.maximum.accumulate(np.maximum(soc - 1, 0))  # a full cell stores no more
        hysteresis = hysteresis_history(dynamics, steps, start)
        columns.append(terminal_voltage(model.circuit.at(soc, temperature_c), loads, hysteresis))
    return np.column_stack(columns).reshape(log.voltage_v.shape)


def _first_soc(model: CellModel, voltage_v: float, loads: Floats, temperature_c: float) -> float:
    knots = model.soc_knots
    curve_v = terminal_voltage(model.circuit.at(knots, temperature_c), loads, 2 * knots - 1)
    return float(np.interp(voltage_v, np.maximum.accumulate(curve_v), knots))
