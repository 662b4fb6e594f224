"""A BMS logs all its cell slots, whether or not they hold a cell."""

from collections.abc import Sequence

import numpy as np

from edgecell_runtime.formats.labels import meaning
from edgecell_runtime.formats.numerals import decimal_mark, parse_number
from edgecell_trainer.reading.checks.units import converted
from edgecell_trainer.reading.columns.roles import Column, Roles
from edgecell_trainer.reading.table import Table, listing, middle

_UNUSED = (0.0, 65535.0, 65.535, -1.0)  # as BMSs fill a slot
_NOISE_V = 0.05  # of an open input
_SAMPLE_ROWS = 1000
CELLS_OFF = "--skip-check cells"


def live_slots(table: Table, cells: Sequence[Column]) -> list[bool]:
    return [_is_live(table, each, _NOISE_V if len(cells) > 1 else 0.0) for each in cells]


def _is_live(table: Table, cell: Column, noise_v: float) -> bool:
    """A sample settles it for a live one."""
    for values in (table[cell.label][:: 1 + len(table) // _SAMPLE_ROWS], table[cell.label]):
        if (np.abs(converted(values[~np.isin(values, _UNUSED)], "voltage", cell)) > noise_v).any():
            return True
    return False


def used_slots(table: Table, roles: Roles, notes: list[str]) -> Roles:
    """The roles that lose columns. A slot's own probe goes with it."""
    cells, probes = roles["voltage"], roles.get("temperature", ())
    used = live_slots(table, cells)
    if not any(used):
        found = f"no voltage on {listing([each.label for each in cells], 4)}"
        notes.append(f"warning: {found}; name another column with --column voltage=NAME, or give {CELLS_OFF}")
    if all(used) or not any(used):
        return {}
    # One before a live cell stays, so that the cells keep their numbers and the estimator flags it.
    count = len(used) - used[::-1].index(True)
    if dead := [each.label for each, live in zip(cells[:count], used, strict=False) if not live]:
        notes.append(
            f"warning: no voltage on {listing(dead, 4)}; if that is no cell, name the others with --column "
            f"(see {CELLS_OFF})"
        )
    if unused := [each.label for each in cells[count:]]:
        notes.append(f"left out {listing(unused, 4)}, with 0 V or no reading throughout, as unused (see {CELLS_OFF})")
    slotted = {"voltage": cells} | ({"temperature": probes} if len(probes) == len(cells) else {})
    return {role: columns[:count] for role, columns in slotted.items()}


def total_columns(labels: Sequence[str], cells: Sequence[Column]) -> list[str]:
    """The pack's voltage beside its cells', if only one column can be that."""
    totals = [each for each in labels if (known := meaning(each, "voltage")) and known.cell is None]
    return totals if len(cells) > 1 and len(totals) == 1 else []


def doubts_by_total(start: Table, cells: Sequence[Column]) -> list[str]:
    """Slots that are taken as unused may be cells that were not measured."""
    live = [each for each, used in zip(cells, live_slots(start, cells), strict=True) if used]
    for label in total_columns(list(start.texts), cells) if 0 < len(live) < len(cells) else ():
        texts, known = start.texts[label][:_SAMPLE_ROWS].tolist(), meaning(label, "voltage")
        mark = decimal_mark(texts) or "."
        written = np.array([parse_number(each, mark) for each in texts], float)
        total_v = middle(converted(written, "voltage", Column(label, (known and known.unit) or "")))
        sum_v = sum(middle(converted(start[each.label][:_SAMPLE_ROWS], "voltage", each)) for each in live)
        if sum_v + 0.6 * sum_v / len(live) < total_v < sum_v * (len(cells) + 1) / len(live):
            return [
                f"warning: the cells add up to {sum_v:.4g} V and {label!r} reads {total_v:.4g} V, so some are not "
                f"measured; take the pack with --column 'voltage={label}', or give {CELLS_OFF}"
            ]
    return []
