"""The Kalman filter in floating point, for many cells at once. core/ec_soc.c is its integer twin.

It counts charge at every sample, and corrects once a window from the window's mean voltage. Its states are
the SOC, the current sensor's offset, a gain (the model's capacity over the cell's) and a resistance scale.
"""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.model import (
    ERROR,
    HYSTERESIS,
    LOADS,
    OCV,
    Circuit,
    Dynamics,
    Tuning,
    load_currents,
)

WINDOW_S = 10.0
SOC, OFFSET, GAIN, RESISTANCE = range(4)
_LOWEST = np.array([0.0, -0.125, 0.75, -0.75])
_HIGHEST = np.array([1.0, 0.125, 2.0, 3.0])
_UNKNOWN_SIGMA = 0.5
_ROUGHNESS_S = 2**19 / 1000
_SETTLED_S = 16776.0  # an age at which nothing from before the start is left in the branches
_BOOT_PRIOR_S = 90.0  # after a start under load, the branches follow the mean current, shrunk by this much rest


@dataclass(frozen=True, eq=False)
class Window:
    """Means over the samples since the last correction. Each field has a value for each cell."""

    elapsed_s: Floats
    last_s: Floats  # the last sample's share of that time
    voltage_v: Floats
    c_rate: Floats
    low_c_rate: Floats  # the mean of the current limited to the knee
    temperature_c: Floats
    trusted: Bools


class Filter:
    def __init__(self, circuit: Circuit, dynamics: Dynamics, tuning: Tuning, initial_soc: Floats) -> None:
        """`initial_soc` is NaN for a cell whose SOC is unknown."""
        self.circuit, self.dynamics, self.tuning = circuit, dynamics, tuning
        cells = len(initial_soc)
        self.given = ~np.isnan(initial_soc)
        self.mean = np.tile([0.5, 0.0, 1.0, 0.0], (cells, 1))
        self.mean[self.given, SOC] = initial_soc[self.given]
        sigmas = [
            tuning.soc_sigma,
            tuning.offset_sigma_c_rate,
            tuning.capacity_sigma,
            tuning.resistance_sigma,
        ]
        self.prior = np.square(sigmas)
        self.covariance = np.tile(np.diag(self.prior), (cells, 1, 1))
        self.covariance[~self.given, SOC, SOC] = _UNKNOWN_SIGMA**2
        self.branches = np.zeros((cells, 3))
        self.hysteresis = 2 * self.mean[:, SOC] - 1
        self.age_s = np.full(cells, _SETTLED_S)
        self.surprise_v, self.roughness_v = np.zeros((2, cells))
        self.noise_scale = np.ones(cells)  # lets the trainer try several tunings in one pass

    def start(self, cells: Bools, voltage_v: Floats, c_rate: Floats, temperature_c: Floats) -> None:
        """Check the SOC of these cells against one sample, and take the voltage's word where they disagree."""
        knee = self.dynamics.knee_c_rate
        loads = load_currents(self.dynamics, c_rate, np.clip(c_rate, -knee, knee), np.zeros_like(self.branches))

        soc = self.mean[:, SOC]
        columns = self.circuit.at(soc, temperature_c)
        unloaded_v = voltage_v - (columns[:, LOADS] * loads).sum(-1)

        def excess_v(trial: Floats) -> Floats:
            return self.circuit.ocv(trial, temperature_c) + columns[:, HYSTERESIS] * (2 * trial - 1) - unloaded_v

        found = np.full(len(cells), 0.5)
        for bit in range(2, 9):
            found += np.where(excess_v(found) < 0, 1, -1) * 2.0**-bit
        shortfall_v = excess_v(soc)
        # The branches are unknown, but may hold what this current would put there in time.
        steady = np.where(shortfall_v * c_rate < 0, np.abs(c_rate), 0) + 0.0625
        doubt_v = columns[:, LOADS][:, 2:].sum(-1) * steady + 2 * columns[:, HYSTERESIS] + 3 * columns[:, ERROR]
        lost = cells & (~self.given | ((np.abs(found - soc) > 0.0625) & (np.abs(shortfall_v) > doubt_v)))
        # A cell this full cannot have been discharging for long, so it counts as rested.
        full = found > 0.96
        self.mean[lost, SOC] = found[lost]
        self._reset_soc_variance(lost, np.where(full, self.prior[SOC], _UNKNOWN_SIGMA**2))
        self.hysteresis[lost] = 2 * found[lost] - 1
        self.age_s[lost] = np.where(full, _SETTLED_S, 0.0)[lost]
        self.given |= cells

    def skip(self, soc_step: Floats, elapsed_s: float) -> None:
        """Count what is pending, then pass over a gap in which the current is unknown."""
        self.mean[:, SOC] = np.clip(self.mean[:, SOC] + soc_step, 0, 1)
        self.branches *= np.exp(-elapsed_s / np.array(self.dynamics.time_constants_s))
        self._widen(np.full(len(soc_step), min(elapsed_s / 3600 * 0.05, 0.25) ** 2))

    def update(self, window: Window) -> None:
        """Advance over one window, and correct from its voltage."""
        hours, sigma = window.elapsed_s / 3600, np.sqrt(self.covariance[:, SOC, SOC])
        _, offset, gain, _ = self.mean.T
        measured = window.c_rate - offset
        c_rate = measured * gain
        step = np.clip(c_rate * hours, -1, 1)
        # The window's mean voltage belongs to a moment this share of the window before its end.
        back = (1 - window.last_s / window.elapsed_s) / 2
        # A long sample does not say when its current changed.
        unseen = (c_rate - self.branches[:, 0]) * np.maximum(window.last_s - WINDOW_S, 0) / 7200
        branches = self._advance_circuit(window.elapsed_s, c_rate, step, back)
        self._predict(hours, measured, step, np.minimum(np.abs(unseen), 0.25))
        loads = load_currents(self.dynamics, c_rate, (window.low_c_rate - offset) * gain, branches)
        self._correct(window, loads, np.clip(self.mean[:, SOC] - step * back, 0, 1), np.abs(step), sigma)
        self.mean = np.clip(self.mean, _LOWEST, _HIGHEST)

    def _advance_circuit(self, elapsed_s: Floats, c_rate: Floats, step: Floats, back: Floats) -> Floats:
        self.age_s = np.minimum(self.age_s + elapsed_s, _SETTLED_S)
        share = -np.expm1(-elapsed_s[:, None] / np.array(self.dynamics.time_constants_s))
        share = np.maximum(share, (elapsed_s / (self.age_s + _BOOT_PRIOR_S))[:, None])
        change = share * (c_rate[:, None] - self.branches)
        self.branches += change
        self.hysteresis = np.clip(self.hysteresis + step / self.dynamics.hysteresis_soc, -1, 1)
        return self.branches - change * back[:, None]

    def _predict(self, hours: Floats, measured: Floats, step: Floats, unseen: Floats) -> None:
        tuning, covariance = self.tuning, self.covariance
        jacobian = np.stack([-self.mean[:, GAIN] * hours, np.clip(measured * hours, -1, 1)], axis=-1)
        self.mean[:, SOC] += step
        covariance[:, SOC] += np.einsum("ck,ckj->cj", jacobian, covariance[:, OFFSET : GAIN + 1])
        covariance[:, :, SOC] += np.einsum("ck,cjk->cj", jacobian, covariance[:, :, OFFSET : GAIN + 1])
        for state, drift, amount in (
            (OFFSET, tuning.offset_drift_c_rate, hours),
            (GAIN, tuning.capacity_drift, np.abs(step)),
            (RESISTANCE, tuning.resistance_drift, np.abs(step)),
        ):
            variance = covariance[:, state, state]
            variance[:] = np.minimum(variance + drift**2 * amount, self.prior[state])
        self._widen(tuning.soc_drift**2 * hours + unseen**2)

    def _correct(self, window: Window, loads: Floats, soc: Floats, moved: Floats, sigma: Floats) -> None:
        tuning, covariance = self.tuning, self.covariance
        columns = self.circuit.at(soc, window.temperature_c)
        resistances = columns[:, LOADS]
        load_v = (resistances * loads).sum(-1)
        expected_v = (
            columns[:, OCV] + columns[:, HYSTERESIS] * self.hysteresis + load_v * (1 + self.mean[:, RESISTANCE])
        )
        surprise_v = window.voltage_v - expected_v
        self._follow_roughness(window, surprise_v)
        # The slope is taken across the SOC's own uncertainty, so that a plateau does not trap the filter.
        reach = np.maximum(sigma * 0.375, 2.0**-8)
        below, above = np.maximum(soc - reach, 0), np.minimum(soc + reach, 1)
        below_v, above_v = self.circuit.ocv(np.stack([below, above]), window.temperature_c)
        slope = (above_v - below_v) / (above - below)
        noise = self._noise(window, columns, load_v) + ((below_v + slope * (soc - below) - columns[:, OCV]) / 2) ** 2
        readings = (window.elapsed_s / tuning.error_time_s + moved / tuning.error_soc) / self.noise_scale
        readings = np.minimum(readings, 1) * window.trusted
        sensitivity = np.stack([slope, -resistances.sum(-1), load_v, load_v], axis=-1)
        spread = np.einsum("cij,cj->ci", covariance, sensitivity)
        explained = (spread * sensitivity).sum(-1)
        # A surprise that the states' uncertainty cannot explain is taken to be mostly the circuit's own error.
        weight = readings / (readings * explained + noise + np.maximum(surprise_v**2 - 4 * explained, 0) / 2)
        self.mean += spread * (weight * surprise_v)[:, None]
        covariance -= spread[:, :, None] * spread[:, None, :] * weight[:, None, None]
        # That alone would shut out the truth for good, so a surprise of eight sigma slowly reopens the SOC.
        self._widen((window.trusted & (surprise_v**2 > 64 * noise)) * window.elapsed_s / 3600 * 2.0**-8)

    def _follow_roughness(self, window: Window, surprise_v: Floats) -> None:
        """A wrong SOC gives a smooth surprise, and a wrong circuit one that jumps with the load."""
        share = np.minimum(window.elapsed_s / _ROUGHNESS_S, 1) * window.trusted
        self.roughness_v += share * (np.abs(surprise_v - self.surprise_v) - self.roughness_v)
        self.surprise_v = np.where(window.trusted, surprise_v, self.surprise_v)

    def _noise(self, window: Window, columns: Floats, load_v: Floats) -> Floats:
        """The variance of the circuit's error."""
        tuning, resistances, rows_c = self.tuning, columns[:, LOADS], self.circuit.temperatures_c
        outside_c = np.abs(window.temperature_c - np.clip(window.temperature_c, rows_c[0], rows_c[-1]))
        unknown = np.exp(-self.age_s[:, None] / np.array(self.dynamics.time_constants_s[1:]))
        errors_v = (
            columns[:, ERROR],
            2 * self.roughness_v,
            load_v * np.minimum(tuning.load_error + tuning.load_error_per_c * outside_c, 1),
            (resistances[:, 3:5].sum(-1) * unknown[:, 0] + resistances[:, 5] * unknown[:, 1]) / 2,
            columns[:, HYSTERESIS] * (1 - np.abs(self.hysteresis)),  # it is well known only at its limits
        )
        return np.square(errors_v).sum(0)

    def _widen(self, variance: Floats) -> None:
        self.covariance[:, SOC, SOC] += variance
        limit = np.full(len(variance), _UNKNOWN_SIGMA**2)
        self._reset_soc_variance(self.covariance[:, SOC, SOC] > limit, limit)

    def _reset_soc_variance(self, cells: Bools, variance: Floats) -> None:
        if cells.any():
            self.covariance[cells, SOC] = self.covariance[cells, :, SOC] = 0
            self.covariance[cells, SOC, SOC] = variance[cells]
