"""Tell a gap in the samples from samples that are slow: a gap is far longer than the intervals around it."""

import statistics
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgecell_runtime.arrays import Bools, Floats

GAP_S = 900.0  # no shorter interval is a gap
_TIMES_USUAL = 3
_AROUND = 5  # the usual interval is the median of so many


def are_gaps(elapsed_s: Floats) -> Bools:
    """For the time before each row of a log. An interval is usual only if it is so on both sides that have any."""
    gaps = elapsed_s > GAP_S
    if len(elapsed_s) > 2 and (rows := np.flatnonzero(gaps)).size:
        around = sliding_window_view(
            np.pad(elapsed_s[1:], (_AROUND + 1, _AROUND), constant_values=np.nan), 2 * _AROUND + 1
        )[rows]
        usual_s = np.fmin(_low_median(around[:, :_AROUND]), _low_median(around[:, -_AROUND:]))
        gaps[rows] = elapsed_s[rows] > _TIMES_USUAL * usual_s
    return gaps


def _low_median(rows: Floats) -> Floats:
    """Of the numbers in each row, or NaN if it has none."""
    middle = np.maximum(np.isfinite(rows).sum(axis=1) - 1, 0) // 2
    return np.sort(rows)[np.arange(len(rows)), middle]


class Pace:
    """The usual interval of samples as they come, from those before. It is 0 at first."""

    def __init__(self) -> None:
        self._recent_s = deque[float](maxlen=_AROUND)

    @property
    def usual_s(self) -> float:
        return statistics.median_low(self._recent_s or [0.0])

    @property
    def longest_s(self) -> float:
        """That is still usual."""
        return _TIMES_USUAL * self.usual_s

    def add(self, elapsed_s: float) -> None:
        self._recent_s.append(elapsed_s)
