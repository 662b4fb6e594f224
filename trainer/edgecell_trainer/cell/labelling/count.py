"""The charge that a log's cells hold, as its count plus corrections, and how large those may be.

The corrections are the sensor's offset, the mean current that hides in its dead band, and a random walk. The walk's
variance grows with time, with charge and above all in gaps, so that is where a count that fails to balance is mended.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.filter.belief import WINDOW_S
from edgecell_runtime.cell.model import locate
from edgecell_trainer.cell.labelling.full_charges import Full, Top, Trace
from edgecell_trainer.cell.preparing.windows import Windows

OFFSET, HIDDEN, WALK = 0, 1, 2  # places in the corrections; the walk's nodes follow
# Sigmas are shares of the capacity.
_EXACT = 1e-4
_ANCHOR, _LOW_ANCHOR = 0.003, 0.03  # of a full charge in service: at the highest voltage, and more at the least
_HOURLY, _BY_CHARGE = 0.001, 0.01  # the walk over an hour, and over one capacity of charging
_BREAK = 0.3
_MOST_OFFSET_C_RATE = 0.02
_NODE, _MOST_NODES = 0.005, 200
_LONG_S = 3 * 86400.0


@dataclass(frozen=True, eq=False)
class Count:
    windows: Windows
    scale_ah: float  # about the capacity
    in_service: bool
    stored: Bools  # false in float charge
    clock: Floats  # the walk's variance so far, Ah²
    anchors: Ints  # windows at which the fullest cell is full
    anchor_sigmas_ah: Floats

    @functools.cached_property
    def charge_ah(self) -> Floats:
        return np.cumsum(np.diff(self.windows.charge_ah, prepend=self.windows.charge_ah[0]) * self.stored)

    @functools.cached_property
    def nodes(self) -> Floats:
        """The walk is linear in the clock between these. In the laboratory only the anchors bend it."""
        windows = list(self.anchors)
        if self.in_service:
            step = (_NODE * self.scale_ah) ** 2
            growth = np.minimum(np.diff(self.clock, prepend=self.clock[0]), step)
            ticks = np.floor(np.cumsum(growth) / max(step, growth.sum() / _MOST_NODES))
            large = np.argsort(-np.diff(self.clock))[:_MOST_NODES]
            large = large[growth[large + 1] == step]
            windows += [0, *np.flatnonzero(np.diff(ticks)), *large, *(large + 1), len(ticks) - 1]
        return np.unique(self.clock[windows or [0]])

    @functools.cached_property
    def basis(self) -> sparse.csr_array:
        """What each correction adds to the charge, in each window."""
        hours = self.windows.counted_s * self.stored / 3600
        sensor = [-np.cumsum(hours * self.windows.reading), np.cumsum(hours * (1 - self.windows.reading))]
        below, above, share = locate(self.nodes, self.clock)
        columns = np.column_stack([0 * below + OFFSET, 0 * below + HIDDEN, WALK + below, WALK + above])
        entries = (np.column_stack([*sensor, 1 - share, share]).ravel(), columns.ravel(), 4 * np.arange(len(hours) + 1))
        return sparse.csr_array(entries, shape=(len(hours), WALK + len(self.nodes)))

    def level_ah(self, corrections: Floats) -> Floats:
        """The charge held, from 0 at full downwards."""
        return self.charge_ah + self.basis @ corrections

    def beliefs(self, corrections: Floats | None) -> tuple[Floats, Floats]:
        """Normal equations for all that is known without the voltage.

        In service, a step of the walk or an anchor that `corrections` put far out is trusted less, as Student's t does.
        """
        steps = np.diff(np.eye(len(self.nodes)), axis=0)
        rows = np.vstack([np.pad(steps, ((0, 0), (WALK, 0))), self.basis[self.anchors].toarray()])
        targets = np.concatenate([np.zeros(len(steps)), -self.charge_ah[self.anchors]])
        variances = np.concatenate([np.diff(self.nodes), self.anchor_sigmas_ah**2])
        if self.in_service and corrections is not None:
            variances = (3 * variances + (rows @ corrections - targets) ** 2) / 4
        matrix = rows.T @ (rows / variances[:, None])
        matrix[[OFFSET, HIDDEN], [OFFSET, HIDDEN]] += np.maximum(self._sensor_sigmas_a, 1e-7 * self.scale_ah) ** -2.0
        return matrix, rows.T @ (targets / variances)

    @functools.cached_property
    def _sensor_sigmas_a(self) -> Floats:
        """An offset shows at rest, so it is no larger than the least steady current, or than the dead band."""
        if not self.in_service:
            return np.zeros(2)
        windows, sizes_a = self.windows, np.abs(self.windows.log.current_a)
        most_a = _MOST_OFFSET_C_RATE * self.scale_ah
        band_a = float(sizes_a[sizes_a > 0].min(initial=most_a))
        if windows.counted_s[windows.reading == 0].sum() > 0.02 * windows.counted_s.sum():
            return np.array([band_a, band_a / 2])
        blocks = np.abs(windows.current_a[: len(windows) // 30 * 30]).reshape(-1, 30)
        return np.array([max(band_a, float(blocks.mean(axis=1).min(initial=most_a))), band_a / 2])


def looks_in_service(windows: Windows) -> bool:
    """Whether a BMS wrote the log, whose count drifts, and not a cycler."""
    unbridged = windows.log.charge_ah is None and windows.gap.any()
    return bool(windows.log.cells > 1 or unbridged or windows.counted_s.sum() > _LONG_S)


def count_of(trace: Trace, full_at: Sequence[Top], full: Full, held: Bools, scale_ah: float, in_service: bool) -> Count:
    windows, hours = trace.windows, trace.windows.elapsed_s / 3600
    charged = np.maximum(np.diff(trace.charge_ah, prepend=trace.charge_ah[0]), 0) * ~held / scale_ah
    growth = _BY_CHARGE**2 * charged + _EXACT**2 * hours / 100
    sigmas = np.full(len(full_at), _EXACT / 100)
    if in_service:
        c_rate = trace.current_a / scale_ah
        # A long sample does not say when its current changed.
        unseen = np.diff(c_rate, prepend=c_rate[0]) * np.maximum(windows.last_s - WINDOW_S, 0) / 3600 / 4
        flowing = np.minimum(np.abs(c_rate), np.abs(np.roll(c_rate, 1))) * np.minimum(hours, 1) / 2
        in_gap = np.where(trace.breaks, _BREAK, _NODE + np.minimum(hours, 128) / 4096 + flowing)
        growth += np.where(windows.gap, in_gap**2, _HOURLY**2 * hours + unseen**2)
        short = np.array([max(full.voltage_v - top.voltage_v, 0) / full.tolerance_v for top in full_at])
        sigmas = _ANCHOR + _LOW_ANCHOR * short**2
    anchors = np.array([top.window for top in full_at], dtype=int)
    return Count(windows, scale_ah, in_service, ~held, np.cumsum(growth) * scale_ah**2, anchors, sigmas * scale_ah)
