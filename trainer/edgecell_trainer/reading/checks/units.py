"""A table's columns in SI units, and how each is described."""

from collections.abc import Mapping

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.labels import ROLES, may_be_subscript, squash, unit_in
from edgecell_trainer.reading.checks.hints import UNITS_OFF, UnitError
from edgecell_trainer.reading.columns.roles import Column, Roles
from edgecell_trainer.reading.table import Table, middle

_ASSUMED = {"time": "s", "voltage": "V", "current": "A", "temperature": "°C"}
# Without a stated unit, a typical value between these is in another one.
_PLAUSIBLE = {"voltage": (1000.0, np.inf), "temperature": (150.0, 450.0)}
# The least and the most that a log's level can be. 1,500 V is a DC system's limit, and less than a cell has in mV.
_LEVELS = {"voltage": (0.5, 1500.0), "current": (0.0, 5000.0), "temperature": (-40.0, 100.0)}
_UNITS = {"voltage": ("V", "mV", "uV"), "current": ("A", "mA", "uA"), "temperature": ("K", "degF")}
_SAMPLE_ROWS = 1000
_SYMBOLS = ("µs", "V", "mV", "µV", "A", "mA", "µA", "kA", "K", "Ah", "mAh", "µAh", "mAs", "W", "mW", "kW")
_SHOWN = {squash(symbol): symbol for symbol in (*_SYMBOLS, "L/s", "L/min", "L/h", "mL/s", "mL/min")}
_SHOWN |= {"degc": "°C", "degf": "°F"}


def described(role: str, column: Column) -> str:
    units = ROLES[role].units
    if not column.unit_name:
        return f"{column.label} ({_ASSUMED[role]}, assumed)" if role in _ASSUMED else column.label
    usual = next((name for name, unit in units.items() if unit == units.get(column.unit_name)), column.unit_name)
    unit = f"({_SHOWN.get(usual, usual)})"
    return column.label if column.label.endswith(unit) or usual == "1" else f"{column.label} {unit}"


def converted(values: Floats, role: str, column: Column) -> Floats:
    return ROLES[role].units[column.unit_name].applied(values) if column.unit_name else values


def measured(table: Table, role: str, column: Column, *, checked: bool) -> Floats:
    values = table.numbers(column.label, allow_blank=True) if role == "temperature" else table[column.label]
    if checked and not column.unit_name and role in _PLAUSIBLE:
        low, high = _PLAUSIBLE[role]
        if 2 * np.count_nonzero((values > low) & (values < high)) > np.count_nonzero(~np.isnan(values)):
            typical = float(np.nanmedian(values))
            raise UnitError(
                f"{table.name}: {column.label!r} has no unit, and {typical:g} is too much for {_ASSUMED[role]}",
                [(role, unit) for unit in _fitting(role, typical)],
            )
    return converted(values, role, column)


def note_assumed_units(roles: Roles, table: Table, notes: list[str]) -> None:
    assumed = [
        f"{role} in {unit}"
        for role, unit in _ASSUMED.items()
        if any(not (column.unit_name or np.isnan(table[column.label]).all()) for column in roles.get(role, ()))
    ]
    if assumed:
        notes.append(f"units are not stated; assumed {', '.join(assumed)} (see --unit)")
    notes += [
        f"the unit of {column.label!r} is guessed from its last letter; if it is in °C, give --unit temperature=degC"
        for column in roles.get("temperature", ())
        if may_be_subscript(column.label) and column.unit_name in ("f", "k")
    ]


def doubt_level(role: str, values: Floats, column: Column, name: str, notes: list[str], *, given: bool) -> None:
    """Of a voltage or a current. Too little is doubted only where the number as written would do in V."""
    sizes = np.abs(values[:: 1 + len(values) // _SAMPLE_ROWS].ravel())
    if not sizes.any():
        return
    level, (least, most) = middle(sizes[sizes > 0.01 * middle(sizes[sizes > 0])]), _LEVELS[role]
    scale = ROLES[role].units[column.unit_name].scale if column.unit_name else 1.0
    too_little = scale < 1 and least * scale <= level and sizes.max() < least / 5
    if level > most or too_little:
        found = f"{column.label!r} reads {level:.5g} {_ASSUMED[role]}, which is unlikely"
        units = _fitting(role, level / scale)
        if given and too_little:  # nothing else could be judged by so small a voltage
            raise UnitError(f"{name}: {found}", [(role, unit) for unit in units])
        notes.append(f"warning: {found}; give {''.join(f'--unit {role}={unit} or ' for unit in units)}{UNITS_OFF}")


def _fitting(role: str, written: float) -> list[str]:
    """The units in which a battery might read so."""
    least, most = _LEVELS[role]
    in_units = {unit: ROLES[role].units[squash(unit)].applied(np.array(written)) for unit in _UNITS[role]}
    return [unit for unit, value in in_units.items() if least <= value <= most]


def note_overridden_units(roles: Roles, given: Mapping[str, str], below: Mapping[str, str], notes: list[str]) -> None:
    for role in (each for each in given if each in roles):
        column, units = roles[role][0], ROLES[role].units
        stated = unit_in(column.label, role) or squash(below.get(column.label, ""))
        if stated in units and column.unit_name in units and units[stated] != units[column.unit_name]:
            notes.append(f"{column.label!r} is read in {given[role]} as asked, though the file states another unit")


def optional_columns(table: Table, roles: Roles, notes: list[str]) -> dict[str, Floats]:
    """The counters and extras. A log is of use without them, so a broken one is only left out."""
    found: dict[str, Floats] = {}
    for role, (column, *_) in roles.items():
        if role in _ASSUMED:
            continue
        values = converted(table[column.label], role, column)
        if role == "ambient_c":  # it stands in for nothing, so it goes without a note
            found |= {role: values} if (np.abs(values) < 100).all() else {}
        elif not np.isfinite(values).all():
            notes.append(f"{column.label!r} is left out, since some rows have no number")
        elif role == "flow_l_s" and not column.unit_name:
            notes.append(f"{column.label!r} is left out, since it has no unit (see --unit)")
        elif role in ("soc", "soc_true") and not column.unit_name and values.max() > 1.5:
            notes.append(f"{column.label!r} reaches {values.max():g}, so it is read as a percentage")
            found[role] = values / 100
        else:
            found[role] = values
    return found
