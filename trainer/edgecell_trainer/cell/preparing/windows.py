"""A log as the filter sees it: means over windows of ten seconds."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.filter.belief import WINDOW_S
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.model import ROOM_TEMPERATURE_C
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.reading.summary import longest_step_s

_LEAST_STEP = 0.05  # of the largest current; under smaller ones the voltage moves more for other reasons


@dataclass(frozen=True, eq=False)
class Windows:
    """The first row, and each row after a gap, is a window by itself."""

    log: Log
    rows: Ints  # the log's last row in each window
    cells: Ints  # the log's cells that have any reading; the next three have a column for each
    voltage_v: Floats  # interpolated where it is not valid
    valid: Bools
    temperature_c: Floats
    logged_v: tuple[float, float]  # the lowest and the highest valid reading

    def __len__(self) -> int:
        return len(self.rows)

    @functools.cached_property
    def time_s(self) -> Floats:
        return self.log.time_s[self.rows]

    @functools.cached_property
    def elapsed_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @functools.cached_property
    def last_s(self) -> Floats:
        """How long the last sample of each window took."""
        return _sample_s(self.log)[self.rows]

    @functools.cached_property
    def gap(self) -> Bools:
        return self.last_s > longest_step_s(self.last_s)

    @property
    def sparse(self) -> bool:
        """Whether the estimators would take most rows for gaps."""
        return bool(np.median(self.last_s) > GAP_S)

    @functools.cached_property
    def counted_s(self) -> Floats:
        return self.elapsed_s * ~self.gap

    @functools.cached_property
    def current_a(self) -> Floats:
        return self.mean(self.log.current_a)

    @functools.cached_property
    def reading(self) -> Floats:
        """The share of each window in which the current did not read exactly zero."""
        return self.mean(1.0 * (self.log.current_a != 0))

    @functools.cached_property
    def charge_ah(self) -> Floats:
        """Nothing is counted across a gap, unless the log has a counter that went on."""
        if self.log.charge_ah is not None:
            return self.log.charge_ah[self.rows]
        return np.cumsum(self.current_a * self.counted_s) / 3600

    @functools.cached_property
    def step_resistance_ohm(self) -> float:
        """How far the voltage follows a step of the current, from one window to the next."""
        step_a, step_v = np.diff(self.current_a) * ~self.gap[1:], np.diff(self.voltage_v.mean(axis=1))
        step_a *= np.abs(step_a) > _LEAST_STEP * np.abs(self.current_a).max()
        return max(0.0, float(step_a @ step_v / (step_a @ step_a))) if step_a.any() else 0.0

    def mean(self, values: Floats) -> Floats:
        """Of a value for each of the log's rows."""
        return _means(values, _sample_s(self.log), self.rows)


def windows_of(log: Log, plausible_v: tuple[float, float]) -> Windows:
    rows, sample_s = _window_ends(log.time_s), _sample_s(log)
    cells, voltages, valid, ends_v = [], [], [], []
    for cell, column in enumerate(log.voltage_v.reshape(len(log), -1).T):
        dead = (column < plausible_v[0]) | (column > plausible_v[1])
        good = np.diff(np.cumsum(dead)[rows], prepend=0) == 0
        if good.any():
            cells.append(cell)
            valid.append(good)
            voltages.append(np.interp(rows, rows[good], _means(column, sample_s, rows)[good]))
            ends_v += [float(column[~dead].min()), float(column[~dead].max())]
    if not cells:
        raise InputError(f"{log.name}: its voltage drops out at least every {WINDOW_S:.0f} s; check that column")
    logged_c = np.array([[ROOM_TEMPERATURE_C]]) if log.temperature_c is None else log.temperature_c[rows]
    temperature_c = np.broadcast_to(logged_c.reshape(len(logged_c), -1), (len(rows), log.cells))[:, cells]
    columns = (np.column_stack(voltages), np.column_stack(valid), temperature_c)
    return Windows(log, rows, np.array(cells), *columns, (min(ends_v), max(ends_v)))


def voltage_range_v(logs: Sequence[Windows]) -> float:
    """What was logged, and at least what a cell spans from empty to full. It scales every threshold in volts."""
    high_v = max(float(each.voltage_v.max()) for each in logs)
    return max(high_v - min(float(each.voltage_v.min()) for each in logs), high_v / 4)


def usual_span_c(temperature_c: Floats) -> Floats:
    """The lowest and the highest temperature at which some time is spent."""
    return np.quantile(temperature_c, [0.02, 0.98])


def _sample_s(log: Log) -> Floats:
    return np.diff(log.time_s, prepend=log.time_s[0])


def _means(values: Floats, sample_s: Floats, rows: Ints) -> Floats:
    starts = np.concatenate([[0], rows[:-1] + 1])
    sums, elapsed_s = np.add.reduceat(values * sample_s, starts), np.add.reduceat(sample_s, starts)
    return np.divide(sums, elapsed_s, out=values[rows], where=elapsed_s > 0)


def _window_ends(time_s: Floats) -> Ints:
    following = np.searchsorted(time_s, time_s + WINDOW_S - 5e-4)
    rows = [0]
    while following[rows[-1]] < len(time_s):
        rows.append(following[rows[-1]])
    return np.unique([*rows, *np.flatnonzero(np.diff(time_s) > GAP_S), len(time_s) - 1])
