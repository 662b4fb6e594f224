"""A cell's circuit over one window: forwards from a current, and backwards from a voltage."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import Curve, Dynamics
from edgecell_runtime.cell.sensorless.constants import MOST_C_RATE
from edgecell_runtime.cell.sensorless.state import State
from edgecell_runtime.cell.sensorless.tables import HYSTERESIS, LOADS


class Outcome(NamedTuple):
    """Where a steady current leaves the cells at the window's end."""

    charge: Floats
    soc: Floats
    hysteresis: Floats
    branches: list[Floats]
    ocv_v: Floats
    load_v: Floats
    voltage_v: Floats


@dataclass(frozen=True, eq=False)
class Window:
    """The last axis has a value for each cell, except in the curve."""

    dynamics: Dynamics
    curve: Curve
    columns: Floats  # those of `merged_columns`, at the SOC where the window opened
    hours: Floats

    @property
    def followed(self) -> Floats:
        return followed(self.dynamics, self.hours)

    @property
    def medium_knees(self) -> tuple[float, float]:
        return 0 if self.dynamics.gassing else -self.dynamics.knee_c_rate / 2, self.dynamics.knee_c_rate / 2

    def forward(self, state: State, c_rate: Floats) -> Outcome:
        """Its voltage never falls as the current rises."""
        charge, knee = c_rate * self.hours, self.dynamics.knee_c_rate
        soc = (state.soc + charge).clip(0, 1)
        hysteresis = (state.hysteresis + charge / self.dynamics.hysteresis_soc).clip(-1, 1)
        medium, slow = (was + (c_rate - was) * share for was, share in zip(state.branches, self.followed, strict=True))
        loads = (c_rate, c_rate.clip(-knee, knee), medium, medium.clip(*self.medium_knees), slow)
        load_v = np.sum([volts * load for volts, load in zip(self.columns[LOADS], loads, strict=True)], axis=0)
        ocv_v = self.curve.ocv(soc)
        voltage_v = ocv_v + load_v + self.columns[HYSTERESIS] * hysteresis
        return Outcome(charge.clip(-1, 1), soc, hysteresis, [medium, slow], ocv_v, load_v, voltage_v)

    def backward(self, state: State, voltage_v: Floats) -> Outcome:
        """The voltage is linear in the current between the bends of the OCV, the hysteresis and the two knees."""
        ways, medium, each = np.array([[-1.0], [1.0]]), state.branches[0], np.ones(len(voltage_v))
        bends = [
            (self.curve.soc_knots[:, None] - state.soc) / self.hours,
            (ways - state.hysteresis) * self.dynamics.hysteresis_soc / self.hours,
            medium + (np.array(self.medium_knees)[:, None] - medium) / self.followed[0],
            ways * self.dynamics.knee_c_rate * each,
            ways * MOST_C_RATE * each,
        ]
        c_rates = np.sort(np.vstack(bends).clip(-MOST_C_RATE, MOST_C_RATE), axis=0)
        at_v, cells = self.forward(state, c_rates).voltage_v, np.arange(len(voltage_v))
        upper = (at_v < voltage_v).sum(axis=0).clip(1, len(c_rates) - 1)
        below, above = (upper - 1, cells), (upper, cells)
        share = ((voltage_v - at_v[below]) / np.maximum(at_v[above] - at_v[below], 1e-12)).clip(0, 1)
        return self.forward(state, c_rates[below] + (c_rates[above] - c_rates[below]) * share)


def followed(dynamics: Dynamics, hours: Floats) -> Floats:
    """The share of a step that the medium and the slow branch follow: a backward Euler step, stable at any length."""
    return hours / (hours + np.array(dynamics.time_constants_s[1:])[:, None] / 3600)
