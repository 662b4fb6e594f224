"""One pack's logs as one log, in the order of their time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gaps import GAP_S, are_gaps
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.reading.time.written import first_date_s

_OWN_CLOCK_S = 86400.0  # a time that starts earlier may count from the start of its file
_SAME_V = 1e-4


def as_one(logs: Sequence[Log]) -> Log:
    """Its notes are those of the joining alone."""
    if not logs:
        raise InputError("a diagnosis needs at least one log")
    first, notes = logs[0], list[str]()
    for log in logs:
        if (log.cells, log.in_series) != (first.cells, first.in_series):
            raise InputError(
                f"{first.name} has {first.cells * first.in_series} cell(s) in {first.cells} voltage(s), and {log.name} "
                f"{log.cells * log.in_series} in {log.cells}; give the logs of one pack"
            )
    if len(logs) == 1:
        return replace(first, notes=())
    parts = list(_without_repeats(_on_one_clock(logs, notes), notes))
    time_s = np.concatenate([log.time_s for log in parts])
    current_a = np.concatenate([log.current_a for log in parts])
    return Log(
        time_s,
        np.concatenate([log.voltage_v.reshape(len(log), -1) for log in parts]).reshape(-1, *first.voltage_v.shape[1:]),
        current_a,
        _temperature_c(parts, time_s),
        _charge_ah(parts, time_s, current_a),
        name=f"{parts[0].name} to {parts[-1].name}" if parts[1:] else parts[0].name,
        notes=tuple(notes),
        in_series=first.in_series,
    )


def _on_one_clock(logs: Sequence[Log], notes: list[str]) -> list[Log]:
    dates_s = [date_s for log in logs if (date_s := first_date_s(log.notes)) is not None]
    if dated := len(dates_s) == len(logs):
        logs = [replace(log, time_s=log.time_s + at - min(dates_s)) for log, at in zip(logs, dates_s, strict=True)]
    ordered = sorted(logs, key=lambda log: (log.time_s[0], -log.time_s[-1]))
    clashes = [(earlier, later) for earlier, later in pairwise(ordered) if _clash(earlier, later)]
    if not clashes:
        return ordered
    earlier, later = clashes[0]
    if dated or later.time_s[0] > _OWN_CLOCK_S:
        raise InputError(f"{earlier.name} and {later.name} differ over the same time; give the logs of one pack")
    notes.append(
        "warning: the logs do not share one time, so they follow one another in the order given; a leak's rate is "
        "too high if long passed between them"
    )
    return list(_in_turn(logs))


def _clash(earlier: Log, later: Log) -> bool:
    """Whether they overlap, and not as two exports of one record do. A change of the clock by an hour is let pass."""
    if later.time_s[0] >= earlier.time_s[-1]:
        return False
    if later.time_s[0] - earlier.time_s[0] > _OWN_CLOCK_S / 2 and earlier.time_s[-1] - later.time_s[0] <= 3600:
        return False
    _, here, there = np.intersect1d(earlier.time_s.round(3), later.time_s.round(3), return_indices=True)
    if 2 * here.size < np.searchsorted(later.time_s, earlier.time_s[-1], side="right"):
        return True
    return not np.allclose(earlier.voltage_v[here].ravel(), later.voltage_v[there].ravel(), rtol=0, atol=_SAME_V)


def _in_turn(logs: Sequence[Log]) -> Iterator[Log]:
    """A log whose time starts again comes after a gap, so that no charge is counted and no step is seen across it."""
    shift_s = 0.0
    yield logs[0]
    for earlier, later in pairwise(logs):
        if later.time_s[0] < earlier.time_s[-1]:
            usual_s = max(float(np.median(np.diff(log.time_s, prepend=log.time_s[0]))) for log in (earlier, later))
            shift_s += earlier.time_s[-1] - later.time_s[0] + 4 * max(GAP_S, usual_s)
        yield replace(later, time_s=later.time_s + shift_s)


def _without_repeats(logs: Sequence[Log], notes: list[str]) -> Iterator[Log]:
    reached_s = -np.inf
    for log in logs:
        if repeated := int(np.searchsorted(log.time_s, reached_s, side="right")):
            notes.append(f"{log.name}: left out {repeated:,} row(s) of a time that another log covers")
        if repeated < len(log):
            reached_s = log.time_s[-1]
            yield log.select(np.s_[repeated:])


def _temperature_c(logs: Sequence[Log], time_s: Floats) -> Floats | None:
    """The cells' mean. A log without one takes it from its neighbours."""
    known = [
        (log.time_s, each.reshape(len(log), -1).mean(axis=1)) for log in logs if (each := log.temperature_c) is not None
    ]
    if not known:
        return None
    known_s, known_c = map(np.concatenate, zip(*known, strict=True))
    return np.interp(time_s, known_s, known_c)


def _charge_ah(logs: Sequence[Log], time_s: Floats, current_a: Floats) -> Floats | None:
    """Each counter starts anew, so only its steps are kept. Where there is none, the current is counted."""
    if all(log.charge_ah is None for log in logs):
        return None
    elapsed_s = np.diff(time_s, prepend=time_s[0])
    steps_ah, start = current_a * elapsed_s * ~are_gaps(elapsed_s) / 3600, 0
    for log in logs:
        if log.charge_ah is not None:
            steps_ah[start + 1 : start + len(log)] = np.diff(log.charge_ah)
        start += len(log)
    return np.cumsum(steps_ah)
