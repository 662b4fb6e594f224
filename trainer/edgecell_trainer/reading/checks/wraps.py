"""A current that overflowed its field, or a signed one that was read as unsigned.

Either way it jumps by the field's whole span. The voltage answers only the true change, by the resistance that the
smaller steps show.
"""

from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.checks.units import converted
from edgecell_trainer.reading.checks.wrap_doubts import doubtful_row
from edgecell_trainer.reading.columns.roles import Column
from edgecell_trainer.reading.table import Table, middle

_BITS = (16, 32, 24, 12, 8)
_SAMPLE_ROWS, _ROWS, _PIECE = 2000, 50_000, 1 << 16
_MOST_DECIMALS = 6
_MOST_A = 5000.0  # of any battery that is logged in such a field
_RARE_A = 600.0
_NEARLY_ALL = 0.9
_OFF = "--skip-check wrap"


@dataclass(frozen=True)
class _Field:
    bits: int
    count: float  # the worth of its last bit, in the column's unit

    @property
    def span(self) -> float:
        return self.count * 2.0**self.bits


def unwrapped(table: Table, column: Column, voltage: str, extent: tuple[float, float], notes: list[str]) -> Table:
    """The same table if the current does not wrap. `extent` is its least and its most."""
    current, voltage_v, (low, high) = table[column.label], table[voltage], extent
    if low == high == 0:
        return table
    fields = _fields(current, low, high)
    for field in fields:
        true = _as_signed(current, voltage_v, field, column) if low >= 0 else _beyond(current, voltage_v, field)
        if true is not None:
            rows = np.flatnonzero(true != current)
            notes.append(
                f"warning: {column.label!r} jumps by {field.span:.12g}, as a field of {field.bits} bits wraps; "
                f"that was undone on {len(rows)} row(s), first at {table.place(int(rows[0]))} (see {_OFF})"
            )
            return replace(table, columns={**table.columns, column.label: true})
    if low < 0:
        peak = max(high, -low)
        _refuse_contrary_jumps(table, column.label, voltage_v, 1.2 * peak, 0.6 * peak)
        for field in fields[:1]:
            _refuse_contrary_jumps(table, column.label, voltage_v, field.span / 4, field.span / 4)
            _refuse_unanswered_jumps(table, column.label, voltage_v, field)
            if field.bits >= 16 and (row := doubtful_row(current, voltage_v, field.span)):
                notes.append(
                    f"warning: {column.label!r} jumps from {current[row - 1]:g} to {current[row]:g} at "
                    f"{table.place(row)} and the voltage does not agree, as when a field of {field.bits} bits wraps "
                    f"by {field.span:.12g}; if it does, log it in a wider one, and if not, give {_OFF}"
                )
    elif fields and _looks_unsigned(current[:_ROWS], voltage_v[:_ROWS], fields[0], column):
        notes.append(
            f"warning: {column.label!r} reads just under {fields[0].span:.12g}, as a negative current does in an "
            f"unsigned field of {fields[0].bits} bits; if it is one, take that much off, and if not, give {_OFF}"
        )
    return table


def _fields(current: Floats, low: float, high: float) -> list[_Field]:
    """Those whose steps are the column's, and whose ends it comes near."""
    sample = np.append(current[:: 1 + len(current) // _SAMPLE_ROWS], [low, high])
    for decimals in range(_MOST_DECIMALS + 1):
        counts = sample * 10.0**decimals
        if (np.abs(counts - np.rint(counts)) <= 1e-3 + np.minimum(1e-7 * np.abs(counts), 0.01)).all():
            break
    else:
        return []
    if np.abs(counts).max() > 2**40:
        return []
    common = int(np.gcd.reduce(np.rint(counts).astype(np.int64)))
    fields = [_Field(bits, each / 10**decimals) for each in dict.fromkeys([1, common]) for bits in _BITS]
    fields.append(_Field(16, 0.1 / 10**decimals))  # written with a digit less than it has
    if low >= 0:
        return [each for each in fields if 0.75 * each.span < high <= each.span]
    return [each for each in fields if high > 0 and each.span / 4 < max(high, -low) <= (each.span + each.count) / 2]


def _jumps(current: Floats, least: float) -> Ints:
    """The row before each, a piece at a time."""
    starts = range(0, len(current), _PIECE)
    return np.concatenate(
        [at + np.flatnonzero(np.abs(np.diff(current[at : at + _PIECE + 1])) > least) for at in starts]
    )


def _answers(current: Floats, voltage_v: Floats, jumps: Ints, least: float) -> Floats | None:
    """The change of current that the voltage shows at each jump; None if the steps under `least` set no scale."""
    start = max(int(jumps[0]) - _ROWS // 2, 0)
    steps, steps_v = (np.diff(each[start : start + _ROWS]) for each in (current, voltage_v))
    small = np.abs(steps) <= least
    steps, steps_v = steps[small], steps_v[small]
    if not steps.any():
        return None
    large = np.abs(steps) > 0.3 * np.abs(steps).max()
    usual_v = float(np.abs(steps_v[~large]).mean()) if not large.all() else np.inf
    steps, steps_v = steps[large], steps_v[large]
    together = float(steps @ steps_v)
    consistent = abs(np.sign(steps * steps_v).sum()) > 5 * np.sqrt(len(steps))  # five sigma of coin tosses
    if together**2 <= 0.5 * (steps @ steps) * (steps_v @ steps_v):
        return None
    if not consistent and middle(np.abs(steps_v)) <= 4 * usual_v:
        return None
    answers: Floats = (voltage_v[jumps + 1] - voltage_v[jumps]) * (steps @ steps) / together
    return answers


def _fit(answers: Floats, steps: Floats, slack: float) -> bool:
    """Resistance varies with the current, the charge and the temperature."""
    return bool(np.mean(np.abs(answers - steps) <= 0.6 * np.abs(steps) + slack) >= _NEARLY_ALL)


def _as_signed(current: Floats, voltage_v: Floats, field: _Field, column: Column) -> Floats | None:
    """Of an unsigned field, whose upper half is negative."""
    span, jumps = field.span, _jumps(current, field.span / 2)
    beyond_belief = converted(np.array([span]), "current", column)[0] > _MOST_A and field.bits >= 16
    if not jumps.size and not beyond_belief:
        return None
    upper = current >= span / 2
    true = np.where(upper, np.round(current - span, _MOST_DECIMALS + 1), current)
    steps, peak = true[jumps + 1] - true[jumps], float(np.abs(true).max())
    if true.min() > -1.5 * field.count and jumps.size and middle(np.abs(steps)) > 10 * field.count:
        return None  # all bits set, amid a load, is a code for no reading
    if beyond_belief and peak < span / 8:
        return true
    if not jumps.size:
        return None
    if (answers := _answers(current, voltage_v, jumps, span / 2)) is not None:
        slack = 0.2 * peak if peak < span / 8 else 0.0  # the more alike the two readings, the less is excused
        return true if _fit(answers, steps, slack) and (slack or _has_gap(current, span)) else None
    flickers = np.count_nonzero(np.abs(steps) < span / 5000)  # noise about zero, as no true load comes and goes
    return true if flickers > 2 and len(np.unique(current[upper][:_ROWS])) > 1 and peak < span / 4 else None


def _has_gap(current: Floats, span: float) -> bool:
    """Whether small currents of both signs lie at the field's two ends, and none in its middle."""
    return bool(current.max() > 0.8 * span and not (np.abs(current - span / 2) < span / 20).any())


def _beyond(current: Floats, voltage_v: Floats, field: _Field) -> Floats | None:
    """Of a signed field, which the current left at one end to come in at the other."""
    span = field.span
    jumps = _jumps(current, span / 4)  # a burst from rest lands less than half the span away
    for least in (span / 4, span / 2) if jumps.size else ():
        if (answers := _answers(current, voltage_v, jumps, least)) is None:
            continue
        steps = current[jumps + 1] - current[jumps]
        turns = np.rint((answers - steps) / span).clip(-1, 1)
        wraps = turns * steps < 0
        if not wraps.any() or not _fit(answers[wraps], (steps + span * turns)[wraps], 0.05 * span):
            continue
        spans = np.zeros(len(current))
        spans[jumps[wraps] + 1] = turns[wraps]
        np.cumsum(spans, out=spans)
        spans -= spans[np.abs(current).argmin()]
        true = np.where(spans != 0, np.round(current + span * spans, _MOST_DECIMALS + 1), current)
        if np.abs(true).max() < 0.9 * span:
            return true
    return None


def _refuse_contrary_jumps(table: Table, label: str, voltage_v: Floats, least: float, small: float) -> None:
    """A wrap that cannot be undone would pass for the opposite sign. Steps up to `small` show the true one."""
    current = table[label][:_ROWS]
    jumps = _jumps(current, least)
    if len(jumps) < 2 or (answers := _answers(current, voltage_v[:_ROWS], jumps, small)) is None:
        return
    steps = current[jumps + 1] - current[jumps]
    later_v = voltage_v[np.minimum(jumps + 2, len(voltage_v) - 1)] - voltage_v[jumps + 1]
    contrary = (answers / steps < -0.1) & (np.abs(later_v) < 3 * np.abs(voltage_v[jumps + 1] - voltage_v[jumps]))
    if contrary.sum() > 1 and contrary.mean() > 0.1:
        row = int(jumps[contrary.argmax()])
        raise InputError(
            f"{table.where(row + 1)}: {label!r} jumps from {current[row]:g} to {current[row + 1]:g} and the voltage "
            f"goes the other way, as when a field overflows; log it in a wider one, or give {_OFF}"
        )


def _refuse_unanswered_jumps(table: Table, label: str, voltage_v: Floats, field: _Field) -> None:
    """From one end of a field to the other. The voltage may be a row early or late, and resistance known roughly."""
    current, span = table[label], field.span
    if field.bits < 16 or not (jumps := _jumps(current, 0.7 * span)).size:
        return

    def resistances(rows: Ints, before: int, after: int) -> Floats:
        moves_v = voltage_v[np.minimum(rows + after, len(current) - 1)] - voltage_v[np.maximum(rows - before, 0)]
        return moves_v / (current[rows + 1] - current[rows])

    others = np.setdiff1d(_jumps(current, span / 10)[:_ROWS], _jumps(current, span / 2))
    usual = middle(resistances(others, 0, 1)) if others.size else 0.0
    if not usual or abs(usual) < 0.3 * middle(np.abs(resistances(others, 0, 2))):
        return
    unanswered = np.max([resistances(jumps, *rows) / usual for rows in ((0, 1), (0, 2), (1, 1))], axis=0) < 0.1
    if unanswered.mean() >= 0.5:
        row = int(jumps[unanswered.argmax()])
        raise InputError(
            f"{table.where(row + 1)}: {label!r} jumps from {current[row]:g} to {current[row + 1]:g} and the voltage "
            f"does not follow, as when a field of {field.bits} bits wraps by {span:.12g}; log it in a wider one, "
            f"or give {_OFF}"
        )


def _looks_unsigned(current: Floats, voltage_v: Floats, field: _Field, column: Column) -> bool:
    """Where the voltage cannot tell: nothing between the two ends of a field that few true loads would fill."""
    span, upper = field.span, current[current >= field.span / 4]
    if field.bits < 16 or span < 60 or not upper.size or upper.min() > span - 1.5 * field.count:
        return False
    vast = bool(converted(np.array(span), "current", column) > _RARE_A)
    if upper.min() < (0.75 if vast else 0.93 if span > _RARE_A else 0.96) * span or np.allclose(
        np.rint(upper / field.count) % 10, 0
    ):
        return False
    jumps = _jumps(current, span / 2)
    if not jumps.size:
        return vast
    answers = _answers(current, voltage_v, jumps, span / 2)
    return answers is None or not _fit(answers, current[jumps + 1] - current[jumps], 0)
