"""Signs of a wrapped current that need no resistance: which way the voltage steps, and whether it steps at all.

They serve logs with few steps or with rows far apart. They cannot give the true current, so they only warn.
"""

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_trainer.reading.table import middle

_SAMPLE_ROWS, _ROWS = 2000, 50_000
_LARGE = (0.4, 0.25)  # of the span: a wrapped current comes in at half, and falls as the true one grows
_LEAST_STEP, _LEAST_CROSSING = 0.02, 0.15  # of the span
_END_TO_END, _STEADY = 0.8, 0.1  # steps, of the span
_LEAST_ROWS = 3  # of large current, as the voltage may miss a lone peak
_AGREED = 0.8  # of the steps, by their size
_CLEAR = 4  # times the voltage's usual change


def doubtful_row(current: Floats, voltage_v: Floats, span: float) -> int | None:
    """The row after a jump that the voltage speaks against. Only the rows around the largest current are searched."""
    stride = 1 + len(current) // _SAMPLE_ROWS
    start = max(stride * int(np.abs(current[::stride]).argmax()) - _ROWS // 2, 0)
    shares, near_v = current[start : start + _ROWS] / span, voltage_v[start : start + _ROWS]
    row = _unnoticed_reversal(shares, near_v) or _contrary_step(shares, near_v)
    return row and start + row


def _unnoticed_reversal(shares: Floats, voltage_v: Floats) -> int | None:
    """A steady current goes from one end of the field to the other, and the voltage goes on as before."""
    steps, moves_v = np.abs(np.diff(shares)), np.abs(np.diff(voltage_v))
    jumps = 3 + np.flatnonzero(steps[3:-3] > _END_TO_END)
    jumps = jumps[(steps[jumps[:, None] + [-2, -1, 1, 2]] < _STEADY).all(axis=1)]
    at_jump_v, around_v = (moves_v[jumps[:, None] + rows].max(axis=1) for rows in ([-1, 0, 1], [-3, -2, 2, 3]))
    # A voltage that is read more seldom than the current may not have been read since.
    seldom = not jumps.size or 2 * np.count_nonzero(moves_v[steps > _LEAST_STEP]) < np.sum(steps > _LEAST_STEP)
    noise_v = 1e-3 * np.abs(voltage_v[jumps])
    before_v, after_v = voltage_v[jumps] - voltage_v[jumps - 3], voltage_v[jumps + 4] - voltage_v[jumps + 1]
    unnoticed = (at_jump_v <= 1.5 * around_v + noise_v) & (before_v * after_v >= -(noise_v**2))
    return int(jumps[0]) + 1 if not seldom and unnoticed.all() else None


def _contrary_step(shares: Floats, voltage_v: Floats) -> int | None:
    """The voltage steps with the current everywhere but into and out of its large values, or the reverse."""
    steps, steps_v = np.diff(shares), np.diff(voltage_v)
    stepping = np.abs(steps) > _LEAST_STEP
    if stepping.all() or not stepping.any():
        return None
    usual_v = float(np.abs(steps_v[~stepping]).mean())
    for large in (size > least for size in (shares, -shares, np.abs(shares)) for least in _LARGE):
        if np.count_nonzero(large) < _LEAST_ROWS:
            continue
        crossing = (np.abs(steps) > _LEAST_CROSSING) & (large[1:] != large[:-1])
        others = stepping & ~large[1:] & ~large[:-1]
        if _way(steps[crossing], steps_v[crossing], usual_v) * _way(steps[others], steps_v[others], usual_v) < 0:
            return int(crossing.argmax()) + 1
    return None


def _way(steps: Floats, steps_v: Floats, usual_v: float) -> int:
    """1 if the voltage steps with the current, -1 if against it, and 0 if that is not clear."""
    products = steps * steps_v
    if not products.size or abs(products.sum()) <= _AGREED * np.abs(products).sum():
        return 0
    consistent = abs(np.sign(products).sum()) > 4 * np.sqrt(len(steps))  # four sigma of coin tosses
    return int(np.sign(products.sum())) if consistent or middle(np.abs(steps_v)) > _CLEAR * usual_v else 0
