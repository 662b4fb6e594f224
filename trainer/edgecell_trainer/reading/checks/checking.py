"""The one step that every format passes through: check what was read against the rest of the file.

Where the file settles a contradiction it is repaired with a note, and else it is refused with the option to give.
"""

from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.labels import EXTRAS, Unit, meaning
from edgecell_runtime.formats.notes import merged
from edgecell_runtime.log import Log
from edgecell_trainer.reading.checks.batteries import check_turns
from edgecell_trainer.reading.checks.blanks import without_blanks, without_error_codes
from edgecell_trainer.reading.checks.pace import unit_by_counter
from edgecell_trainer.reading.checks.slots import used_slots
from edgecell_trainer.reading.checks.time_unit import doubt_time_unit
from edgecell_trainer.reading.checks.units import (
    converted,
    described,
    doubt_level,
    measured,
    note_assumed_units,
    note_overridden_units,
    optional_columns,
)
from edgecell_trainer.reading.checks.unsigned import signed_by_voltage
from edgecell_trainer.reading.checks.wraps import unwrapped
from edgecell_trainer.reading.columns.roles import Column, Roles
from edgecell_trainer.reading.columns.vendors import Vendor
from edgecell_trainer.reading.options import ReadOptions
from edgecell_trainer.reading.quantities.counter import counter_agrees, counter_steps_ah
from edgecell_trainer.reading.quantities.sign import Evidence, find_evidence, is_bdf, refuse_unsigned, settle_sign
from edgecell_trainer.reading.quantities.temperature import (
    combine_sensors,
    live_probes,
    stand_in,
    temperature_in_name,
    working_sensors,
)
from edgecell_trainer.reading.table import Sheet, Table, listing, middle

_CHAMBER_ROWS = 5000


@dataclass(frozen=True)
class Source:
    """What is known of a sheet, whichever of its runs is read."""

    name: str
    sheet: Sheet
    vendor: Vendor | None
    roles: Roles
    options: ReadOptions
    sha256: Future[str]
    sign_note: str  # if a mode column has settled the sign
    by_wall_clock: bool
    shared_sign: Evidence | None = None  # what any of its batteries shows

    @property
    def named(self) -> str:
        """The name that may state a temperature: in an archive, that of the log's own file."""
        return self.sheet.member if temperature_in_name(self.sheet.member) is not None else self.name

    def checks(self, name: str) -> bool:
        return name not in self.options.skip_checks


def checked_log(source: Source, table: Table, notes: list[str]) -> Log:
    """Of a table whose time runs forwards, in seconds."""
    roles, name = dict(source.roles), source.name
    if source.checks("cells"):
        roles |= used_slots(table, roles, notes)
    has_current = "current" in roles
    needed = [column.label for role in ("current", "voltage") for column in roles.get(role, ())]
    time, skip = roles["time"][0].label, source.options.skip_blank
    table = without_blanks(table, time, needed, notes, skip=skip, has_current=has_current)
    if has_current:
        table, source = _with_true_current(source, table, notes)
    optional = optional_columns(table, roles, notes)
    time_s, voltage_v, written_a = _in_si_units(source, table, roles, optional, notes)
    mean_v = voltage_v if voltage_v.ndim == 1 else voltage_v.mean(axis=1)
    if source.checks("batteries") and has_current:  # without it, a pulsed load looks like batteries by turns
        check_turns(time_s, mean_v, written_a, name, notes)
    temperature_c, sensors = _temperature(source, table, roles, time_s, written_a, notes)
    steps_ah, resets, directed = _counter(optional, time_s, written_a)
    counted_ah = steps_ah if directed else None
    current_a = _signed(source, time_s, mean_v, written_a, counted_ah, notes) if has_current else written_a
    charge_ah = None if steps_ah is None else _charge(source, steps_ah, resets, time_s, current_a, notes)

    is_ambient = temperature_c is not None and all(meaning(each.label, "ambient_c") for each in sensors)
    extra = {role: optional[role] for role in EXTRAS if role in optional and not (is_ambient and role == "ambient_c")}
    used = {"time", "voltage", "current", *extra, *["temperature"] * bool(sensors)}
    if charge_ah is not None:
        used |= {"charged", "discharged"} if directed else {"net_charge"}
    roles["temperature"] = sensors
    columns = {role: ", ".join(described(role, each) for each in roles[role]) for role in roles if role in used}
    read = time_s, voltage_v, current_a, temperature_c, charge_ah, extra
    return Log(*read, name, source.sha256.result(), tuple(merged(notes)), _format(source), columns, is_ambient)


def _with_true_current(source: Source, table: Table, notes: list[str]) -> tuple[Table, Source]:
    """Without wraps and error codes. A current that turns out to have a sign needs none from a mode column."""
    (current,), voltage = source.roles["current"], source.roles["voltage"][0].label
    low, high = float(table[current.label].min()), float(table[current.label].max())
    if source.checks("wrap") and not source.vendor:
        written, extent = table, (low, high)
        if source.sign_note:
            written = replace(table, columns={**table.columns, current.label: np.abs(table[current.label])})
            extent = 0.0, max(high, -low)
        if (true := unwrapped(written, current, voltage, extent, notes)) is not written:
            return true, replace(source, sign_note="", shared_sign=None)
    if source.checks("codes"):
        table = without_error_codes(table, current, voltage, max(high, -low), notes)
    return table, source


def _in_si_units(
    source: Source, table: Table, roles: dict[str, tuple[Column, ...]], counters: dict[str, Floats], notes: list[str]
) -> tuple[Floats, Floats, Floats]:
    """Time, voltage and current. A unit that the counter corrects is changed in `roles`."""
    checked, given, name = source.checks("units"), source.options.units, source.name
    currents = roles.get("current")
    current_a = measured(table, "current", currents[0], checked=checked) if currents else np.zeros(len(table))
    values = {"time": table[roles["time"][0].label], "current": current_a}
    voltages_v = [measured(table, "voltage", column, checked=checked) for column in roles["voltage"]]
    values["voltage"] = voltages_v[0] if len(voltages_v) == 1 else np.column_stack(voltages_v)
    if checked:
        dated = source.by_wall_clock
        found = currents and unit_by_counter(
            values["time"], current_a, counters, roles, name, notes, given=given, by_wall_clock=dated
        )
        if found:
            role, column, factor = found
            roles[role], values[role] = (column,), Unit(factor).applied(values[role])
        if not dated and ("time" in given or not source.vendor):
            doubt_time_unit(values["time"], roles["time"][0], name, notes, given="time" in given)
        for role in ("voltage", "current") if currents else ("voltage",):
            doubt_level(role, values[role], roles[role][0], name, notes, given=role in given)
        note_overridden_units(roles, given, source.sheet.units, notes)
    note_assumed_units(roles, table, notes)
    return values["time"], values["voltage"], values["current"]


def probes_of(source: Source, table: Table, roles: Roles, notes: list[str]) -> dict[str, Floats]:
    checked = source.checks("units")
    read = {each.label: measured(table, "temperature", each, checked=checked) for each in roles.get("temperature", ())}
    if not source.checks("probes"):
        return read
    expected_c = source.options.temperature_c
    expected_c = temperature_in_name(source.named) if expected_c is None else expected_c
    if expected_c is None and read and all(meaning(label, "ambient_c") for label in read):  # a setpoint is constant
        expected_c = float(next(iter(read.values()))[0])
    for chamber in roles.get("ambient_c", ()) if expected_c is None else ():
        chamber_c = converted(table[chamber.label][:_CHAMBER_ROWS], "ambient_c", chamber)
        expected_c = middle(chamber_c) if np.ptp(chamber_c) > 0 else None  # one that is stuck too proves nothing
    return live_probes(read, expected_c, notes)


def _temperature(
    source: Source, table: Table, roles: Roles, time_s: Floats, current_a: Floats, notes: list[str]
) -> tuple[Floats | None, tuple[Column, ...]]:
    """With the columns that it came from."""
    given_c, probes = source.options.temperature_c, probes_of(source, table, roles, notes)
    absent = bool(source.vendor) or given_c is not None
    if sensors := working_sensors(probes, time_s, notes, zero_is_absent=absent, checked=source.checks("probes")):
        temperature_c = combine_sensors(sensors, len(roles["voltage"]), notes)
        notes += ["the log has its own temperature, which is used in place of the one given"] * (given_c is not None)
        return temperature_c, tuple(each for each in roles["temperature"] if each.label in sensors)
    unread = [each for each in source.sheet.labels if "temp" in each.lower()]
    if "temperature" not in roles and unread:
        notes.append(f"no temperature was read from {listing(unread)} (see --column and --unit)")
    # An auxiliary run is not held at the temperature in the file's name.
    return stand_in("" if source.sheet.auxiliary else source.named, given_c, time_s, current_a, notes), ()


def _signed(
    source: Source, time_s: Floats, voltage_v: Floats, current_a: Floats, counted_ah: Floats | None, notes: list[str]
) -> Floats:
    """With positive charging. `counted_ah` is from separate counters of charge and discharge."""
    asked, name = source.options.current_sign, source.name
    if source.sign_note:
        notes.append(source.sign_note)
        return current_a
    doubted = asked == "auto" and source.checks("unsigned")
    if doubted and not (source.vendor and -current_a.min() > current_a.max()):  # a cycler's minus is a sign
        if (signed := signed_by_voltage(time_s, voltage_v, current_a, name, notes)) is not None:
            return signed
        refuse_unsigned(time_s, current_a, counted_ah, name)
    evidence = find_evidence(time_s, voltage_v, current_a, counted_ah, source.shared_sign)
    label = source.roles["current"][0].label
    sign, note = settle_sign(evidence, current_a, label=label, asked=asked, vendor=source.vendor, name=name)
    notes.append(note)
    return current_a if sign > 0 else 0.0 - current_a  # unlike negation, that leaves no -0.0


def _format(source: Source) -> str:
    kind = source.sheet.format
    if source.vendor:
        return kind if kind.startswith(source.vendor.name) else f"{source.vendor.name} {kind}".strip()
    if any(is_bdf(each.label) for each in source.roles.get("current", ())):
        return f"BDF {kind}"
    return "plain text" if kind == "text" else kind


def _counter(found: dict[str, Floats], time_s: Floats, current_a: Floats) -> tuple[Floats | None, int, bool]:
    """The net counter's steps, its resets, and whether its direction is known apart from the current."""
    if "charged" in found and "discharged" in found:
        gained_ah, resets_in = counter_steps_ah(np.abs(found["charged"]), time_s, current_a)
        lost_ah, resets_out = counter_steps_ah(np.abs(found["discharged"]), time_s, current_a)
        return gained_ah - lost_ah, resets_in + resets_out, True
    if "net_charge" in found:
        return *counter_steps_ah(found["net_charge"], time_s, current_a), False
    return None, 0, False


def _charge(
    source: Source, steps_ah: Floats, resets: int, time_s: Floats, current_a: Floats, notes: list[str]
) -> Floats | None:
    if not source.checks("counter"):
        steps_ah = 0.0 - steps_ah if steps_ah @ current_a[1:] < 0 else steps_ah
    elif not counter_agrees(steps_ah, time_s, current_a):
        steps_ah = 0.0 - steps_ah  # a counter may count the charge taken out
        if not counter_agrees(steps_ah, time_s, current_a):
            notes.append("the charge counter disagrees with the current, and is left out (see --skip-check counter)")
            return None
    if resets:
        notes.append(f"undid {resets} reset{'s' * (resets > 1)} of the charge counter")
    charge_ah = np.zeros(len(time_s))
    np.cumsum(steps_ah, out=charge_ah[1:])
    return charge_ah
