"""Time that does not run forwards: rows out of order, a new run, a stray row or jitter. Anything else is refused."""

from itertools import pairwise

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.table import Table

_MOST_JITTER_S = 1.0
_PIECE = 1 << 16
_JITTER = 0.25  # of the usual step: much less than two rows that changed places
_OFF = "(see --skip-check order)"


def runs_forwards(time_s: Floats) -> bool:
    """A piece at a time, within the processor's cache."""
    pieces = (time_s[at : at + _PIECE + 1] for at in range(0, len(time_s), _PIECE))
    return not any((each[1:] < each[:-1]).any() for each in pieces)


def in_order(table: Table, label: str, voltage: str, notes: list[str], *, from_cycler: bool) -> Table:
    """Turned round if the newest row is first. Sorted if each time is there once, and the voltage is smoother so."""
    time_s = table[label]
    if runs_forwards(time_s):
        return table
    falls = np.count_nonzero(time_s[1:] < time_s[:-1])
    if falls > 1 and falls > 9 * np.count_nonzero(time_s[1:] > time_s[:-1]):
        notes.append(f"the newest row is first, so the rows were turned round {_OFF}")
        return table.select(np.s_[::-1])
    behind_s = np.maximum.accumulate(time_s) - time_s
    if from_cycler or behind_s.max() <= min(_MOST_JITTER_S, _JITTER * _usual_step_s(time_s)):
        return table
    rows, voltage_v = np.argsort(time_s, kind="stable"), table[voltage]
    rough_v, sorted_v = (np.nansum(np.diff(each) ** 2) for each in (voltage_v, voltage_v[rows]))
    if not (np.diff(time_s[rows]) > 0).all() or not sorted_v < rough_v * (1 - 1e-9):
        return table
    notes.append(f"warning: {np.count_nonzero(behind_s)} row(s) are out of order; the rows were sorted by time {_OFF}")
    return table.select(rows)


def split_runs(table: Table, label: str) -> list[Table]:
    """A run starts where time falls back under a repeated header."""
    time_s = table[label]
    starts = [row for row in table.header_rows if time_s[row] < time_s[row - 1]]
    return [table.select(slice(*ends)) for ends in pairwise([0, *starts, len(table)])] if starts else [table]


def end_to_end(times_s: list[Floats]) -> Floats:
    """The runs' times, each going on a usual step after the one before."""
    joined = times_s[:1]
    for time_s in times_s[1:]:
        joined.append(time_s - time_s[0] + joined[-1][-1] + _usual_step_s(time_s))
    return joined[0] if len(joined) == 1 else np.concatenate(joined)


def forwards(table: Table, label: str, notes: list[str], *, from_cycler: bool, repair: bool) -> Floats:
    """The time, with each stray row given that of the row above. No row is dropped."""
    time_s = table[label]
    if runs_forwards(time_s):
        return time_s
    reached_s = np.maximum.accumulate(time_s)
    behind = time_s < reached_s
    zero = behind & (time_s == 0)
    jitter = behind & ~zero & (reached_s - time_s <= min(_MOST_JITTER_S, _JITTER * _usual_step_s(time_s)))
    # A stray row is one after which time goes on from where it was. Nothing shows that of the last row.
    others = np.flatnonzero(~zero)
    resumes = np.append(~behind[others], False)[np.searchsorted(others, np.arange(len(time_s)), side="right")]
    resumes[-1] = (zero & resumes).any()
    zero &= resumes
    stale = behind & ~zero & ~jitter & from_cycler & ~np.append(behind[1:], True) & ~np.append(True, behind[:-1])
    if (wrong := behind & ~((zero | jitter | stale) & repair)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: time runs backwards, from {reached_s[row]:.12g} s to "
            f"{time_s[row]:.12g} s; use the total test time, or split the file there"
            + "; if it starts again with each step, name the steps' column with --column step=NAME"
            * bool(time_s[row] < reached_s[row] / 10)
        )
    for rows, fault in (
        (zero, "drops to zero"),
        (jitter, "runs backwards by a fraction of a step"),
        (stale, "runs backwards and at once returns, so the readings may be stale too,"),
    ):
        if rows.any():
            place = table.place(int(rows.argmax()))
            notes.append(
                f"warning: time {fault} on {rows.sum()} row(s), first at {place}; "
                f"repaired by giving each the time of the row above {_OFF}"
            )
    return reached_s


def _usual_step_s(time_s: Floats) -> float:
    steps_s = np.diff(time_s)
    return float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else 0.0
