"""Temperatures that a cycler's workbook keeps on a sheet of their own, joined to its records."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import meaning, squash
from edgecell_runtime.formats.timestamps import is_duration, parse_durations, parse_timestamps
from edgecell_trainer.reading.table import Sheet, Table

_RECORD = re.compile("datapoint|record(?:id|index|number|no|serialnumber)?|index|rec")
_STEP_TIME = re.compile("(?:relative|step)time.*")
_PROBE = re.compile(r"(?i)(?:aux|channel|tu\d).*[(\[](?:°?c|℃)[)\]]")  # as `Auxiliary channel TU1 T(°C)`
_NOT_PROBE = re.compile(r"(?i)gap|diff|delta|/dt")
_SURROUNDINGS = re.compile(r"(?i)amb|chamber|air")

Load = Callable[[Sequence[str], Sequence[str]], Table]


def probes(main: Sheet, side: Sheet) -> dict[str, str]:
    """The side sheet's temperatures by the labels to show; none if it is another log, or cannot be joined."""
    own = [label for label in main.labels if meaning(label, "temperature") and not _SURROUNDINGS.search(label)]
    if own or any(meaning(label, "current") for label in side.labels) or not any(_keys(main, side)):
        return {}
    found = {label: label for label in side.labels if meaning(label, "temperature") and label not in main.labels}
    others = [label for label in side.labels if _PROBE.search(label) and not _NOT_PROBE.search(label)]
    return found or {f"Aux Temperature {number} (°C)": label for number, label in enumerate(others, 1)}


def with_probes(main: Sheet, load: Load, side: Sheet, load_side: Load) -> Sheet:
    found = probes(main, side)
    both = partial(_load, load, load_side, side.run, found, _keys(main, side))
    units = {**main.units, **{label: side.units[own] for label, own in found.items() if own in side.units}}
    return replace(main, labels=(*main.labels, *found), load=both, units=units, load_with_texts=both)


def _keys(main: Sheet, side: Sheet) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Pairs of labels that both have: of record numbers, and of times, best first."""
    theirs = {squash(label): label for label in side.labels}
    pairs = [(label, theirs[squash(label)]) for label in main.labels if squash(label) in theirs]
    ranks = {pair: known.rank for pair in pairs if (known := meaning(pair[0], "time"))}
    times = [pair for pair in sorted(ranks, key=ranks.__getitem__) if not _STEP_TIME.fullmatch(squash(pair[0]))]
    return [pair for pair in pairs if _RECORD.fullmatch(squash(pair[0]))], times


def _load(
    load: Load,
    load_side: Load,
    title: str,
    found: dict[str, str],
    keys: tuple[list[tuple[str, str]], list[tuple[str, str]]],
    labels: Sequence[str],
    texts: Sequence[str] = (),
) -> Table:
    asked = [label for label in labels if label in found]
    if not asked:
        return load(labels, texts)
    records, times = keys
    ours, theirs = zip(*records, *times, strict=True)
    own = [label for label in labels if label not in found] or ours[:1]
    table = load(own, [*dict.fromkeys([*(label for label in texts if label not in found), *ours])])
    side = load_side([found[label] for label in asked], theirs)
    columns = {label: np.full(len(table), np.nan) for label in asked}
    note = f"warning: the sheet {title!r} has no record numbers or times that match, so its temperature is left out"
    # A sheet with its own rate of sampling may number its records on its own too.
    for key, other in records + times if len(side) == len(table) else times + records:
        at, known = _positions(table, key), _positions(side, other)
        if at is None or known is None or not (inside := (at >= known[0]) & (at <= known[-1])).any():
            continue
        same = np.array_equal(at, known)
        for label in asked:
            values = side[found[label]]
            columns[label] = values if same else np.where(inside, np.interp(at, known, values), np.nan)
        note = f"joined the temperature on the sheet {title!r} by {key!r}"
        note += f"; it covers {inside.sum()} of {len(at)} rows" if not inside.all() else ""
        break
    columns |= table.columns
    return replace(
        table,
        columns={label: columns[label] for label in labels},
        texts={label: table.texts[label] if label in table.texts else columns[label].astype(str) for label in texts},
        faults={**table.faults, **{label: side.faults[found[label]] for label in asked if found[label] in side.faults}},
        notes=(*table.notes, note),
    )


def _positions(table: Table, label: str) -> Floats | None:
    """A column as numbers, if they rise; a step's own clock does not."""
    texts = table.texts[label]
    with suppress(InputError, ValueError):
        if is_duration(str(texts[0])):
            values = parse_durations(texts, table.where)
        elif re.search(r"\d[-/:]", texts[0]):
            values = parse_timestamps(texts, table.where).time.astype(np.int64) / 1000
        else:
            values = texts.astype(np.float64)
        if (np.diff(values) >= 0).all() and values[-1] > values[0]:
            return values
    return None
