"""Notice a current that has no sign, by a voltage that both falls and rises under it."""

from contextlib import suppress

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.checks.stretches import LEAST_ANSWER, REST, STEP, stretches
from edgecell_trainer.reading.summary import longest_step_s

_UNCLEAR, _DOUBTFUL, _PLAIN = 0.01, 0.02, 0.15  # of the charge
_WINDOW, _GLANCE, _MOST_ROWS = 8, 50_000, 2_000_000  # rows
_TURN, _SURE_TURN = 0.03, 0.12  # of the voltage; a cold cell that warms itself may recover by the first
_BY_MODE = "name the column that says which way it flows with --column mode=NAME"
_OFF = "--skip-check unsigned"


def signed_by_voltage(
    time_s: Floats, voltage_v: Floats, current_a: Floats, name: str, notes: list[str]
) -> Floats | None:
    """The current with positive charging; None if it has a sign, or flows one way."""
    low, high = float(current_a.min()), float(current_a.max())
    peak_a = max(high, -low)
    if len(time_s) < 6 or min(high, -low) > 2 * REST * peak_a or peak_a == 0:
        return None
    if len(time_s) > 4 * _GLANCE:  # a long log is searched whole only if its start or an even sample gives cause
        glances = np.s_[:_GLANCE], np.s_[:: len(time_s) // _GLANCE]
        if not any(_gives_cause(time_s[rows], voltage_v[rows], current_a[rows]) for rows in glances):
            return None
    size_a, elapsed_s = np.abs(current_a), np.diff(time_s, prepend=time_s[0])
    starts, ways, sure = stretches(elapsed_s, voltage_v, size_a)
    charges = np.add.reduceat(size_a * elapsed_s * (elapsed_s <= longest_step_s(elapsed_s)), starts)
    shares = [charges[ways == way].sum() / max(charges.sum(), 1e-300) for way in (1, -1)]
    shown = all(share > _PLAIN or sure[ways == way].any() for way, share in zip((1, -1), shares, strict=True))
    turn = _largest_turn(voltage_v, size_a, starts, charges)
    if not shown and turn < _SURE_TURN and not _answers_both_ways(voltage_v[:_MOST_ROWS], size_a[:_MOST_ROWS]):
        found = "the voltage both falls and rises under a current of one sign"
        doubt = f"warning: {found}; if it has none, {_BY_MODE} (see {_OFF})"
        notes += [doubt] * bool(turn > _TURN or min(shares) > _DOUBTFUL)
        return None
    found = "the current has no sign, but the voltage shows both charge and discharge"
    if not shown or turn > _TURN or sum(shares) < 1 - _UNCLEAR:
        raise InputError(f"{name}: {found}; {_BY_MODE}; if it does flow one way only, give --current-sign or {_OFF}")
    ways = ways[np.maximum.accumulate(np.arange(len(ways)) * (ways != 0))]  # a rest keeps the tail of a taper
    discharging = np.repeat(ways < 0, np.diff(starts, append=len(size_a))) & (size_a > 0)
    done = f"by the voltage, {discharging.sum()} row(s) discharge and were made negative"
    notes.append(f"warning: {found}; {done} (see {_OFF})")
    return np.where(discharging, -size_a, size_a)


def _gives_cause(time_s: Floats, voltage_v: Floats, current_a: Floats) -> bool:
    notes: list[str] = []
    with suppress(InputError):
        signed_by_voltage(time_s, voltage_v, current_a, "", notes)
        return bool(notes)
    return True


def _answers_both_ways(voltage_v: Floats, size_a: Floats) -> bool:
    """Under a load that changes all the time, resistance seems positive in some windows and negative in others."""
    count = (len(size_a) - 1) // _WINDOW
    moves_v, moves_a = (np.diff(each)[: count * _WINDOW].reshape(count, _WINDOW) for each in (voltage_v, size_a))
    together, squares_v, squares_a = (
        (a * b).sum(axis=1) for a, b in ((moves_v, moves_a), (moves_v,) * 2, (moves_a,) * 2)
    )
    sharp = (together**2 > 0.9 * squares_v * squares_a) & (squares_a > (STEP / 4 * size_a.max()) ** 2)
    sharp &= squares_v > (LEAST_ANSWER * np.abs(voltage_v).mean()) ** 2
    return min(np.count_nonzero(sharp & (together * way > 0)) for way in (1, -1)) > max(0.05 * sharp.sum(), 2)


def _largest_turn(voltage_v: Floats, size_a: Floats, starts: Ints, charges: Floats) -> float:
    """How far the voltage both falls and rises under one steady current, as in slow cycles with no rest between."""
    ends, turn = np.append(starts[1:], len(voltage_v)), 0.0
    for at in np.argsort(charges)[-5:]:
        rows = slice(starts[at], ends[at], 1 + (ends[at] - starts[at]) // 20_000)
        usual_a = np.median(size_a[rows])
        steady_v = voltage_v[rows][np.abs(size_a[rows] - usual_a) < 0.05 * usual_a][1:]
        if len(steady_v) >= 2 * _WINDOW and usual_a > STEP * size_a.max():
            smooth_v = np.median(np.lib.stride_tricks.sliding_window_view(steady_v, 5), axis=1)
            swing_v = min(np.max(np.maximum.accumulate(way * smooth_v) - way * smooth_v) for way in (1, -1))
            turn = max(turn, float(swing_v / max(np.abs(smooth_v).mean(), 1.0)))
    return turn
