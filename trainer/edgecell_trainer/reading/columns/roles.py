"""Choose the column for each quantity of a log, and its unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import (
    REQUIRED,
    ROLES,
    TEXT_ROLES,
    best_labels,
    meaning,
    squash,
    text_rank,
    unit_in,
    without_qualifier,
)
from edgecell_trainer.reading.options import ReadOptions
from edgecell_trainer.reading.table import Sheet, listing

_CHANNEL = re.compile(r"[(\[]?([a-wyz]{1,8})[ _]?\d{1,3}[)\]]?", re.IGNORECASE)  # not x10, which is a scale
_OF_THE_CURRENT = ("current", "charged", "discharged", "net_charge")  # a counter is checked against the current


@dataclass(frozen=True)
class Column:
    label: str
    unit_name: str  # a key of its role's units; empty if none is stated


Roles = Mapping[str, tuple[Column, ...]]


def find_label(wanted: str, labels: Sequence[str], name: str) -> str:
    """The label that a user means, whatever its case and spacing, or by its number from 1."""
    found = _same(wanted, labels) or _numbered(wanted, labels)
    if not found:
        raise InputError(f"{name}: there is no column {wanted!r}; choose from {listing(labels)}")
    if len(found) > 1:
        raise InputError(
            f"{name}: {wanted!r} could be any of the columns {_with_numbers(found, labels)}; give its number"
        )
    return found[0]


def count_labels(wanted: Sequence[str], labels: Sequence[str]) -> int:
    return sum(bool(_same(label, labels) or _numbered(label, labels)) for label in wanted)


def count_required(options: ReadOptions, labels: Sequence[str]) -> int:
    """How many of time, voltage and current these labels have."""
    return sum(
        count_labels(named_columns(options, role), labels) > 0 or any(meaning(label, role) for label in labels)
        for role in REQUIRED
    )


def assign_roles(
    sheet: Sheet, options: ReadOptions, name: str, *, from_cycler: bool, dead: Sequence[str] = ()
) -> Roles:
    """The columns of each quantity that the labels have, but for the `dead`: several for the cells of a pack."""
    labels = sheet.labels
    for role in sorted({*options.columns, *options.units} - ROLES.keys() - TEXT_ROLES.keys()):
        raise InputError(f"{role!r} belongs to a load series, not a log; choose from {', '.join(ROLES)}")
    chosen = {
        role: [find_label(label, labels, name) for label in named_columns(options, role)] for role in options.columns
    }
    for role, found in chosen.items():
        if len(found) != 1 and not (found and role in ("voltage", "temperature")):
            raise InputError(f"{name}: name one column for {role}, not {len(found)}")
    for role in ROLES:
        if role in _OF_THE_CURRENT and not options.needs_current:
            chosen.pop(role, None)
            continue
        if role not in chosen:
            taken = {label for found in chosen.values() for label in found} | {*dead}
            chosen[role] = _recognise(role, labels, taken, name, from_cycler)
        if role in REQUIRED and not chosen[role]:
            other = ", or estimate without one by --method voltage" * (role == "current")
            raise InputError(
                f"{name}: no {role} column among {listing(labels)}; name it with --column {role}=NAME{other}"
            )
    return {
        role: tuple(_column(label, sheet, role, options, name) for label in found)
        for role, found in chosen.items()
        if found and role in ROLES
    }


def text_columns(sheet: Sheet, role: str, options: ReadOptions) -> list[str]:
    """The columns that may hold one of `TEXT_ROLES`, best first."""
    if named := named_columns(options, role):
        return _same(named[0], sheet.labels) or _numbered(named[0], sheet.labels)
    ranks = {label: rank for label in sheet.labels if (rank := text_rank(label, role)) is not None}
    return sorted(ranks, key=ranks.__getitem__)


def named_columns(options: ReadOptions, role: str) -> Sequence[str]:
    named = options.columns.get(role, ())
    return [named] if isinstance(named, str) else named


def _same(wanted: str, labels: Sequence[str]) -> list[str]:
    exact = [label for label in labels if label.rstrip() == wanted.strip()]
    return exact or [label for label in labels if squash(label) == squash(wanted) != ""]


def _numbered(wanted: str, labels: Sequence[str]) -> list[str]:
    return [label for number, label in enumerate(labels, 1) if str(number) == wanted.strip().lstrip("#")]


def _with_numbers(some: Sequence[str], labels: Sequence[str]) -> str:
    return ", ".join(f"{label.rstrip()[:40]!r} (column {labels.index(label) + 1})" for label in some[:12])


def _recognise(role: str, labels: Sequence[str], taken: set[str], name: str, from_cycler: bool) -> list[str]:
    cells = sorted(best_labels(role, [label for label in labels if label not in taken], from_cycler=from_cycler))
    found = [label for _, label in cells]
    if role == "voltage" and not found and "erpm" in map(squash, labels):  # a VESC's input is its battery
        return [label for label in labels if squash(label) in ("inputvoltage", "vin")][:1]
    if len(dict(cells)) == len(cells) or (role == "temperature" and len({*map(squash, found)}) == len(found)):
        return found
    if role in (*REQUIRED, "temperature"):
        raise InputError(
            f"{name}: {role} could be any of {_with_numbers(found, labels)}; "
            f"choose with --column {role}=NAME, or by its number"
        )
    return []


def _names_channel(below: str, label: str, role: str) -> bool:
    """Whether a row of units has the channel's name here, as Digatron's has `[T1]` under `LogTemp001`."""
    units, found = ROLES[role].units, _CHANNEL.fullmatch(below)
    usual = next(iter(units.values()))
    return squash(below) == squash(label) or bool(found and units.get(found[1].lower(), usual) == usual)


def _column(label: str, sheet: Sheet, role: str, options: ReadOptions, name: str) -> Column:
    unit_below = sheet.units.get(label, "")
    if label in sheet.units_in_cells:
        if squash(unit_below) in ROLES[role].units:
            return Column(label, squash(unit_below))
        if role in (*REQUIRED, "temperature"):
            raise InputError(f"{name}: the values of {label!r} are in {unit_below}, no unit of {role}; see --column")
    unit = squash(options.units[role]) if role in options.units else unit_in(label, role)
    if not unit and squash(unit_below) in ROLES[role].units:
        unit = squash(unit_below)
    marked = squash(unit_below) and not _names_channel(unit_below, label, role)
    marked = marked or bool(re.search(r"[/(\[](?![?\ufffd]+[)\]])", without_qualifier(label)))
    if not unit and marked and role in ("voltage", "current", "temperature"):  # a time may yet be settled by dates
        raise InputError(
            f"{name}: the unit of {f'{label} {unit_below}'.strip()!r} is not a known unit of {role}; "
            f"give it with --unit {role}=UNIT"
        )
    return Column(label, unit or "")
