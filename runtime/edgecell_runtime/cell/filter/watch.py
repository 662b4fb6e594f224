"""Notice a frozen voltage, and a current that the voltage contradicts.

The current is judged by the sizes of the voltage's steps against the circuit's, so a voltage that is read a little
earlier or later than the current does not look false.
"""

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.filter.belief import Belief, Window
from edgecell_runtime.cell.filter.evidence import Evidence
from edgecell_runtime.cell.filter.predict import Motion
from edgecell_runtime.cell.status import MISSIZED_CURRENT, NO_CURRENT, REVERSED_CURRENT

RESTING_C_RATE = 1 / 25
_STEADY_C_RATE = 1 / 1024
_RESOLUTION = 1 / 20_000  # of the span: about the core's voltage unit
_MISMATCH = 6  # a resistance can be several times the model's, but hardly this many
_LOW_KNEE, _NEARLY_FULL = 0.04, 0.96
_MEMORY_S, _VERDICT_S = 2**19 / 1000, 2**23 / 1000  # nine minutes, or over two hours while a verdict stands


def watch_voltages(belief: Belief, window: Window, motion: Motion, each: Evidence) -> None:
    span_v, read = belief.span_v, ~window.doubted
    changed = read & ~(np.abs(each.voltage_step_v) <= _RESOLUTION * span_v)
    held_by_charger = (motion.c_rate > 0) & (np.abs(motion.current_step) > _STEADY_C_RATE)
    excused = changed | (read & (held_by_charger | (np.abs(motion.c_rate) < RESTING_C_RATE)))
    drifted = belief.still * (np.minimum(each.slope_v, span_v) + span_v / 32) > span_v / 64
    stuck = read & ~excused & (drifted | (_due_v(motion, each) > span_v / 16))
    belief.last_v = np.where(changed, each.voltage_v, np.where(read | belief.frozen, belief.last_v, np.nan))
    belief.still *= ~excused
    belief.started = belief.started & ~(changed & belief.frozen)
    belief.frozen = stuck | (belief.frozen & ~changed)


def watch_current(belief: Belief, window: Window, motion: Motion, mean: Evidence, live: Bools) -> None:
    """For the packs that have a `live` cell."""
    span_v, least_v = belief.span_v, belief.span_v / 128
    knee, stepped = _at_knee(motion, mean), _due_v(motion, mean) > least_v
    seen_v, expected_v = mean.voltage_step_v, mean.load_v - belief.last_load_v
    usable = live & ~knee & ~belief.was_knee & (np.abs(seen_v) < span_v / 4)
    # Without a step of the current, only a voltage that goes to and fro counts.
    swung = usable & ~stepped & (np.abs(seen_v) > (least_v + mean.fit_error_v) / (1 + window.ends_at_zero))
    counts = (usable & stepped) | (swung & ((seen_v > 0) != belief.swung_up))
    belief.swung_up = np.where(swung, seen_v > 0, belief.swung_up)
    seen_v, expected_v = np.where(counts, seen_v, 0), expected_v * counts
    # The current vanished and the voltage stayed. Under a steady load that is the only sign.
    unanswered = np.abs(expected_v) > np.maximum(least_v, _MISMATCH * np.abs(seen_v))
    vanished = window.ends_at_zero & belief.was_read & unanswered
    # No single step counts for much, least of all one that the circuit does not expect.
    unexpected_v = np.abs(seen_v) * (np.abs(seen_v) > 4 * np.abs(expected_v))
    excess = np.maximum(np.abs(expected_v) / (span_v / 8), unexpected_v / (span_v / 64))
    weight = 0.5 ** np.ceil(np.log2(np.maximum(excess, 1))) * ~vanished
    memory_s = np.where(belief.verdict, _VERDICT_S, _MEMORY_S)
    kept = np.maximum(1 - window.elapsed_s * live / memory_s, 0) * (1 - counts / 8) * ~vanished
    # A light load on a plateau shows only as a resting voltage that keeps contradicting the SOC.
    strayed = live & ~counts & ~stepped & ~knee & (mean.distance != 0) & (np.abs(motion.c_rate) < RESTING_C_RATE)
    strayed &= (belief.verdict == 0) | (belief.seen_v > belief.expected_v)
    belief.seen_v = belief.seen_v * kept + np.abs(seen_v) * weight + strayed * span_v / 256
    # A sensor that read well before may have died since.
    belief.expected_v /= 1 + (strayed | (counts & window.ends_at_zero & ~stepped))
    belief.expected_v = belief.expected_v * kept + np.abs(expected_v) * weight + vanished * span_v / 16
    belief.along_v = belief.along_v * kept + np.where(expected_v < 0, -seen_v, seen_v) * weight * stepped
    belief.verdict = np.where(live, _judge(belief, window.ends_at_zero | ~stepped), belief.verdict)
    belief.was_knee = np.where(live, knee, belief.was_knee)
    belief.was_read = np.where(live, window.reading > 0, belief.was_read)


def _due_v(motion: Motion, evidence: Evidence) -> Floats:
    """How far the voltage would move in time for the last step of the current."""
    return evidence.total_drop_v * np.abs(motion.current_step)


def _at_knee(motion: Motion, mean: Evidence) -> Bools:
    """At either end of the curve the voltage moves by itself, and a charger may hold it.

    A load hides that the cell is there, so the estimate counts too, but only on the way in from an end: a false
    current drives it out to one.
    """
    from_full = (motion.c_rate < -RESTING_C_RATE) & (motion.soc > _NEARLY_FULL)
    from_empty = (motion.c_rate > RESTING_C_RATE) & (motion.soc < _LOW_KNEE)
    return from_full | from_empty | (mean.at_knee > 0)


def _judge(belief: Belief, steady: Bools) -> Ints:
    larger_v, smaller_v = np.maximum(belief.seen_v, belief.expected_v), np.minimum(belief.seen_v, belief.expected_v)
    size = np.where(steady & (belief.verdict != MISSIZED_CURRENT), NO_CURRENT, MISSIZED_CURRENT)
    enough_v = belief.span_v / np.where(belief.verdict, 256, 64)  # to keep a verdict, or to make one
    sign = REVERSED_CURRENT * ((belief.seen_v >= enough_v) & (belief.along_v < -0.75 * belief.seen_v))
    return np.where((larger_v >= 2 * enough_v) & (larger_v > _MISMATCH * smaller_v), size, sign)
