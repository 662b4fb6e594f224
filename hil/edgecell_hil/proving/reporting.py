"""What firmware that does not sample often and alike makes of a battery's readings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edgecell_hil.proving.cells import log_uniform
from edgecell_hil.proving.plant import Course
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell import interval
from edgecell_runtime.cell.interval import Known
from edgecell_runtime.log import Log

_LONG_DUTIES = ("solar", "float", "standby", "sleeper")
# Each kind, with the duties that it is met in; none stands for all.
REPORTINGS: dict[str, tuple[str, ...]] = {
    "slow-means": _LONG_DUTIES,
    "slow-samples": _LONG_DUTIES,
    "counter": (),
    "sleep": ("standby", "sleeper"),
    "balancer": ("solar", "float", "drives"),
    "charger": ("solar", "drives", "steady"),
}
_ASLEEP_C_RATE = 0.03


class Reported(NamedTuple):
    rows: Ints  # those of the log that remain
    log: Log
    known: Known | None  # None where the log is all that the estimator gets


def reported(random: Generator, kind: str, log: Log, course: Course, nameplate_ah: float) -> Reported:
    """The course has a row for each of the log's."""
    every, elapsed_s = np.arange(len(log)), np.diff(log.time_s, prepend=log.time_s[0])
    if kind == "balancer":
        return Reported(every, log, Known(balance_a=course.balance_c_rate * nameplate_ah * random.normal(1, 0.05)))
    if kind == "charger":
        return Reported(every, log, Known(course.finished * interval.CHARGER_DONE))
    if kind == "counter":
        return _counted(random, log, course, elapsed_s, nameplate_ah)
    rows = _every(log.time_s, random.choice([1200, 3600, 14_400], p=[0.35, 0.5, 0.15]))
    if kind == "sleep":
        return _slept(random, log, course, rows, nameplate_ah)
    part = log.select(rows)
    if kind == "slow-means":
        part = replace(part, current_a=_means(log.current_a, elapsed_s, rows))
        if random.random() < 0.5:
            part = replace(part, voltage_v=np.column_stack([_means(each, elapsed_s, rows) for each in log.voltage_v.T]))
    return Reported(rows, part, None)


def _every(time_s: Floats, step_s: float) -> Ints:
    return np.unique(time_s // step_s, return_index=True)[1]


def _means(values: Floats, elapsed_s: Floats, rows: Ints) -> Floats:
    sums, seconds = (np.diff(np.cumsum(each)[rows]) for each in (values * elapsed_s, elapsed_s))
    return np.append(values[0], sums / seconds)


def _counted(random: Generator, log: Log, course: Course, elapsed_s: Floats, nameplate_ah: float) -> Reported:
    """A counter has a gain error, a small offset and coarse steps."""
    offset = random.normal() * log_uniform(random, 1e-4, 2e-3) * np.abs(course.mean_c_rate).max()
    step, stride = log_uniform(random, 1e-6, 2e-4), random.choice([1, 1, 3, 12])
    count = (
        np.floor(np.cumsum((course.mean_c_rate * random.normal(1, 0.012) + offset) * elapsed_s) / 3600 / step) * step
    )
    rows = np.arange(0, len(log), stride)
    known = Known(np.full(len(rows), interval.COUNTED), np.diff(count[rows], prepend=count[0]) * nameplate_ah)
    return Reported(rows, log.select(rows), known)


def _slept(random: Generator, log: Log, course: Course, wakings: Ints, nameplate_ah: float) -> Reported:
    """It wakes now and then, and for every load or charge. The current that it expects in sleep is a guess."""
    asleep = (course.mean_c_rate <= 0) & (course.mean_c_rate > -_ASLEEP_C_RATE)
    rows = np.union1d(wakings, np.flatnonzero(~asleep | ~np.roll(asleep, -1)))
    sleep_a = float(course.mean_c_rate[asleep].sum() / max(asleep.sum(), 1)) * random.lognormal(0, 0.35) * nameplate_ah
    return Reported(rows, log.select(rows), Known(asleep[rows] * interval.SLEPT, sleep_a=sleep_a))
