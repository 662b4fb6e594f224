"""Give an unsigned current its sign, from the column that says whether the cell charges or discharges."""

import re

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import squash
from edgecell_trainer.reading.columns.roles import text_columns
from edgecell_trainer.reading.options import ReadOptions
from edgecell_trainer.reading.table import Sheet, Table, texts_of

_NOISE = 0.02  # of the peak current
_DISCHARGE, _REST, _CHARGE, _UNKNOWN = -1, 0, 1, 2
_CONTROL = "(?:c[cvpr]|cccv|rate|crate)"  # constant current, voltage, power or resistance
_WORDS = {
    _DISCHARGE: rf".*(?:disch|dchg|dischg|entlad|d[eé]charg).*|{_CONTROL}?(?:d|dch|dis|dsg|dsch|ela){_CONTROL}?",
    _CHARGE: rf".*(?:charg|chg|chrg|laden).*|{_CONTROL}?(?:c|ch|cha|lad){_CONTROL}?",
    _REST: "r|p|rest(?:ing)?|pau(?:se)?|idle|ocv|wait|off|relax.*|standby",
}


def signed_by_mode(sheet: Sheet, table: Table, label: str, options: ReadOptions) -> tuple[Floats, str] | None:
    """The current with positive charging, and a note; None if it has a sign of its own, or no mode tells."""
    current = table.numbers(label, allow_blank=True)
    if label in sheet.signed:
        return current, sheet.signed[label]
    floor = _NOISE * np.fmax.reduce(current)
    if sheet.load_with_texts is None or not floor > 0 or np.fmin.reduce(current) < -floor:
        return None
    for mode in text_columns(sheet, "mode", options):
        texts = texts_of(sheet, table, mode)
        words, of_row = np.unique(texts, return_inverse=True)
        direction = np.array([_direction(str(word)) for word in words], np.int8)[of_row]
        discharging = direction == _DISCHARGE
        if not discharging.any() and (current[direction != _CHARGE] > floor).any():
            if "mode" in options.columns:
                raise InputError(f"{table.name}: {mode!r} does not say when the cell discharges; use C, D and R")
            continue
        if np.nansum(current[discharging]) < 0:  # signed, with a discharge much weaker than the charge
            return None
        # The row that closes a step or a test may have a mode of its own, and still the step's current.
        unknown = (direction == _UNKNOWN) & (current > floor)
        if (unsettled := unknown & np.append(True, direction[:-1] == _UNKNOWN)).any():
            row = int(unsettled.argmax())
            raise InputError(
                f"{table.where(row)}: the current has no sign, and {mode!r} is {str(texts[row])!r}, "
                "neither charge nor discharge; export a signed current"
            )
        discharging[1:] |= ((direction == _UNKNOWN) | (direction == _REST))[1:] & discharging[:-1]
        note = f"the current has no sign; by {mode!r}, {discharging.sum()} row(s) discharge and were made negative"
        signed = np.where(discharging, 0.0 - np.abs(current), current)
        return signed, note if discharging.any() else f"positive current charges, as {mode!r} says"
    return None


def _direction(word: str) -> int:
    return next((sign for sign, words in _WORDS.items() if re.fullmatch(words, squash(word))), _UNKNOWN)
