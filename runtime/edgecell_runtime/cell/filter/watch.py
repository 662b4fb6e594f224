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
from edgecell_runtime.cell.tuned import TUNED

_RESOLUTION = 1 / 20_000  # of the span: about the core's voltage unit


def watch_voltages(belief: Belief, window: Window, motion: Motion, each: Evidence) -> None:
    span_v, read = belief.span_v, ~window.doubted
    changed = read & ~(np.abs(each.voltage_step_v) <= _RESOLUTION * span_v)
    held_by_charger = (motion.c_rate > 0) & (np.abs(motion.current_step) > TUNED["steady_c"])
    excused = changed | (read & (held_by_charger | motion.rests))
    drifted = belief.still * np.minimum(each.slope_v, span_v) > span_v * TUNED["frozen_drift"]
    drifted |= belief.still > TUNED["frozen_soc"]
    stuck = read & ~excused & (drifted | (_due_v(motion, each) > span_v * TUNED["frozen_step"]))
    belief.last_v = np.where(changed, each.voltage_v, np.where(read | belief.frozen, belief.last_v, np.nan))
    belief.still *= ~excused
    belief.started = belief.started & ~(changed & belief.frozen)
    belief.frozen = stuck | (belief.frozen & ~changed)


def watch_current(belief: Belief, window: Window, motion: Motion, mean: Evidence, live: Bools, sound: Bools) -> None:
    """For the packs that have a `live` cell. A step counts only between `sound` windows."""
    span_v, least_v, zero = belief.span_v, belief.span_v * TUNED["step"], window.ends_at_zero
    dead = zero & (belief.verdict == NO_CURRENT)
    knee, stepped = _at_knee(motion, mean), ~dead & (_due_v(motion, mean) > least_v)
    seen_v, expected_v = mean.voltage_step_v, mean.load_v - belief.last_load_v
    usable = live & sound & ~knee & ~belief.was_knee
    # Without a step of the current, only a voltage that goes to and fro counts.
    swing_v = (least_v + mean.fit_error_v) * np.where(zero, TUNED["zero_swing"], 1)
    swung = usable & ~stepped & (np.abs(seen_v) > swing_v)
    counts = (usable & stepped) | (swung & ((seen_v > 0) != belief.swung_up))
    belief.swung_up = np.where(swung, seen_v > 0, belief.swung_up)
    seen_v, expected_v = np.where(counts, seen_v, 0), expected_v * counts
    vanished = zero & _vanished(belief, seen_v, expected_v, least_v)
    weight = _weight(span_v, seen_v, expected_v) * ~vanished
    rate = np.where(belief.verdict, TUNED["verdict_rate"], TUNED["memory_rate"])
    kept = np.maximum(1 - window.elapsed_s / 3600 * rate * live, 0) * (1 - counts * TUNED["forget"]) * ~vanished
    # A light load on a plateau shows only as a resting voltage that keeps contradicting the SOC.
    strayed = live & ~counts & ~stepped & ~knee & (mean.distance != 0) & motion.rests
    strayed &= (belief.verdict == 0) | (belief.seen_v > belief.expected_v)
    seen_v = seen_v * weight + span_v * (strayed * TUNED["quiet"] + vanished * TUNED["vanish"])
    belief.seen_v = belief.seen_v * kept + np.abs(seen_v)
    belief.expected_v = belief.expected_v / (1 + strayed) * kept + np.abs(expected_v) * weight * ~dead
    belief.along_v = belief.along_v * kept + np.where(expected_v * weight < 0, -seen_v, seen_v) * stepped
    belief.verdict = np.where(live, _judge(belief, zero | ~stepped), belief.verdict)
    belief.was_knee = np.where(live, knee, belief.was_knee)
    belief.was_read = np.where(live, window.reading > 0, belief.was_read)


def _vanished(belief: Belief, seen_v: Floats, expected_v: Floats, least_v: float) -> Bools:
    """The current vanished and the voltage stayed, although it has answered before.

    Under a steady load that is the only sign.
    """
    answered = belief.expected_v - belief.seen_v * TUNED["answered"] < least_v
    return belief.was_read & answered & (np.abs(expected_v) > least_v + np.abs(seen_v) * TUNED["missized"])


def _weight(span_v: float, seen_v: Floats, expected_v: Floats) -> Floats:
    """No single step counts for much, least of all one that the circuit does not expect."""
    unexpected_v = np.abs(seen_v) * (np.abs(seen_v) > TUNED["cap_ratio"] * np.abs(expected_v))
    excess = np.maximum(np.abs(expected_v) / TUNED["cap"], unexpected_v / TUNED["cap_seen"]) / span_v
    return 0.5 ** np.ceil(np.log2(np.maximum(excess, 1)))


def _due_v(motion: Motion, evidence: Evidence) -> Floats:
    """How far the voltage would move in time for the last step of the current."""
    return evidence.total_drop_v * np.abs(motion.current_step)


def _at_knee(motion: Motion, mean: Evidence) -> Bools:
    """At either end of the curve the voltage moves by itself, and a charger may hold it.

    A load hides that the cell is there, so the estimate counts too, but only on the way in from an end: a false
    current drives it out to one.
    """
    from_full = (motion.c_rate < -TUNED["resting_c"]) & (motion.soc > 1 - TUNED["knee"])
    from_empty = (motion.c_rate > TUNED["resting_c"]) & (motion.soc < TUNED["knee"])
    return from_full | from_empty | (mean.at_knee > 0)


def _judge(belief: Belief, steady: Bools) -> Ints:
    seen_v, expected_v, ratio = belief.seen_v, belief.expected_v, TUNED["missized"]
    enough_v = belief.span_v * TUNED["enough"] * np.where(belief.verdict, TUNED["kept"], 1)
    too_much = (seen_v >= enough_v * TUNED["enough_more"]) & (seen_v > ratio * expected_v)
    too_little = (expected_v >= enough_v * TUNED["enough_more"]) & (expected_v > ratio * seen_v)
    # Steps that go both ways are the sensors' ripple or skew, and say nothing of the current's size or sign.
    related = (seen_v >= enough_v * TUNED["enough_less"]) & (np.abs(belief.along_v) > seen_v * TUNED["agreement"])
    if_related = np.where(belief.along_v < 0, REVERSED_CURRENT * (seen_v >= enough_v), MISSIZED_CURRENT * too_little)
    if_too_much = np.where(steady & (belief.verdict != MISSIZED_CURRENT), NO_CURRENT, MISSIZED_CURRENT)
    return np.where(too_much, if_too_much, if_related * related)
