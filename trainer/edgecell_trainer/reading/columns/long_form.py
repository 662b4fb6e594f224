"""Telemetry with each quantity on its own rows, as Home Assistant and InfluxDB export it, turned into columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import POWER_UNITS, ROLES, meaning, squash
from edgecell_runtime.formats.numerals import is_numeric, parse_number
from edgecell_runtime.formats.timestamps import Texts, is_duration, parse_durations, parse_timestamps
from edgecell_trainer.reading.columns.cell_units import SAMPLE_ROWS, CellUnit, cell_unit
from edgecell_trainer.reading.columns.devices import asks_for, without_device
from edgecell_trainer.reading.columns.in_memory import LONGEST_TEXT, START_ROWS, numbers_of
from edgecell_trainer.reading.limits import check_columns, check_unpacked
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table, distinct, listing

# Patterns of a whole squashed label. The parts of a name come in this order: the device, then its quantity.
_NAMES = (
    "(?:entity|statistic|sensor|item|series)(?:id|name)?|topic|name",
    "measurement|(?:field|metric|signal|parameter|variable|quantity|tag|channel|point)(?:name)?|key|pid",
)
_VALUES = ("value|val|reading|payload|wert", "state|mean")
_STAMPS = "last(?:changed|updated|reported)(?:ts)?|ts|start(?:ts)?|(?:created|recorded|received)(?:at)?"
_UNIT = "units?|unitofmeasure(?:ment)?|uom|einheit"
_OF_THE_QUERY = "result|table|start|stop|id|index|"  # columns that say nothing of a row's source
_MOST_COLUMNS = 24
_ELECTRICAL_UNITS = {*ROLES["voltage"].units, *ROLES["current"].units, *POWER_UNITS}


@dataclass(frozen=True)
class Layout:
    time: str
    names: tuple[str, ...]
    value: str


@dataclass(frozen=True)
class _Rows:
    """The file's rows, and where each goes."""

    table: Table
    layout: Layout
    time: str  # the label that it is shown under
    names: dict[str, str]  # by label, as the file has them
    quantity: Ints  # of each row, as a place in `names`
    moment: Ints  # of each row, as a row of the sheet
    first: Ints  # of each moment, a row of the file
    notes: tuple[str, ...]
    cell_units: dict[str, CellUnit]  # by label


def _matching(pattern: str, labels: Sequence[str]) -> list[str]:
    return [label for label in labels if re.fullmatch(pattern, squash(label))]


def unit_column(labels: Sequence[str]) -> str | None:
    return next(iter(_matching(_UNIT, labels)), None)


def long_layout(labels: Sequence[str]) -> Layout | None:
    """The columns of a table that has one value to a row, if the labels show it to be one."""
    if len(labels) > _MOST_COLUMNS or any(meaning(each, role) for each in labels for role in ("voltage", "current")):
        return None
    names = [label for pattern in _NAMES for label in _matching(pattern, labels)]
    names.sort(key=lambda label: squash(label) != "measurement")
    values = [label for pattern in _VALUES for label in _matching(pattern, labels)]
    ranks = {label: known.rank for label in labels if (known := meaning(label, "time"))}
    times = sorted(ranks, key=ranks.__getitem__) or _matching(_STAMPS, labels)
    return Layout(times[0], tuple(names), values[0]) if names and values and times else None


def row_names(table: Table, labels: Sequence[str]) -> Texts:
    """Each row's name, from the columns that tell rows apart; or from the last, if none does."""
    parts = [table.texts[label] for label in labels]
    names, *others = [part for part in parts if (part != part[0]).any()] or parts[-1:]
    for part in others:
        names = np.char.add(np.char.add(names, " "), part)
    return names


def readings(table: Table, label: str, rows: Bools) -> tuple[Floats, dict[str, str]]:
    """Some rows of a column that was loaded as text too, and their first fault. Other rows may well hold words."""
    values = table[label]
    for row in np.flatnonzero(rows & np.isnan(values)):
        text = str(table.texts[label][row])
        if is_numeric(text) or parse_number(text, ".") is None:
            place = table.place(int(row))
            return values[rows], {label: f"{place}: {label!r} is {text[:40]!r}, not a number"}
    return values[rows], {}


def widened(sheet: Sheet, wanted: HeaderTest) -> Sheet:
    """The sheet with a column for each quantity and a row for each time, if it is in long form."""
    layout = long_layout(sheet.labels)
    if not layout or not sheet.load_with_texts or asks_for(wanted, layout.value):
        return sheet
    unit = unit_column(sheet.labels)
    known = {layout.time, layout.value, unit, *layout.names, *_matching(f"{_OF_THE_QUERY}|{_STAMPS}", sheet.labels)}
    others = [label for label in sheet.labels if label not in known]
    days = [label for label in others if squash(label) in ("date", "datum")][:1]
    # InfluxDB's tags follow its `_field`, and tell one battery from another.
    tags = [label for label in others if "_field" in layout.names or re.search("(?i)device|host|source", label)]
    texts = [layout.time, layout.value, *layout.names, *days, *tags, *filter(None, [unit])]
    table = sheet.load_with_texts([layout.value], list(dict.fromkeys(texts)))
    if days and ":" not in table.texts[days[0]][0] and is_duration(str(table.texts[layout.time][0])):
        stamps = np.char.add(np.char.add(table.texts[days[0]], " "), table.texts[layout.time])
        table = replace(table, texts={**table.texts, layout.time: stamps})
    parts = [*tags, *layout.names]
    found, firsts, quantity = np.unique(row_names(table, parts), return_index=True, return_inverse=True)
    check_columns(len(found), table.name)
    names = [str(name) for name in found]
    written_units = table.texts[unit] if unit else None
    if not unit and (named := _named_by_unit(table.select(firsts), parts)):
        plain, own_units = named
        names = [name if asks_for(wanted, name) else other for name, other in zip(names, plain, strict=True)]
        written_units = own_units[quantity]
    short, notes = without_device([name.replace("/", " ") for name in names], wanted)  # a slash would mark a unit
    time = layout.time if meaning(layout.time, "time") or asks_for(wanted, layout.time) else "timestamp"
    labels = distinct([time, *short])
    if wanted(labels) < wanted(sheet.labels):
        return sheet
    _, first, moment = np.unique(_instants(table, layout.time), return_index=True, return_inverse=True)
    notes = (f"each quantity has its own rows, named in {listing(layout.names)}; they were put in time order", *notes)
    formatted = layout.value in {*table.faults, *sheet.units_in_cells}
    in_cells = _cell_units(table.texts[layout.value], labels[1:], quantity) if formatted else {}
    by_label = dict(zip(labels[1:], names, strict=True))
    rows = _Rows(table, layout, time, by_label, quantity, moment, first, notes, in_cells)
    units = {time: sheet.units.get(layout.time, "")} | ({} if written_units is None else _units(rows, written_units))
    units |= {label: each.name for label, each in in_cells.items()}
    load, start = partial(_load, rows, units, None), partial(_load, rows, units, START_ROWS)
    kind = f"{sheet.format} in long form"
    stated = {label: unit for label, unit in units.items() if "|" not in unit}
    wide = Sheet(labels, load, sheet.run, units=stated, load_with_texts=load, format=kind, load_start=start)
    return replace(wide, units_in_cells=frozenset(in_cells))


def _named_by_unit(firsts: Table, parts: Sequence[str]) -> tuple[list[str], Texts] | None:
    """Home Assistant files each sensor in InfluxDB under its unit. From a row of each, their names and those units."""
    for part in _matching("measurement|name", parts):
        units, others = firsts.texts[part], [other for other in parts if other != part]
        if not others or _ELECTRICAL_UNITS.isdisjoint(map(squash, units.tolist())):
            continue
        names = [name.removesuffix(" value") for name in row_names(firsts, others).tolist()]
        if len(set(names)) == len(names):  # a sensor without a unit is filed under "state", or under its own id
            return names, np.array(["" if re.fullmatch(r"state|\w+\.\w+", each) else each for each in units.tolist()])
    return None


def _cell_units(values: Texts, labels: Sequence[str], quantity: Ints) -> dict[str, CellUnit]:
    order = np.argsort(quantity, kind="stable")
    own = np.split(order, np.flatnonzero(np.diff(quantity[order])) + 1)
    found = (cell_unit(label, values[rows[:SAMPLE_ROWS]].tolist()) for label, rows in zip(labels, own, strict=True))
    return {label: unit for label, unit in zip(labels, found, strict=True) if unit}


def _units(rows: _Rows, written: Texts) -> dict[str, str]:
    """A quantity whose unit changes gets them all, apart by bars."""
    kinds, kind = np.unique(written, return_inverse=True)
    labels = list(rows.names)
    units: dict[str, list[str]] = {}
    for pair in np.unique((rows.quantity * len(kinds) + kind)[written != ""]):
        units.setdefault(labels[pair // len(kinds)], []).append(str(kinds[pair % len(kinds)]))
    return {label: "|".join(found) for label, found in units.items()}


def _instants(table: Table, label: str) -> Floats:
    """Numbers that put the rows in order."""
    texts = table.texts[label]
    try:
        return np.char.replace(texts, ",", ".").astype(np.float64)
    except ValueError:
        if is_duration(str(texts[0])):
            return parse_durations(texts, table.where)
    try:
        stamps = parse_timestamps(texts, table.where)
    except InputError as error:
        if "day or the month first" not in str(error):
            raise
        # The order that spans less time. Any other leaves gaps of weeks, which the clock then asks about.
        either = (parse_timestamps(texts, table.where, order=order) for order in ("dmy", "mdy"))
        stamps = min(either, key=lambda each: int(np.ptp(each.time.astype(np.int64))))
    return stamps.since_1970_ms / 1000


def _load(
    rows: _Rows, units: dict[str, str], most: int | None, labels: Sequence[str], texts: Sequence[str] = ()
) -> Table:
    table, layout = rows.table, rows.layout
    place = {label: at for at, label in enumerate(rows.names)}
    asked = [label for label in dict.fromkeys([*labels, *texts]) if label != rows.time]
    check_unpacked(8 * len(asked) * len(rows.first), table.name)
    columns, faults = {}, {}
    written = {rows.time: table.texts[layout.time][rows.first]}
    used = np.full(len(rows.first), not asked)  # moments at which only other quantities were read are left out
    for label in asked:
        own = rows.quantity == place[label]
        if label in texts:
            written[label] = np.zeros(len(rows.first), table.texts[layout.value].dtype)
            written[label][rows.moment[own]] = table.texts[layout.value][own]
        if label in labels:
            _refuse_mixed(rows, label, own, units.get(label, ""))
            values, fault = _values(rows, label, own)
            if fault:
                faults[label] = fault[layout.value]
            known = ~np.isnan(values)
            columns[label] = np.full(len(rows.first), np.nan)
            columns[label][rows.moment[own][known]] = values[known]
            used[rows.moment[own]] = True
    kept = np.flatnonzero(used)[:most]
    columns = {label: values[kept] for label, values in columns.items()}
    if rows.time in labels:
        times = (parse_number(text.replace(",", "."), ".") for text in written[rows.time][kept].tolist())
        columns[rows.time] = np.array(list(times), np.float64)
    return Table(
        {label: columns[label] for label in labels},
        table.name,
        notes=(*table.notes, *rows.notes),
        lines=None if table.lines is None else table.lines[rows.first[kept]],
        faults=faults,
        texts={label: written[label][kept] for label in texts},
    )


def _values(rows: _Rows, label: str, own: Bools) -> tuple[Floats, dict[str, str]]:
    """As `readings`, for a quantity whose cells may carry units."""
    table, column = rows.table, rows.layout.value
    if label not in rows.cell_units:
        return readings(table, column, own)
    values, wrong = numbers_of(table.texts[column][own], rows.cell_units[label])
    if wrong is None:
        return values, {}
    row = int(np.flatnonzero(own)[wrong])
    return values, {column: f"{table.place(row)}: {label!r} is {str(table.texts[column][row])[:40]!r}, not a number"}


def _refuse_mixed(rows: _Rows, label: str, own: Bools, unit: str) -> None:
    """Rows of one name that cannot be of one quantity."""
    table, name = rows.table, rows.names[label]
    if "|" in unit:
        raise InputError(f"{table.name}: the unit of {name!r} changes ({unit}); export it in one unit")
    if any(len(table.texts[part][own.argmax()]) >= LONGEST_TEXT for part in rows.layout.names):
        raise InputError(f"{table.name}: names such as {name!r} are too long to tell apart; shorten them")
    values = table[rows.layout.value][own]
    pairs = np.unique(np.column_stack([rows.moment[own], values])[~np.isnan(values)], axis=0)
    if 4 * np.count_nonzero(np.diff(pairs[:, 0]) == 0) > len(pairs):
        raise InputError(
            f"{table.name}: {name!r} often has several values at one time; export one device, or with finer times"
        )
