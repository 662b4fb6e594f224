"""From a file's sheets to `Log`s."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Unpack

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.labels import meaning
from edgecell_runtime.log import Log
from edgecell_trainer.reading.checks.batteries import BATTERIES_OFF, split_batteries
from edgecell_trainer.reading.checks.blanks import check_readings, with_a_time
from edgecell_trainer.reading.checks.checking import Source, checked_log, probes_of
from edgecell_trainer.reading.checks.hints import UNITS_OFF, UnitError, with_hints
from edgecell_trainer.reading.checks.slots import CELLS_OFF, doubts_by_total, live_slots, total_columns
from edgecell_trainer.reading.checks.witnesses import doubts_by_power, power_columns
from edgecell_trainer.reading.clock import load_with_time
from edgecell_trainer.reading.columns.roles import Column, assign_roles, count_required, text_columns
from edgecell_trainer.reading.columns.vendors import MACCOR, Vendor, recognise_vendor
from edgecell_trainer.reading.options import OptionKeywords, ReadOptions
from edgecell_trainer.reading.quantities.modes import signed_by_mode
from edgecell_trainer.reading.quantities.sign import Evidence, step_evidence
from edgecell_trainer.reading.sources import open_sheets
from edgecell_trainer.reading.table import Sheet, Table, joined, listing
from edgecell_trainer.reading.time.timeline import end_to_end, forwards, in_order, split_runs


def read_log(path: PathLike, *, options: ReadOptions | None = None, **keywords: Unpack[OptionKeywords]) -> Log:
    """Read a log, in SI units and with positive current charging. `Log.notes` says what was decided.

    The keywords are the fields of `ReadOptions`, and override `options`. Of several tables it gives the first.
    """
    return _read(path, replace(options or ReadOptions(), **keywords), apart=False)[0]


def read_logs(path: PathLike, *, options: ReadOptions | None = None, **keywords: Unpack[OptionKeywords]) -> list[Log]:
    """Like `read_log`, but every run of the file that is worth fitting."""
    return _read(path, replace(options or ReadOptions(), **keywords), apart=True)


def _read(path: PathLike, options: ReadOptions, *, apart: bool) -> list[Log]:
    def read(options: ReadOptions) -> list[Log]:
        return list(islice(_logs(path, options, apart=apart), None if apart else 1))

    try:
        return [_shared(log, options.cells) for log in read(options)]
    except UnitError as error:
        raise with_hints(error, options, read) from None


def _shared(log: Log, cells: int | None) -> Log:
    """With one voltage of several cells as their mean."""
    if cells in (None, log.cells):
        return log
    if log.cells > 1:
        raise InputError(
            f"{log.name} has a voltage for each of {log.cells} cells, not one for {cells}; leave out --cells"
        )
    assert cells is not None
    return replace(log, voltage_v=log.voltage_v / cells, in_series=cells)


def _logs(path: PathLike, options: ReadOptions, *, apart: bool) -> Iterator[Log]:
    name = Path(path).name
    sheets, sha256 = open_sheets(path, partial(count_required, options))
    named = any(sheet.run for sheet in sheets)
    for sheet in _runs(sheets, options.run if named else None, name):
        source, tables = _load(sheet, options, name, sha256)
        others = [other.run for other in sheets if other is not sheet]
        notes = [f"this is run {sheet.run}; the file also holds {listing(others, 4)} (see --run)"] * bool(others)
        asked = None if named else options.run
        if len(tables) == 1:
            yield from _of_one_battery(source, next(iter(tables.values())), asked, notes, apart=apart)
            continue
        if asked is not None and asked not in tables:
            raise InputError(f"{name}: there is no run {asked!r}; choose from {listing(list(tables))}")
        source = replace(source, shared_sign=_shared_sign(source, tables))
        for battery in tables if asked is None else [asked]:
            which = f"warning: the rows are of {len(tables)} batteries, {listing(list(tables), 4)}; this is {battery!r}"
            own = [*notes, f"{which} (see --run and {BATTERIES_OFF})"]
            yield from _of_one_battery(source, tables[battery], None, own, apart=apart)


def _shared_sign(source: Source, tables: dict[str, Table]) -> Evidence | None:
    """One logger has one sign, though a battery at a steady current cannot show it."""
    if "current" not in source.roles:
        return None
    labels = source.roles["voltage"][0].label, source.roles["current"][0].label
    return next(filter(None, (step_evidence(*(table[each] for each in labels)) for table in tables.values())), None)


def _of_one_battery(source: Source, table: Table, asked: str | None, notes: list[str], *, apart: bool) -> Iterator[Log]:
    time, voltage, from_cycler = source.roles["time"][0].label, source.roles["voltage"][0].label, bool(source.vendor)
    runs, repair = split_runs(table, time), source.checks("order")
    for chosen in _choose(len(runs), asked, source.vendor, source.name, apart=apart):
        own = [*notes, *table.notes, *_note_runs(runs, chosen)]
        parts = [with_a_time(runs[at], time, own, skip=source.options.skip_blank) for at in chosen]
        parts = [in_order(each, time, voltage, own, from_cycler=from_cycler) if repair else each for each in parts]
        time_s = end_to_end([forwards(each, time, own, from_cycler=from_cycler, repair=repair) for each in parts])
        whole = joined(parts)
        yield checked_log(source, replace(whole, columns={**whole.columns, time: time_s}), own)


def _load(
    sheet: Sheet, options: ReadOptions, name: str, sha256: Future[str], dead: Sequence[str] = ()
) -> tuple[Source, dict[str, Table]]:
    """With the rows of each battery, by its name."""
    vendor = recognise_vendor(sheet)
    roles = dict(assign_roles(sheet, options, name, from_cycler=bool(vendor), dead=dead))
    others = [column.label for role, columns in roles.items() for column in columns if role != "time"]
    naming = [each for each in text_columns(sheet, "battery", options) if each not in others][:3]
    totals = [each for each in total_columns(sheet.labels, roles["voltage"]) if each not in others]
    peeked = [*naming, *power_columns(sheet.labels), *totals]
    timed = load_with_time(sheet, roles["time"][0], others, peeked, vendor, options)
    table, roles["time"] = timed.table, (timed.time,)
    voltage, currents = roles["voltage"][0], roles.get("current", ())
    if "cells" not in options.skip_checks and "voltage" not in options.columns:
        slots = [each.label for each in roles["voltage"]]
        spare = any(meaning(each, "voltage") for each in sheet.labels if each not in (*dead, *slots))
        if spare and not any(live_slots(table, roles["voltage"])):
            note = f"left out {listing(slots, 4)}, with 0 V or no reading throughout (see {CELLS_OFF})"
            return _with_notes(*_load(sheet, options, name, sha256, [*dead, *slots]), [note])
        table = replace(table, notes=(*table.notes, *doubts_by_total(timed.start, roles["voltage"])))
    needed = [each.label for each in (*currents, *roles["voltage"])]
    check_readings(sheet, table, needed, skip=options.skip_blank)
    if "units" not in options.skip_checks:
        # A Maccor export in mA and mV may rename the current's column and still call the other "Volts".
        most_v = 100 if any(each.unit_name == "mamps" for each in currents) else 1000
        if vendor is MACCOR and not voltage.unit_name and (top := np.fmax.reduce(table[voltage.label])) > most_v:
            roles["voltage"] = (Column(voltage.label, "mv"),)
            note = f"{voltage.label!r} reaches {top:g}, so it is read as mV (see --unit and {UNITS_OFF})"
            table = replace(table, notes=(*table.notes, note))
        if currents:
            table = replace(table, notes=(*table.notes, *doubts_by_power(timed.start, roles)))
    signed, sign_note = {}, ""
    if currents and (by_mode := signed_by_mode(sheet, table, currents[0].label, options)):
        signed[currents[0].label], sign_note = by_mode
    source = Source(name, sheet, vendor, roles, options, sha256, sign_note, timed.by_wall_clock)
    probes = [*dead, *(each.label for each in roles.get("temperature", ()))]
    spare = any(meaning(each, "temperature") for each in sheet.labels if each not in probes)
    why: list[str] = []
    if (
        spare
        and len(probes) > len(dead)
        and "temperature" not in options.columns
        and not probes_of(source, table, roles, why)
    ):
        return _with_notes(*_load(sheet, options, name, sha256, probes), why)
    table = replace(table, columns={**table.columns, **signed})
    batteries = split_batteries(sheet, timed.start, table, roles, naming, options) or {"": table}
    return source, {key: replace(each, texts={}) for key, each in batteries.items()}


def _with_notes(source: Source, tables: dict[str, Table], notes: list[str]) -> tuple[Source, dict[str, Table]]:
    return source, {key: replace(each, notes=(*each.notes, *notes)) for key, each in tables.items()}


def _choose(runs: int, asked: str | None, vendor: Vendor | None, name: str, *, apart: bool) -> list[list[int]]:
    """For each log to give, which of one table's runs it holds."""
    if asked is not None:
        if runs > 1 and asked in map(str, range(1, runs + 1)):
            return [[int(asked) - 1]]
        remedy = f"choose from 1 to {runs}" if runs > 1 else "it holds only one, so leave out --run"
        raise InputError(f"{name}: there is no run {asked!r}; {remedy}")
    if vendor and vendor.restarts_afresh:
        return [[runs - 1]]
    return [[at] for at in range(runs)] if apart else [list(range(runs))]


def _note_runs(runs: list[Table], chosen: list[int]) -> list[str]:
    if len(runs) == 1:
        return []
    found = f"warning: the file holds {len(runs)} runs, each with its own header and time"
    if len(chosen) > 1:
        return [f"{found}; they were joined end to end (see --run)"]
    left_out = sum(map(len, runs)) - len(runs[chosen[0]])
    return [f"{found}; this is run {chosen[0] + 1}, without the other {left_out} row(s) (see --run)"]


def _runs(sheets: list[Sheet], run: str | None, name: str) -> list[Sheet]:
    if run is None:
        return [sheet for sheet in sheets if not sheet.auxiliary] or sheets
    if found := [sheet for sheet in sheets if f".{run.lower()}." in f".{sheet.run.lower()}."]:
        return found
    raise InputError(f"{name}: there is no run {run!r}; choose from {listing([sheet.run for sheet in sheets])}")
