"""A diagnosis in the words and figures that the terminal and the reports share."""

import math
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.results import Diagnosis, Finding, Kind

ADVICE_ONLY = "This is advice, and no safety device."
TITLES: dict[Kind, str] = {
    "sense_wire": "Loose sense wire",
    "leak": "Leak",
    "high_resistance": "High resistance",
    "low_capacity": "Low capacity",
    "imbalance": "Imbalance",
}
# For each column: the finding that it bears on, its heading, and the factor and offset from the cell's figure.
_COLUMNS: dict[str, tuple[Kind | None, str, float, float]] = {
    "capacity_ah": (None, "Capacity, Ah", 1, 0),
    "capacity_share": ("low_capacity", "Size, %", 100, -100),
    "extra_resistance_ohm": ("high_resistance", "Resistance, mΩ", 1000, 0),
    "leak_a": ("leak", "Leak, mA", 1000, 0),
    "imbalance_ah": ("imbalance", "Balance, Ah", 1, 0),
}


@dataclass(frozen=True, eq=False)
class Column:
    kind: Kind | None
    heading: str
    values: Floats  # NaN where the logs cannot tell
    errors: Floats  # two sigmas
    texts: list[str]


def columns_of(found: Diagnosis) -> list[Column]:
    """Those that are known for some cell."""
    columns = []
    for name, (kind, heading, factor, offset) in _COLUMNS.items():
        values = factor * np.array([getattr(cell, name) for cell in found.cells], float) + offset
        errors = 2 * factor * np.array([getattr(cell, f"{name}_sigma") for cell in found.cells], float)
        if (known := np.isfinite(values + errors)).any():
            # The usual error decides the last digit.
            digits = min(max(-math.floor(math.log10(max(np.median(errors[known]), 1e-9) / 2)), 0), 5)
            texts = [
                f"{value:{'+' if kind else ''}z.{digits}f} ±{max(error, 10**-digits):.{digits}f}" if is_known else "?"
                for value, error, is_known in zip(values, errors, known, strict=True)
            ]
            columns.append(Column(kind, heading, values, errors, texts))
    return columns


def key_to(found: Diagnosis) -> str:
    if len(found.cells) == 1:
        return "± is two sigmas."
    return "All but the capacity are differences from the middle cell. ± is two sigmas, and ? is unknown."


def cells_of(finding: Finding) -> list[int]:
    return [finding.cell, finding.cell + 1] if finding.kind == "sense_wire" else [finding.cell]


def title_of(finding: Finding) -> str:
    where = "between cells" if finding.kind == "sense_wire" else "of cell" if finding.kind == "imbalance" else "in cell"
    return f"{TITLES[finding.kind]} {where} {' and '.join(map(str, cells_of(finding)))}"


def about_the_pack(found: Diagnosis) -> str:
    count = f"{len(found.cells)} cells" if len(found.cells) > 1 else "One voltage"
    words = f"{count} over {in_days(found.days)}."
    if found.capacity_ah is not None:
        usable = "" if found.usable_ah is None else f", and the pack can use {in_ah(found.usable_ah)}"
        words += f" {'The middle' if found.cells[1:] else 'A'} cell holds about {in_ah(found.capacity_ah)}{usable}."
    return words


def in_days(days: float) -> str:
    return f"{days:.0f} days" if days >= 2 else f"{24 * days:.1f} hours"


def in_ah(value: float) -> str:
    return f"{value:,.0f} Ah" if value >= 100 else f"{value:.3g} Ah"


def limits_of(found: Diagnosis) -> dict[str, list[str]]:
    """Lists under their titles: what the logs leave open and, for a pack with no fault, what would have shown."""
    remedies: dict[str, list[str]] = {}
    for kind, remedy in found.cannot_tell.items():
        remedies.setdefault(remedy, []).append(TITLES[kind].lower())
    unknown = [f"{', '.join(kinds).capitalize()}: {remedy}." for remedy, kinds in remedies.items()]
    is_sound = not any(each.is_fault for each in found.findings)
    least = [f"{words[0].upper()}{words[1:]}." for words in found.least_faults.values() if is_sound]
    lists = {"What the logs cannot tell, and what would": unknown, "The least faults that would have shown": least}
    return {title: items for title, items in lists.items() if items}
