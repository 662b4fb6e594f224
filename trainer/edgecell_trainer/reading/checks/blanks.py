"""Rows without a voltage or a current: a reading that was missed, or telemetry with each quantity on its own rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.columns.roles import Column
from edgecell_trainer.reading.table import Sheet, Table, listing, middle, texts_of

_FEW, _HARDLY_ANY = 0.1, 0.05  # shares of the rows
_STALE_S, _STALE_STEPS = 900.0, 20
_LEAST_CODE, _CODE_TIMES = 300.0, 30  # as written, and against every other reading
# The digits of a code: a row of nines or eights, or the end of a field of 15, 16, 31 or 32 bits.
_CODE = re.compile("9{3,}8?|8{4,}|3276[78]|6553[456]|214748364[78]|429496729[56]")
_LEAST_ODD_CODE = 1e7  # beyond any reading, even in µA
_ROWS = 50_000
_REMEDY = "mend or delete that row, or drop all such with --skip-blank"


def check_readings(sheet: Sheet, table: Table, labels: Sequence[str], *, skip: bool) -> None:
    """Refuse text, and unless it is to be skipped a NaN. Unlike a blank, that may be a failure that spoils more."""
    for label in labels:
        if table.is_finite(label):
            continue
        blank = np.isnan(table.numbers(label, allow_blank=True))
        if not skip and blank.any() and blank.sum() <= _FEW * len(table):
            written = np.char.lower(texts_of(sheet, table, label)) if sheet.load_with_texts else "nan"
            if (failed := blank & (written == "nan")).any():
                raise InputError(f"{table.where(int(failed.argmax()))}: {label!r} is not a number (NaN); {_REMEDY}")


def with_a_time(table: Table, time: str, notes: list[str], *, skip: bool) -> Table:
    if table.is_finite(time) or not (blank := np.isnan(table[time])).any():
        return table
    if blank.all() or not skip:
        remedy = "choose another column with --column time=NAME" if blank.all() else _REMEDY
        raise InputError(f"{table.where(int(blank.argmax()))}: {time!r} is blank or not a number (NaN); {remedy}")
    notes.append(f"dropped {blank.sum()} row(s) with no time")
    return table.select(~blank)


def without_blanks(
    table: Table, time: str, needed: Sequence[str], notes: list[str], *, skip: bool, has_current: bool = True
) -> Table:
    """`needed` are the current's column, if there is one, and then the voltages'."""
    doubtful = [label for label in needed if not table.is_finite(label)]
    blanks = {label: blank for label in doubtful if (blank := np.isnan(table[label])).any()}
    if not blanks:
        return table
    lacking = np.any(list(blanks.values()), axis=0)
    first = int(lacking.argmax())
    few, usable = lacking.mean() <= _FEW, not any(each.all() for each in blanks.values())
    spread = max(map(_longest_run, blanks.values())) <= _FEW * len(table) or lacking.mean() >= 1 - _HARDLY_ANY
    if usable and spread and not few and (lacking.all() or not skip):
        return _merged(table, time, needed, notes)
    if lacking.all() or not (few or skip):
        label = next(label for label, blank in blanks.items() if blank[first])
        remedy = "choose another column" if not usable else _REMEDY
        if has_current and label == needed[0] and blanks[label].all():
            remedy += ", or estimate without a current by --method voltage"
        raise InputError(f"{table.where(first)}: {label!r} is blank or not a number (NaN); {remedy}")
    place = table.place(first)
    notes.append(f"dropped {lacking.sum()} row(s) with a blank in {listing(list(blanks), 3)}, first at {place}")
    return table.select(~lacking)


def without_error_codes(table: Table, current: Column, voltage: str, peak: float, notes: list[str]) -> Table:
    """A logger may write the likes of -9999 for a current that it missed. The voltage then does not answer."""
    if peak < _LEAST_CODE:
        return table
    size, voltage_v = np.abs(table[current.label]), table[voltage]
    rows = np.flatnonzero(odd := size > peak / _CODE_TIMES)
    if len(rows) > _HARDLY_ANY * len(table) or np.ptp(size[rows]) > 1e-4 * peak or _longest_run(odd) > 2:
        return table
    if _answers(voltage_v, rows, odd):
        return table
    place, off = table.place(int(rows[0])), "(see --skip-check codes)"
    code = f"{current.label!r} reads {table[current.label][rows[0]]:g} and the voltage does not answer"
    if not _CODE.fullmatch(f"{peak:.10g}".replace(".", "").rstrip("0")) and peak < _LEAST_ODD_CODE:
        notes.append(f"warning: kept {len(rows)} row(s) where {code}, first at {place} {off}")
        return table
    notes.append(f"warning: dropped {len(rows)} row(s) where {code}, first at {place} {off}")
    return table.select(~odd)


def _answers(voltage_v: Floats, rows: Ints, odd: Bools) -> bool:
    """Whether it leaves its course at these rows or the next, the same way each time, as under a burst of load."""
    before_v, after_v = (voltage_v[np.clip(rows + way, 0, len(odd) - 1)] for way in (-2, 3))
    usual_v = float(np.abs(np.diff(voltage_v[~odd][:_ROWS])).mean())
    for late in (0, 1):
        at_v = voltage_v[np.minimum(rows + late, len(odd) - 1)]
        beyond_v = at_v - np.clip(at_v, np.minimum(before_v, after_v), np.maximum(before_v, after_v))
        if abs(middle(beyond_v)) > usual_v * max(4 / np.sqrt(len(rows)), 1):
            return True
    return False


def _longest_run(blank: Bools) -> int:
    return int(np.diff(np.flatnonzero(np.concatenate([[True], ~blank, [True]]))).max()) - 1


def _merged(table: Table, time: str, needed: Sequence[str], notes: list[str]) -> Table:
    """At the rows of the reading that comes most often, each other takes the one made with it, or else its last."""
    lead = max(needed, key=lambda label: np.count_nonzero(~np.isnan(table[label])))
    merged = table.select(~np.isnan(table[lead]))
    at_s = merged[time]
    near_s = 0.45 * float(np.median(np.diff(at_s))) if len(at_s) > 1 else np.inf
    columns = dict(merged.columns)
    for label, values in table.columns.items():
        if (known := ~np.isnan(values)).any() and label not in (time, lead):
            held, age_s = _held(table[time][known], values[known], at_s, near_s)
            columns[label] = np.where(np.isnan(columns[label]), held, columns[label])
            if label not in needed:
                columns[label] = np.where(np.isnan(columns[label]), values[known][0], columns[label])
            elif age_s > max(_STALE_S, _STALE_STEPS * np.median(np.diff(table[time][known], prepend=0))):
                notes.append(f"warning: {label!r} has no reading for {age_s / 3600:.2g} h, and its last is held")
    whole = ~np.isnan(sum((columns[label] for label in needed), np.zeros(len(at_s))))
    if not whole.any():
        raise InputError(
            f"{table.name}: {listing(needed, 3)} never have readings at the same time; choose other columns"
        )
    notes.append(f"the quantities are on rows of their own; each is held until its next, at the times of {lead!r}")
    return replace(merged, columns=columns).select(whole)


def _held(times_s: Floats, values: Floats, at_s: Floats, near_s: float) -> tuple[Floats, float]:
    """With the longest that one was held. It is NaN before the first."""
    last = np.searchsorted(times_s, at_s, side="right") - 1
    following = np.minimum(last + 1, len(times_s) - 1)
    behind_s, ahead_s = np.where(last < 0, np.inf, at_s - times_s[last]), times_s[following] - at_s
    chosen = np.where((ahead_s > 0) & (ahead_s < np.minimum(behind_s, near_s)), following, last)
    return np.where(chosen < 0, np.nan, values[chosen]), float((at_s - times_s[chosen])[chosen >= 0].max(initial=0))
