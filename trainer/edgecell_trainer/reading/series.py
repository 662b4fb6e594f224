"""From a table of timestamps and power, or energy, to a `Series`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.labels import POWER_UNITS, SERIES_UNITS, squash
from edgecell_runtime.formats.numerals import is_numeric
from edgecell_runtime.formats.timestamps import Texts, parse_timestamps
from edgecell_runtime.predictors.series import Series
from edgecell_trainer.reading.columns.long_form import Layout, long_layout, readings, row_names, unit_column
from edgecell_trainer.reading.columns.registers import load_rows, register_columns, separates
from edgecell_trainer.reading.columns.roles import Column, count_labels, find_label, named_columns
from edgecell_trainer.reading.options import OptionKeywords, ReadOptions
from edgecell_trainer.reading.quantities import energy
from edgecell_trainer.reading.sources import open_sheets
from edgecell_trainer.reading.table import Sheet, Table, listing
from edgecell_trainer.reading.time.packed import PACKED_OFF, packed_time

# Patterns that a squashed label holds, best first.
_STAMP = "(?:timestamp|datetime|time|zeitstempel|zeit)"
_LABELS = {
    "date": ("^(?:date|datum|fecha|data)(?:[dmy]{6,8})?$", "^(?!.*time)(?:.*(?<!up)date|date.*|day)$"),
    "time": (
        f"^(?:local)?{_STAMP}(?:local)?$",
        "^(?:interval|period)?(?:start|from)(?:date)?(?:time)?(?:utc|local)?$",
        f"{_STAMP}|^(?:t|ts|dt|ds|utc|unix|epoch|uhrzeit|heure|hora|hour)s?$",
        "^(?:interval|period)?end(?:utc|local)?$",
    ),
    "power": (
        "^(?:global|total)?(?:active|real)?(?:power|load|demand)(?:in)?(?:[kmg]?w)?$",
        "^(?!.*(?:reactive|apparent|factor)).*(?:power|load|demand)",
        "energy|consumption|usage|leistung|verbrauch|^(?:[kmg]?wh?|watts?)$",
    ),
}
_SPLIT_UNIT = re.compile(r"(?i)(?<=w)[ ·*._-](?=h\b)|(?<=[\W_][kmg])[ _-](?=w[ _-]?h?\b)")  # as in "k W" and "kW·h"
_MOST_UNSTATED_KW = 100.0  # above it, a column without a unit is as likely in W
_MOST_KEYS = 24  # columns in which a register's name is looked for
_NUMBERED = re.compile("id$|channel|phase|meter|tariff")


def read_series(path: PathLike, *, options: ReadOptions | None = None, **keywords: Unpack[OptionKeywords]) -> Series:
    """Read timestamped power, or energy per interval, as kW. `Series.notes` says what was decided.

    `columns` may name the "time", "date" and "power" columns. `units` may give that of "power", and the order
    of a "date" as "dmy", "mdy" or "ymd". `run` chooses a table of the file, or a register or sensor of its rows.
    """
    options, name = replace(options or ReadOptions(), **keywords), Path(path).name
    for role in (*options.columns, *options.units):
        if role not in ("time", *SERIES_UNITS):
            raise InputError(f"a series has no quantity {role!r}; choose from time, date, power")
    sheets, sha256 = open_sheets(path, partial(_count_wanted, options), widen=False)
    named = [each for each in sheets if options.run and f".{options.run.lower()}." in f".{each.run.lower()}."]
    sheet, asked = (named[0], None) if named else (sheets[0], options.run)
    notes = [f"read {sheet.run}, one of {len(sheets)} tables (see --run)"] if len(sheets) > 1 else []
    if layout := long_layout(sheet.labels):
        options, asked = _long_options(layout, sheet, options, asked)
    when, power = _choose_columns(sheet, options, name)
    table, names = _rows_of_load(sheet, layout, when, power, asked, name, notes)
    label = str(names[0]) if layout and power == layout.value and len(names) else power
    texts = table.texts[when[0]]
    if len(when) == 2:  # the time column may be a whole timestamp, which needs no date
        clock = table.texts[when[1]]
        alone = re.search(r"\d[-/]\w+[-/]\d|\d\.\d+\.\d{4}|\d{9}", clock[0])
        texts = clock if alone else np.char.add(np.char.add(texts, " "), clock)
    order = squash(options.units["date"]) if "date" in options.units else None
    if "packed-time" not in options.skip_checks:
        texts = _unpacked(texts, when[-1], name, notes)
    stamps = parse_timestamps(texts, table.where, order=order)

    notes += [*table.notes, *filter(None, [stamps.note])]
    if stamps.utc_offset_s is not None and not stamps.utc_offset_s.any():
        notes.append("times are in UTC, so days and zones are too")
    values = table.numbers(power, allow_blank=True)
    if np.isnan(values).all():
        raise InputError(f"{name}: {power!r} is blank throughout; choose another with --column power=NAME")
    unit = _unit(sheet, table, power, label, options, notes)
    scale = 1e-6 if unit.startswith("mW") else POWER_UNITS[squash(unit)]
    values = values / (1 / scale) if scale < 1 else values * scale
    time, time_s, repeats = stamps.time, energy.elapsed_s(stamps), len(values) - len(np.unique(stamps.time))
    _refuse_several_totals(values, names, time_s, name)
    is_energy, crowded = squash(unit).endswith("h"), 4 * repeats > len(time) > energy.LEAST_REGISTER_ROWS
    may_be_total = is_energy and "running-total" not in options.skip_checks
    if may_be_total and (rows := energy.rows_of_total(values, time_s)) is not None:
        notes.append("energy keeps rising, so it is read as a meter's running total (see --skip-check running-total)")
        stamps, values = energy.from_total(values, stamps, rows, name, notes)
        return Series(stamps.time, values, stamps.utc_offset_s, name, sha256.result(), tuple(notes), from_total=True)
    if is_energy:
        values = energy.mean_power_kw(values, time_s, name, notes, crowded=crowded)
    if re.search("(?:^|interval|period|hour)end|end(?:ing)?$", squash(when[-1])):
        time = time - np.rint(1000 * energy.intervals_s(time_s, name)).astype("timedelta64[ms]")
        notes.append(f"{when[-1]!r} is taken as the end of each interval")
    if repeats:
        cause = "" if crowded else ", as when clocks go back"
        notes.append(f"{'warning: ' * crowded}{repeats} row(s) repeat a time{cause}; readings at one time are averaged")
    return Series(time, values, stamps.utc_offset_s, name, sha256.result(), tuple(notes))


def _unpacked(texts: Texts, label: str, name: str, notes: list[str]) -> Texts:
    """Packed digits as ISO dates, since they would pass for a Unix time."""
    if not np.char.isdigit(texts).all():
        return texts
    with suppress(InputError):
        if not parse_timestamps(texts[[0, -1]], str).note:  # they start with a year of four digits
            return texts
    if not (packed := packed_time(texts.astype(np.float64), Column(label, ""), name, notes)):
        return texts
    if packed.local_s is None:
        raise InputError(
            f"{name}: {label!r} has packed digits, {packed.form}, with no year; "
            f"write it as 2024-01-31 13:00, or give {PACKED_OFF}"
        )
    return np.rint(1000 * (packed.local_s + packed.time_s)).astype(np.int64).astype("datetime64[ms]").astype(np.str_)


def _long_options(
    layout: Layout, sheet: Sheet, options: ReadOptions, run: str | None
) -> tuple[ReadOptions, str | None]:
    """Where each sensor has its own rows, a sensor may be named as if it were a column."""
    columns = dict(options.columns)
    named = named_columns(options, "power")
    if len(named) == 1 and not count_labels(named, sheet.labels):
        run, columns["power"] = named[0], layout.value
    if _matching("power", sheet.labels) in ([], [layout.value]):
        columns.setdefault("power", layout.value)
    if not _matching("date", sheet.labels) and not _matching("time", sheet.labels) and "date" not in columns:
        columns.setdefault("time", layout.time)
    return replace(options, columns=columns), run


def _rows_of_load(
    sheet: Sheet, layout: Layout | None, when: list[str], power: str, asked: str | None, name: str, notes: list[str]
) -> tuple[Table, Texts]:
    """The rows of one series; and the register or sensor of each, if the file has them."""
    if sheet.load_with_texts is None:
        raise InputError(f"{name}: a series is read from text; save it as CSV")
    sensors = list(layout.names) if layout and power == layout.value else []
    keys = [key for key in sensors or register_columns(sheet.labels) if key not in (power, *when)]
    units = list(filter(None, [unit_column(sheet.labels)]))
    table = sheet.load_with_texts([power], [*when, *keys, *units, *[power] * bool(keys)])
    times = _moments(table, when)
    if not keys and asked is None and 4 * len(np.unique(times)) > 3 * len(table):
        return _readings(table, when[0], power), np.empty(0, np.str_)
    if not keys or not (sensors or asked or len(np.unique(row_names(table, keys))) > 1):
        others = [label for label in sheet.labels if label not in (power, *when)][:_MOST_KEYS]
        table = sheet.load_with_texts([power], [*when, *others, *(set(units) - set(others)), power])
        words = [each for each in others if not is_numeric(table.texts[each][0]) or _NUMBERED.search(squash(each))]
        keys = [each for each in words if separates(table.texts[each], times)][:1]
    if not keys and asked is not None:
        raise InputError(f"{name}: there is no table or register {asked!r}; leave out --run, or check its name")
    if not keys:
        return _readings(table, when[0], power), np.empty(0, np.str_)
    names = row_names(table, keys)
    rows = load_rows(names, times, asked, name, notes, tariffs=not sensors)
    table = replace(table.select(rows), faults=readings(table, power, rows)[1])
    table = _readings(table, when[0], power)
    return table, row_names(table, keys) if len(np.unique(names[rows])) > 1 else np.full(len(table), names[rows][0])


def _refuse_several_totals(values: Floats, names: Texts, time_s: Floats, name: str) -> None:
    """Registers that take turns, each with a running total of its own."""
    kinds, order = np.unique(names).tolist(), np.argsort(time_s, kind="stable")
    if len(kinds) < 2 or energy.rows_of_total(values[order], time_s[order]) is not None:
        return
    if all(energy.rows_of_total(values[names == kind], time_s[names == kind]) is not None for kind in kinds):
        raise InputError(f"{name}: {listing(kinds)} each keep a total; add them up, or choose one with --run NAME")


def _moments(table: Table, when: list[str]) -> Texts:
    return table.texts[when[0]] if len(when) == 1 else np.char.add(table.texts[when[0]], table.texts[when[1]])


def _matching(role: str, labels: Sequence[str]) -> list[str]:
    ranked = ([label for label in labels if re.search(pattern, squash(label))] for pattern in _LABELS[role])
    return next(filter(None, ranked), [])


def _count_wanted(options: ReadOptions, labels: Sequence[str]) -> int:
    """How many different labels these have for a time and a power. A title that mentions both has one."""
    found = [
        [label for label in labels if count_labels(named_columns(options, role), [label])] or _matching(role, labels)
        for role in _LABELS
    ]
    return min(len({some[0] for some in found if some}), 2) if len(labels) > 1 else 0


def _choose_columns(sheet: Sheet, options: ReadOptions, name: str) -> tuple[list[str], str]:
    """The one or two columns that say when, and that of power."""
    found = {role: [find_label(each, sheet.labels, name) for each in named_columns(options, role)] for role in _LABELS}
    for role in _LABELS:
        free = [label for label in sheet.labels if not any(label in some for some in found.values())]
        found[role] = found[role] or _matching(role, free)
        if role == "time" and not found["time"] + found["date"] and sheet.labels[0] == "":
            found[role] = [""]  # pandas leaves an index unnamed
        if role == "power" and not found[role]:
            amounts = [label for label in free if squash(label) in ("volume", "value")]
            found[role] = [label for label in free if _unit_in(label)] or amounts or free
        if len(found[role]) > 1:
            raise InputError(
                f"{name}: {role} could be any of {listing(found[role])}; choose one with --column {role}=NAME"
            )
        if role != "date" and not found[role] and (role == "power" or not found["date"]):
            raise InputError(
                f"{name}: no {role} column among {listing(sheet.labels)}; name it with --column {role}=NAME"
            )
    return found["date"] + found["time"], found["power"][0]


def _readings(table: Table, when: str, power: str) -> Table:
    """The table without rows that have neither a time nor a reading."""
    kept = (table.texts[when] != "") | ~np.isnan(table[power])
    return table if kept.all() or not kept.any() else table.select(kept)


def _unit_in(label: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", _SPLIT_UNIT.sub("", label))
    stated = [word for word in words if word.lower() in POWER_UNITS]
    joined = re.search(r"(?i)(?:power|load|demand|energy|usage|consumption)([kmg]?wh?)$", label)
    return stated[-1] if stated else joined[1] if joined else None


def _unit(sheet: Sheet, table: Table, power: str, label: str, options: ReadOptions, notes: list[str]) -> str:
    beside = table.texts.get(unit_column(sheet.labels) or "")
    stated = [] if beside is None else [str(each) for each in np.unique(beside[~np.isnan(table[power])]) if each]
    if len(stated) > 1 and any(map(_unit_in, stated)):
        raise InputError(f"{table.name}: the rows are in several units, {listing(stated)}; export them in one")
    below = sheet.units.get(power, "") or "".join(stated[:1]) * (label != power or not _unit_in(power))
    if power in sheet.units_in_cells:
        if not _unit_in(below):
            raise InputError(f"{table.name}: the values of {label!r} are in {below}, no unit of power; see --column")
        options = replace(options, units={"power": below})
    stating = (options.units.get("power", ""), *([label, below] if label == power else [below, label]))
    if unit := next(filter(None, map(_unit_in, stating)), None):
        if unit.startswith("mw"):
            notes.append(f"{unit!r} is read as mega; for milli, give --unit power=mW{unit[2:]}")
        return unit
    unusual = below or re.search(r"(?i)[/(\[]|energy", label) or label != power or squash(label) == "volume"
    if unusual or np.nanmedian(np.abs(table[power])) > _MOST_UNSTATED_KW:
        raise InputError(f"{table.name}: {label!r} has no known unit; give it, such as --unit power=W, kW or kWh")
    notes.append(f"{label!r} has no unit; assumed kW (see --unit)")
    return "kW"
