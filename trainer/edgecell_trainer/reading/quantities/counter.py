"""A cycler's ampere-hour counter, with its resets undone and checked against the current."""

from itertools import pairwise

import numpy as np

from edgecell_runtime.arrays import Floats

_BLOCKS = 20  # compared in stretches, so that a coarse counter's rounding cancels
_TOLERANCE = 0.03  # of the charge passed in either direction
_GAP_S = 300.0
_CHUNK = 1 << 15  # rows summed at once, within the processor's cache


def integrated_steps_ah(time_s: Floats, current_a: Floats) -> Floats:
    """The charge between each row and the next, by the trapezoid rule."""
    return (current_a[1:] + current_a[:-1]) * np.diff(time_s) / 7200


def counter_steps_ah(counter_ah: Floats, time_s: Floats, current_a: Floats) -> tuple[Floats, int]:
    """The counter's change between rows, and the number of resets: jumps to zero that no current explains."""
    steps_ah = np.diff(counter_ah)
    least_ah = 1e-3 * max(counter_ah.max(), -counter_ah.min())
    jumps = np.flatnonzero((steps_ah > least_ah) | (steps_ah < -least_ah))
    size_a = np.maximum(np.abs(current_a[jumps]), np.abs(current_a[jumps + 1]))
    reach_ah = least_ah + 1.5 * size_a * (time_s[jumps + 1] - time_s[jumps]) / 3600
    before_ah, after_ah = np.abs(counter_ah[jumps]), np.abs(counter_ah[jumps + 1])
    resets = jumps[(after_ah <= reach_ah) & (np.abs(steps_ah[jumps]) > reach_ah) & (after_ah < before_ah)]
    steps_ah[resets] = counter_ah[resets + 1]
    return steps_ah, len(resets)


def counter_agrees(steps_ah: Floats, time_s: Floats, current_a: Floats) -> bool:
    """Whether the counter follows the current. Gaps in the log are excused: only the counter saw them."""
    if not len(steps_ah):
        return False
    every = 1 + len(steps_ah) // _CHUNK
    longest_s = max(_GAP_S, 10 * float(np.median(time_s[1::every] - time_s[:-1:every])))
    error_ah = passed_ah = 0.0
    for start, end in pairwise(np.unique(np.linspace(0, len(steps_ah), _BLOCKS + 1).astype(np.intp))):
        chunks = (slice(at, min(at + _CHUNK, end)) for at in range(start, end, _CHUNK))
        surplus, passed, doubt, square = np.sum([_sums(steps_ah, time_s, current_a, c, longest_s) for c in chunks], 0)
        error_ah += max(abs(surplus) - min(doubt, 3 * np.sqrt(square)), 0)
        passed_ah += passed
    return bool(error_ah <= _TOLERANCE * passed_ah)


def _sums(steps_ah: Floats, time_s: Floats, current_a: Floats, steps: slice, longest_s: float) -> list[float]:
    """Over these steps: the counter's surplus, the charge passed, and the doubt in that, plain and squared."""
    rows = slice(steps.start, steps.stop + 1)
    elapsed_s = np.diff(time_s[rows])
    logged = elapsed_s <= longest_s
    expected_ah = integrated_steps_ah(time_s[rows], current_a[rows]) * logged
    # The current may have changed at any moment between two rows.
    doubt_ah = np.abs(np.diff(current_a[rows])) * elapsed_s * logged / 7200
    surplus_ah = steps_ah[steps] * logged - expected_ah
    return [float(each.sum()) for each in (surplus_ah, np.abs(expected_ah), doubt_ah, doubt_ah**2)]
