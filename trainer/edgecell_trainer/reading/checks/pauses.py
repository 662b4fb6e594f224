"""A test's clock stops while it is paused, though the cell goes on resting. The dates beside it show that."""

from contextlib import suppress

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.checks.clock_change import is_summer_times
from edgecell_trainer.reading.table import Sheet, Table, middle, texts_of
from edgecell_trainer.reading.time.dates import walls

_LEAST_PAUSE_S = 300.0  # more than a correction of the wall clock
_MOST_ROWS = 50_000  # whose dates are worth a second pass
_STANDS_OUT, _LEAST_ROWS = 20, 10


def pause_notes(sheet: Sheet, start: Table, table: Table, time_s: Floats, date: str, order: str | None) -> list[str]:
    with suppress(InputError):  # dates that cannot be read show nothing
        whole = len(start) < len(table) <= _MOST_ROWS
        texts = texts_of(sheet, table, date) if whole else start.texts[date][:_MOST_ROWS]
        wall = walls(texts, table.where, order)[0]
        steps_s = np.diff(time_s[: len(texts)])
        unseen_s = np.where(steps_s >= 0, np.diff(wall.time_s[: len(time_s)]) - steps_s, 0)
        paused = unseen_s > _LEAST_PAUSE_S
        in_step = abs(unseen_s[np.abs(unseen_s) <= _LEAST_PAUSE_S].sum()) <= 60 + 0.1 * np.nansum(np.abs(steps_s))
        if not wall.has_clock or not in_step or _LEAST_ROWS * paused.sum() > len(texts):
            return []
        for row in np.flatnonzero(np.abs(unseen_s - 3600) <= 2) if wall.local_s is not None else ():
            paused[row] = not is_summer_times((wall.local_s or 0) + wall.time_s[row], steps_s[row] + 1, 1, date)
        if paused.any():
            found = f"the test time leaves out {paused.sum()} pause(s) of {unseen_s[paused].sum() / 3600:.2g} h in all"
            return [found + f" within its first {len(texts)} rows" * (len(texts) < len(table))]
    return []


def lone_jumps(steps_s: Floats, counts: Floats) -> Bools:
    """Where the wall clock leaps and a count in any unit takes its usual step."""
    if len(steps_s) < _LEAST_ROWS or not (counts > 0).any():
        return np.zeros(len(steps_s), bool)
    ticks_s = np.sort(steps_s[steps_s > 0])[:-1]
    usual_s = middle(ticks_s) if ticks_s.size else 1.0
    return steps_s > _STANDS_OUT * usual_s * np.maximum(counts / middle(counts[counts > 0]), 1)
