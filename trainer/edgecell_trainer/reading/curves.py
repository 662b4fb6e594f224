"""A table of OCV, or points read off a datasheet's discharge curves, as people write them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.labels import squash
from edgecell_runtime.formats.text import check_file, read_text
from edgecell_trainer.reading.columns.roles import count_labels
from edgecell_trainer.reading.sources import open_sheets
from edgecell_trainer.reading.table import Sheet, Table, listing

_MOST_BYTES = 20 << 20
_LEAST_POINTS = 4
# Over a squashed label, in the order in which a label is tried.
_ROLES = {
    "temperature": re.compile(r"temp.*|t(deg)?[cfk]?|degc"),
    "current": re.compile(r"(discharge|load)?(current.*|c?rate.*|i(ma|a)?|ma|a|amps|c)|loadm?a?"),
    "voltage": re.compile(r".*(ocv|volt|potential).*|[uve](oc|cell|bat|batt)?([um]?v)?|[um]v"),
    "soc": re.compile(r"soc.*|.*(stateofcharge|remaining|left|level).*|(charge|battery)?(%|percent.*|pct)"),
    "depth": re.compile(r".*(discharg|capacity|dod|depth|used|removed).*|m?ah|q(m?ah)?|chargem?ah"),
}
_NUMBER = r"(?<![\w.,])(-?\d*[.,]?\d+)"
_OF_A_COLUMN = re.compile(rf"(?i){_NUMBER}\s*(°\s*C|deg\s*C|℃|C|mA|A)(?![a-z])|(?<![a-z])C\s*/\s*(\d+)")
_DEVICETREE = re.compile(r"ocv-capacity-table-0\s*=([^;]*);")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Curve:
    """In the order of its depth."""

    name: str
    depth: Floats  # the charge taken from a full cell, over the nameplate
    voltage_v: Floats
    c_rate: float | None = 0.0  # the discharge current over the nameplate: 0 for OCV, None where the table does not say
    temperature_c: float = 25.0
    in_ah: bool = False  # the table gave a charge, so it shows the capacity
    notes: tuple[str, ...] = ()


def read_curves(path: PathLike, capacity_ah: float) -> list[Curve]:
    """Every curve of a file: one for each current and temperature. The nameplate settles units that it leaves open."""
    path = Path(path)
    check_file(path, _MOST_BYTES)
    if b"ocv-capacity-table" in path.read_bytes().replace(b"\0", b""):
        return [_checked(_of_devicetree(path))]
    sheet = _sheet(path)
    roles = _roles_of([f"{each} {sheet.units.get(each, '')}" for each in sheet.labels])
    places = {role: [sheet.labels[place] for place in each] for role, each in roles.items()}
    if not ({"voltage", "axis"} <= places.keys() or (len(sheet.labels) == 2 and not places)):
        raise InputError(
            f"{path.name}: a curve needs a column soc or discharged_ah, and one ocv_v or voltage_v; "
            f"it has {listing(sheet.labels)}"
        )
    table = sheet.load([label for each in places.values() for label in each] or sheet.labels)
    named = {label: f"{label} {sheet.units.get(label, '')}".strip() for label in table.columns}
    return [_checked(each) for each in _curves(table, places or _by_values(table), named, capacity_ah)]


def _sheet(path: Path) -> Sheet:
    try:
        return open_sheets(path, lambda labels: len({"voltage", "axis"} & _roles_of(labels).keys()), widen=False)[0][0]
    except InputError:  # it may have no header
        return open_sheets(path, partial(count_labels, ("1", "2")), widen=False)[0][0]


def _role_of(label: str) -> str | None:
    if _OF_A_COLUMN.search(label) and not any(_ROLES[each].fullmatch(squash(label)) for each in ("soc", "depth")):
        return "voltage"  # a column for each curve, headed by its current or its temperature
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(squash(label))), None)


def _roles_of(labels: Sequence[str]) -> dict[str, list[int]]:
    roles: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        if role := _role_of(label):
            roles.setdefault("axis" if role in ("soc", "depth") else role, []).append(place)
    return roles


def _by_values(table: Table) -> dict[str, list[str]]:
    """Of two columns without names, the voltage is the one that keeps further from zero."""
    axis, voltage = sorted(table.columns, key=lambda label: np.nanmin(table[label]) / (np.nanmax(table[label]) or 1))
    return {"axis": [axis], "voltage": [voltage]}


def _curves(
    table: Table, places: Mapping[str, list[str]], named: Mapping[str, str], capacity_ah: float
) -> Iterator[Curve]:
    axes, voltages = places["axis"], places["voltage"]
    if len(axes) != len(voltages):  # else each curve has its own pair of columns
        axes = [next((each for each in axes if "ah" in squash(named[each])), axes[0])] * len(voltages)
    for axis, voltage in zip(axes, voltages, strict=True):
        rows = np.isfinite(table.numbers(axis, allow_blank=True) + table.numbers(voltage, allow_blank=True))
        if rows.sum() < _LEAST_POINTS:
            raise InputError(f"{table.name}: {voltage!r} has {rows.sum()} points, and a curve needs {_LEAST_POINTS}")
        part, notes = table.select(rows), list(table.notes)
        voltage_v = _in_volts(part[voltage])
        depth, in_ah = _depth(part[axis], named[axis], voltage_v, capacity_ah, f"{table.name}: {axis!r}", notes)
        c_rate, temperature_c = _conditions(part, places, named, f"{named[voltage]} {named[axis]}", capacity_ah)
        rested = "oc" in squash(named[voltage]) or "open" in squash(named[voltage]) or _role_of(named[axis]) == "soc"
        conditions = np.column_stack([np.nan_to_num(c_rate, nan=-1), temperature_c])
        for (rate, warmth_c), own in _groups(conditions):
            order = np.flatnonzero(own)[np.argsort(depth[own], kind="stable")]
            known = float(rate) if rate >= 0 else 0.0 if rested else None
            name = table.name + f", {rate:.3g}C" * bool(rate > 0) + f", {warmth_c:.0f} °C" * bool(np.ptp(temperature_c))
            name += f", {voltage}" * (len(voltages) > 1 and not rate > 0)
            yield Curve(name, depth[order], voltage_v[order], known, float(warmth_c), in_ah, tuple(notes))


def _groups(conditions: Floats) -> Iterator[tuple[Floats, np.ndarray]]:
    """Rows whose currents lie within a tenth, and temperatures within four degrees, are of one curve."""
    rates, temperatures_c = conditions.T
    left = np.ones(len(conditions), bool)
    while left.any():
        first = int(left.argmax())
        own = left & np.isclose(rates, rates[first], rtol=0.1) & (np.abs(temperatures_c - temperatures_c[first]) < 4)
        left &= ~own
        yield np.median(conditions[own], axis=0), own


def _in_volts(values: Floats) -> Floats:
    """No cell or 12 V battery reaches 100 V, so the size tells the unit."""
    middle = float(np.median(values))
    return values / (1e6 if middle > 1e5 else 1e3 if middle > 100 else 1)


def _depth(
    values: Floats, label: str, voltage_v: Floats, capacity_ah: float, where: str, notes: list[str]
) -> tuple[Floats, bool]:
    text, role, top = squash(label), _role_of(label), float(np.abs(values).max())
    if not np.ptp(values):
        raise InputError(f"{where} never changes")
    sizes = {"mAh": 1000 * capacity_ah, "Ah": capacity_ah, "per cent": 100.0, "a share of 1": 1.0}
    if "ah" in text:
        allowed = ["mAh" if "mah" in text else "Ah"]
    elif role == "soc" or re.search("%|percent|pct|dod|depth", text):
        allowed = ["per cent", "a share of 1"]
    else:
        allowed = ["per cent", "a share of 1"] if top in (1, 100) else list(sizes)
    unit = min(allowed, key=lambda each: abs(np.log(top / sizes[each])))
    if not 0.4 <= top / sizes[unit] <= (1.02 if role == "soc" and "Ah" not in unit else 1.4):
        raise InputError(
            f"{where} reaches {top:g}, which as {unit} is {top / sizes[unit]:.0%} of a cell of {capacity_ah:g} Ah; "
            "check its unit and --capacity-ah"
        )
    notes += [f"{where} is read as {unit}"] * (len(allowed) > 2)
    shares = np.abs(values) / sizes[unit]
    rises = np.cov(shares, voltage_v)[0, 1] > 0
    if (role == "soc" and not rises) or (rises and re.search("discharg|dod|depth|used|removed", text)):
        raise InputError(
            f"{where} {'rises' if rises else 'falls'} with the voltage, which no cell's does; "
            "soc is the charge left, and discharged_ah the charge taken"
        )
    full = shares.max() if "Ah" in unit else 1
    return (full - shares if rises else shares), "Ah" in unit


def _conditions(
    table: Table, places: Mapping[str, list[str]], named: Mapping[str, str], heading: str, capacity_ah: float
) -> tuple[Floats, Floats]:
    """Each row's C-rate, or NaN, and its temperature: from their columns, or from the curve's heading."""
    c_rate, temperature_c = np.full(len(table), np.nan), np.full(len(table), 25.0)
    for number, unit, hours in _OF_A_COLUMN.findall(heading):
        value = float(number.replace(",", ".")) if number else 1 / max(int(hours), 1)
        if unit.lower() in ("a", "ma"):
            c_rate[:] = abs(value) / capacity_ah / (1000 if unit.lower() == "ma" else 1)
        elif len(unit) > 1 or unit == "℃" or value <= 0 or (value >= 15 and value.is_integer()):
            temperature_c[:] = value
        else:
            c_rate[:] = value
    for label in places.get("current", ())[:1]:
        text = squash(named[label])
        per_c = 1 if "rate" in text or text.endswith("c") else capacity_ah * (1000 if text.endswith("ma") else 1)
        c_rate = np.abs(_filled(table, label)) / per_c
    for label in places.get("temperature", ())[:1]:
        text, values = squash(named[label]), _filled(table, label)
        temperature_c = (values - 32) / 1.8 if text.endswith("f") else values - 273.15 * (values.min() > 200)
    return c_rate, temperature_c


def _filled(table: Table, label: str) -> Floats:
    """People write a curve's current only in its first row."""
    values = table.numbers(label, allow_blank=True)
    if np.isnan(values[0]):
        raise InputError(f"{table.where(0)}: {label!r} is blank")
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _of_devicetree(path: Path) -> Curve:
    """Zephyr lists microvolts in even steps from empty to full, and Linux pairs of microvolts and per cent."""
    found = _DEVICETREE.search(_COMMENT.sub(" ", read_text(path)))
    words = re.findall(r"[^\s<>,()\\]+", found[1]) if found else []
    if not words or not all(each.isascii() and each.isdigit() for each in words):
        raise InputError(f"{path.name}: ocv-capacity-table-0 must list its numbers; write out any macro")
    numbers = np.array(words, dtype=float)
    if len(numbers) % 2 == 0 and numbers[1::2].max() <= 100:
        depth, voltage_uv = 1 - numbers[1::2] / 100, numbers[::2]
    else:
        depth, voltage_uv = np.linspace(1, 0, len(numbers)), numbers
    order = np.argsort(depth, kind="stable")
    return Curve(path.name, depth[order], _in_volts(voltage_uv[order]))


def _checked(curve: Curve) -> Curve:
    depth, voltage_v, name = curve.depth, curve.voltage_v, curve.name
    if len(np.unique(depth)) < _LEAST_POINTS:
        raise InputError(f"{name}: a curve needs {_LEAST_POINTS} points or more, and this has {len(np.unique(depth))}")
    if (curve.c_rate or 0) > 30 or not -60 <= curve.temperature_c <= 90:
        raise InputError(
            f"{name}: no cell is discharged at {curve.c_rate or 0:.3g}C and {curve.temperature_c:g} °C; "
            "check those units and --capacity-ah"
        )
    span_v = float(voltage_v[0] - voltage_v[-1])
    if span_v < 0.005 * voltage_v.max() or voltage_v.min() <= 0:
        raise InputError(f"{name}: the voltage must be positive, and fall from full to empty")
    # A loaded cell's voltage may recover a little as it warms.
    risen_v = voltage_v - np.minimum.accumulate(voltage_v)
    if risen_v.max() > span_v * (0.04 if curve.c_rate == 0 else 0.2 if curve.temperature_c < 10 else 0.1):
        row = int(risen_v.argmax())
        raise InputError(
            f"{name}: the voltage rises by {1000 * risen_v[row]:.0f} mV, to {voltage_v[row]:.4g} V at {depth[row]:.0%} "
            "of the discharge; mend that point, or give each of several curves its current_a"
        )
    falls_v = np.diff(voltage_v)
    if np.mean((falls_v > 0.015 * span_v) | ((np.diff(depth) == 0) & (falls_v != 0))) > 0.25:
        raise InputError(f"{name}: its points zigzag, as those of several curves would; give each its current_a")
    return replace(curve, depth=np.maximum(depth, 0))
