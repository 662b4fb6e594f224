"""A header that takes several lines: a label with a line break in it, or rows of devices, names and units."""

import csv
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate

from edgecell_runtime.formats.labels import ROLES, meaning
from edgecell_trainer.reading.columns.devices import asks_for, battery_among
from edgecell_trainer.reading.table import HeaderTest

_MOST_BREAKS = 1000  # in one header


def unwrapped(lines: Sequence[str]) -> list[str]:
    """Lines that a quoted field runs across are joined in the last of them, so that all keep their numbers."""
    whole = list(lines)
    for at in range(len(whole)):
        for separator in ",;\t|" if whole[at].count('"') % 2 else "":
            reader = csv.reader(whole[at : at + _MOST_BREAKS], delimiter=separator, skipinitialspace=True, strict=True)
            with suppress(csv.Error):
                if len(next(reader)) > 1 and (count := reader.line_num) > 1:
                    whole[at : at + count] = [*[""] * (count - 1), " ".join(whole[at : at + count])]
                    break
    return whole


def stacked(labels: list[str], above: list[list[str]], below: list[list[str]], wanted: HeaderTest) -> list[str]:
    """The labels, completed from the rows around them where they do not tell their columns alone."""
    width = len(labels)
    rows = [(row + [""] * width)[:width] for row in (*above, labels, *below)]
    # A merged cell has its text in its first column only.
    spread = [list(accumulate(row, _or_left)) for row in rows[: len(above)]]
    groups = [
        " ".join(filter(None, cells)) for cells in zip(*spread, *rows[len(above) + 1 :], [""] * width, strict=True)
    ]
    counts = Counter(labels)
    repeated = [at for at, label in enumerate(labels) if counts[label] > 1 and _names_quantity(label)]
    battery = battery_among([groups[at] for at in repeated])
    found = list(labels)
    for at in repeated:
        if groups[at] != battery or asks_for(wanted, f"{groups[at]} {labels[at]}"):
            found[at] = _joined([*spread, *rows[len(above) :]], at)
    for at, label in enumerate(labels):
        if at not in repeated and not asks_for(wanted, label):
            others = [row[at] for row in rows if row[at]]
            better = next((each for each in (_joined(rows, at), *others) if asks_for(wanted, each)), label)
            if wanted([*found, better]) > wanted([*found, ""]):
                found[at] = better
    return found


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _joined(rows: list[list[str]], at: int) -> str:
    return " ".join(dict.fromkeys(row[at] for row in rows if row[at]))


def _names_quantity(label: str) -> bool:
    return any(meaning(label, role) for role in ROLES)
