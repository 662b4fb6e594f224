"""All that the filter knows of some packs. docs/soc.md explains the method.

What a pack's cells share has the shape (packs, 1), and what each has for itself (packs, cells).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.filter.covariance import SOC
from edgecell_runtime.cell.model import Circuit, Dynamics, Tuning, low_current
from edgecell_runtime.cell.tuned import TUNED, USUAL_TRUST

WINDOW_S = 10.0
SETTLED_S = 16776.0  # an age at which nothing from before the start is left in the branches


@dataclass(frozen=True, eq=False)
class Window:
    """Means over the samples since the last correction."""

    elapsed_s: Floats
    last_s: Floats  # the last sample's share of that time
    c_rate: Floats  # as read
    low_c_rate: Floats  # the mean of `Belief.low_c_rate`
    reading: Floats  # the share of the time in which the current did not read zero
    ends_at_zero: Bools
    bad_current: Bools
    excess_c_rate: Floats  # the current that the voltages saw, less the mean
    expected: Bools  # whether the last current was no reading, but what should have flowed
    is_long: Bools  # whether it ends a step of over 15 minutes, whose load says little of its last voltage
    voltage_v: Floats  # this and the rest for each cell
    temperature_c: Floats
    doubted: Bools  # its voltage is not to be used

    def unseen(self, points: Floats | float) -> Floats:
        """The SOC's variance from a drift of so much in an hour, over the time in which the current read zero."""
        return (points / 100) ** 2 * (1 - self.reading) * ~self.expected * self.elapsed_s / 3600


class Belief:
    def __init__(self, circuit: Circuit, dynamics: Dynamics, tuning: Tuning, span_v: float, soc: Floats) -> None:
        """`soc` is NaN where it is unknown. `span_v` is the width of the logged voltages, which scales thresholds."""
        self.circuit, self.dynamics, self.tuning, self.span_v = circuit, dynamics, tuning, span_v
        self.trust = {**USUAL_TRUST, **(tuning.trust or {})}
        shared, each = (len(soc), 1), soc.shape
        self.given = ~np.isnan(soc)
        self.soc = np.where(self.given, soc, 0.5)
        self.gain = np.ones(each)  # the model's capacity over the cell's
        self.offset, self.resistance, self.bias = np.zeros((3, *shared))
        self.own_bias = np.zeros(each)
        sigmas = [tuning.soc_sigma, tuning.capacity_sigma, 1, tuning.offset_sigma_c_rate, tuning.resistance_sigma]
        self.prior, self.own_prior = np.square(sigmas), np.square([tuning.soc_sigma, TUNED["own_gain"], 1])
        self.covariance = np.tile(np.diag(self.prior), (*shared, 1, 1))
        self.own_covariance = np.tile(np.diag(self.own_prior), (*each, 1, 1))  # of how far a cell lies from its pack
        # The circuit.
        middle = np.where(any_of(self.given), mean_of(self.soc, self.given), 0.5)
        self.branches = np.zeros((*shared, 3))
        self.hysteresis = 2 * middle - 1
        self.age_s = np.full(shared, SETTLED_S)  # since a start under load
        self.centre = steps_of(middle, 128)  # of the SOC's recent swings
        # Checks of the SOC against single samples.
        self.started, self.on_trial, self.unplugged = np.zeros((3, *each), dtype=bool)
        self.trial = np.zeros(each)  # how far from the SOC the one on trial lies
        # The watch on the readings.
        self.last_v, self.still, self.frozen = np.full(each, np.nan), np.zeros(each), np.zeros(each, dtype=bool)
        self.roughness_v, self.last_load_v, self.seen_v, self.expected_v, self.along_v = np.zeros((5, *shared))
        self.was_read, self.was_knee, self.swung_up = np.zeros((3, *shared), dtype=bool)
        self.held = np.zeros(shared, dtype=bool)  # a reading of the last window was set aside
        self.verdict = np.zeros(shared, dtype=int)  # 0, or the status bit of a false current
        # The display.
        self.lag, self.shown = np.zeros(each), np.zeros(shared, dtype=bool)

    @property
    def alone(self) -> bool:
        return self.soc.shape[1] == 1

    @property
    def soc_variance(self) -> Floats:
        return self.covariance[..., SOC, SOC] + (0 if self.alone else self.own_covariance[..., SOC, SOC])

    def outside(self, temperature_c: Floats) -> Floats:
        """How much of the overpotential is in doubt for a temperature beyond the fitted ones."""
        within_c = between(temperature_c, *self.circuit.temperatures_c[[0, -1]])
        return np.minimum(self.tuning.load_error_per_c * np.abs(temperature_c - within_c), 1)

    def low_c_rate(self, c_rate: float, reads: bool) -> Floats:
        """What passes the low series resistance, of a reading less the sensor's offset."""
        return low_current(self.dynamics, c_rate - self.offset * reads)

    def count(self, counted: Floats, elapsed_s: ArrayLike) -> Bools:
        """Count a charge over the model's capacity, and let the display catch up. Says which cells spilled some."""
        soc = self.soc + self.gain * counted
        self.lag = lag_after(self.lag, counted, elapsed_s)
        self.still += np.abs(steps_of(unit(soc), 256) - steps_of(self.soc, 256))
        self.soc = unit(soc)
        return soc > 1

    def move(self, soc: Floats) -> None:
        """The display stays where it is."""
        self.lag -= unit(soc) - self.soc
        self.soc = unit(soc)


def display_allowance(counted: ArrayLike, elapsed_s: ArrayLike) -> Floats:
    """How far the display SOC may move towards the estimate: a point a minute, and half of the charge counted."""
    return np.abs(counted) / 2 + np.divide(elapsed_s, 6000)


def lag_after(lag: Floats, counted: ArrayLike, elapsed_s: ArrayLike) -> Floats:
    return lag - limited(lag, display_allowance(counted, elapsed_s))


def between(values: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
    """`np.clip`, at a third of its cost on small arrays."""
    return np.minimum(np.maximum(values, low), high)


def limited(values: ArrayLike, limit: ArrayLike) -> Floats:
    return between(values, np.negative(limit), limit)


def unit(values: ArrayLike) -> Floats:
    return between(values, 0.0, 1.0)


def steps_of(soc: Floats, steps: int) -> Floats:
    """A SOC as coarsely as the core keeps it in one byte."""
    return np.floor(soc * steps) / steps


def any_of(cells: Bools) -> Bools:
    return np.asarray(cells.any(-1, keepdims=True))


def mean_of(values: Floats, chosen: Bools) -> Floats:
    """Over the chosen cells of each pack, or 0 if there are none."""
    return np.where(chosen, values, 0).sum(-1, keepdims=True) / np.maximum(chosen.sum(-1, keepdims=True), 1)
