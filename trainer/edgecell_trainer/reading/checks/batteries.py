"""Several batteries in one table, with a column that says which each row is of."""

import re

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.columns.roles import Roles
from edgecell_trainer.reading.options import ReadOptions
from edgecell_trainer.reading.table import Sheet, Table, middle, texts_of
from edgecell_trainer.reading.time.timeline import runs_forwards

_MOST_BATTERIES, _LEAST_ROWS = 256, 2
_LONGEST_TURN, _ROWS = 16, 20_000
_APART, _MOST_SAG = 0.004, 0.3  # of the voltage
BATTERIES_OFF = "--skip-check batteries"


def split_batteries(
    sheet: Sheet, start: Table, table: Table, roles: Roles, labels: list[str], options: ReadOptions
) -> dict[str, Table]:
    """The rows of each name, by the first of these columns that has several. `start` saves most second passes."""
    named, time_s = "battery" in options.columns, table[roles["time"][0].label]
    for label in labels if named or "batteries" not in options.skip_checks else ():
        if named or not runs_forwards(time_s) or _are_names(_column(sheet, start, label)):
            names = _column(sheet, start if len(start) == len(table) else table, label)
            if _are_names(names) and (named or _break_the_log(names, time_s, table[roles["voltage"][0].label])):
                found, first = np.unique(names, return_index=True)
                return {str(name): table.select(names == name) for name in found[np.argsort(first)]}
    return {}


def _column(sheet: Sheet, table: Table, label: str) -> NDArray[np.str_]:
    return texts_of(sheet, table, label) if sheet.load_with_texts else np.char.mod("%g", table[label])


def _are_names(texts: NDArray[np.str_]) -> bool:
    """Unlike a row's number or a measurement, they are few, and none has decimals."""
    names, counts = np.unique(texts, return_counts=True)
    measured = any(re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]\d*|-\d+|", name) for name in names[:_MOST_BATTERIES])
    return 1 < len(names) <= _MOST_BATTERIES and bool(np.median(counts) >= _LEAST_ROWS) and not measured


def _break_the_log(names: NDArray[np.str_], time_s: Floats, voltage_v: Floats) -> bool:
    """One battery's time and voltage go on across a change of name, as when `Battery` is a percentage."""
    changes, moves_v = names[1:] != names[:-1], np.nan_to_num(np.abs(np.diff(voltage_v)))
    if changes.mean() > 0.8 or middle(np.diff(time_s)[changes]) * middle(np.diff(time_s)) <= 0:
        return True
    return middle(moves_v[changes]) > max(5 * middle(moves_v[~changes]), _APART * np.fmax.reduce(np.abs(voltage_v)))


def check_turns(time_s: Floats, voltage_v: Floats, current_a: Floats, name: str, notes: list[str]) -> None:
    """Rows of batteries that no column names show as a voltage that comes back every few rows."""
    time_s, voltage_v, current_a = time_s[:_ROWS], voltage_v[:_ROWS], current_a[:_ROWS]
    for turn in range(2, min(_LONGEST_TURN, len(time_s) // 8) + 1):
        jump_v, return_v = (middle(np.abs(voltage_v[each:] - voltage_v[:-each])) for each in (1, turn))
        if jump_v <= _APART * np.abs(voltage_v).max():
            return
        if jump_v > 10 * return_v:
            steps_s = np.diff(time_s)
            at_once = np.mean(steps_s == 0) > 1 - 1.2 / turn  # one battery has no two loads at a time
            resistances_ohm = None if at_once else _resistances_ohm(voltage_v, current_a, turn)
            if resistances_ohm is not None and _are_alike(resistances_ohm, current_a):
                return
            found = f"the voltage takes {turn} values by turns, as if the rows were of {turn} batteries"
            remedy = f"name the column that tells them apart with --column battery=NAME, or give {BATTERIES_OFF}"
            bunched = np.quantile(steps_s, 0.4) < 0.1 * np.median(time_s[turn:] - time_s[:-turn]) / turn
            if bunched and resistances_ohm is None:
                raise InputError(f"{name}: {found}; {remedy}")
            notes.append(f"warning: {found}; if so, {remedy}")
            return


def _resistances_ohm(voltage_v: Floats, current_a: Floats, turn: int) -> Floats | None:
    """In each turn of a pulsed load. None if the current does not take turns with the voltage."""
    by_turn_v, by_turn_a = (each[: len(each) // turn * turn].reshape(-1, turn) for each in (voltage_v, current_a))
    level_v, swings_v = np.abs(voltage_v).max(), np.ptp(by_turn_v, axis=1)
    swung = swings_v > max(_APART * level_v, 0.3 * middle(swings_v))
    if not swung.any() or middle(swings_v) > _MOST_SAG * level_v:
        return None
    off_v, off_a = ((each - each.mean(axis=1, keepdims=True))[swung] for each in (by_turn_v, by_turn_a))
    together, squares_v, squares_a = ((a * b).sum(axis=1) for a, b in ((off_v, off_a), (off_v,) * 2, (off_a,) * 2))
    stepped = np.ptp(off_a, axis=1) > 0.05 * np.abs(by_turn_a[swung]).max(axis=1)
    follows = stepped & (together * np.sign(middle(together)) > 0.5 * np.sqrt(squares_v * squares_a))
    return np.abs(together[follows]) / squares_a[follows] if follows.mean() > 0.95 else None


def _are_alike(resistances_ohm: Floats, current_a: Floats) -> bool:
    """Two batteries at steady currents drift apart. Pulses from rest may run to where resistance climbs."""
    size_a = np.abs(current_a)
    pulsed = np.mean(size_a < 0.1 * size_a.max()) > 0.2 or current_a.min() * current_a.max() < 0
    low_ohm, high_ohm = np.quantile(resistances_ohm, [0.1, 0.9])
    return bool(high_ohm < (6 if pulsed else 1.5) * low_ohm)
