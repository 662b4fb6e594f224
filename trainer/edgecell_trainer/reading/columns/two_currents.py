"""Charge and discharge current in a column each, as solar inverters log them, joined into one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.labels import ROLES, meaning, one_way_current, squash, unit_in
from edgecell_trainer.reading.columns.devices import asks_for
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table

_NET = "Current"
_NOISE = 0.02  # of the peak current


@dataclass(frozen=True)
class _Pair:
    labels: tuple[str, str]  # of the charge, and of the discharge
    scale: float  # from the unit of the discharge to that of the charge
    held: bool  # each is reported on its own rows, and stands until its next


def with_net_current(sheet: Sheet, wanted: HeaderTest) -> Sheet:
    """The sheet with one more column, the charge less the discharge, if it has those two and no other current."""
    if not asks_for(wanted, _NET) or any(meaning(label, "current") for label in sheet.labels):
        return sheet
    ways = {label: one_way_current(label) for label in sheet.labels}
    charging, discharging = ([label for label in ways if ways[label] == way] for way in (1, -1))
    if len(charging) != 1 or len(discharging) != 1:
        return sheet
    labels = charging[0], discharging[0]
    units = [unit_in(label, "current") or sheet.units.get(label, "") for label in labels]
    first, second = (ROLES["current"].units.get(squash(unit)) for unit in units)
    pair = _Pair(labels, second.scale / first.scale if first and second else 1.0, sheet.format.endswith("long form"))
    return replace(
        sheet,
        labels=(*sheet.labels, _NET),
        load=partial(_load, pair, sheet.load),
        load_with_texts=sheet.load_with_texts and partial(_load, pair, sheet.load_with_texts),
        load_start=sheet.load_start and partial(_load, pair, sheet.load_start),
        units={**sheet.units, _NET: units[0] or units[1]},
        units_in_cells=sheet.units_in_cells | ({_NET} if sheet.units_in_cells >= {*labels} else set()),
        signed={_NET: f"the current is {labels[0]!r} less {labels[1]!r}"},
    )


def _load(pair: _Pair, load: Callable[..., Table], labels: Sequence[str], *texts: Sequence[str]) -> Table:
    if not any(_NET in each for each in (labels, *texts)):
        table = load(labels, *texts)
        if len(left_out := [label for label in pair.labels if label not in labels]) != 1:
            return table
        lost = f"warning: {left_out[0]!r} is left out; without --column current, both directions are read"
        return replace(table, notes=(*table.notes, lost))
    numbers = dict.fromkeys([*(label for label in labels if label != _NET), *pair.labels])
    table = load(list(numbers), *([label for label in each if label != _NET] for each in texts))
    charge, discharge = (_size(table[label], held=pair.held) for label in pair.labels)
    discharge = discharge * pair.scale
    net = _filled(charge, discharge) - _filled(discharge, charge)
    both = np.minimum(charge, discharge) > _NOISE * np.fmax.reduce(np.fmax(charge, discharge))
    doubt = (
        f"warning: {pair.labels[0]!r} and {pair.labels[1]!r} both flow on most rows; "
        "if they are limits or settings, name the current with --column"
    )
    faults = [table.faults[label] for label in pair.labels if label in table.faults]
    return replace(
        table,
        columns={label: net if label == _NET else table[label] for label in labels},
        texts={**table.texts, **({_NET: net.astype(str)} if any(_NET in each for each in texts) else {})},
        faults={**table.faults, **({_NET: faults[0]} if faults else {})},
        notes=(*table.notes, *[doubt] * (2 * int(both.sum()) > len(both))),
    )


def _size(values: Floats, *, held: bool) -> Floats:
    """Positive, whichever sign the logger gives this direction."""
    if held:
        values = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
    return 0.0 - values if np.nansum(values) < 0 else values


def _filled(own: Floats, other: Floats) -> Floats:
    """A blank is no current while the other flows. Beside a 0 it is a missed reading, if this column writes zeros."""
    idle = np.abs(other) > 0 if (own == 0).any() else ~np.isnan(other)
    return np.where(np.isnan(own) & idle, 0.0, own)
