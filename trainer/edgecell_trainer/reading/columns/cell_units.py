"""Cells that carry their own unit, as a dashboard formats them: `52.4 V`, `-8.2 A`, `300 mA`."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from edgecell_runtime.formats.labels import ROLES, Unit, meaning, squash, unit_in
from edgecell_runtime.formats.numerals import is_numeric, parse_number

SAMPLE_ROWS = 200  # show whether a column's cells carry units
_NUMBER = r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]{0,30}?(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*((?:[^\W\d_]|[%°℃℉·]){{1,12}})")
_POWER = re.compile(r"(?i)(?:(?<![a-z])|(?<=power)|(?<=load)|(?<=demand)|(?<=energy)|(?<=usage))[kmg]?wh?(?![a-z])")
_ENERGY = {"wh": Unit(), "mwh": Unit(1e-3), "kwh": Unit(1e3)}
# By quantity, the units that only a cell may have, since a dashboard scales each value on its own.
_MORE: Mapping[str, Mapping[str, Unit]] = {
    "voltage": {"kv": Unit(1e3), "nv": Unit(1e-9)},
    "current": {"na": Unit(1e-9), "pa": Unit(1e-12)},
    "net_charge": {"kah": Unit(1e3)},
    "battery_power_w": {"uw": Unit(1e-6), "MW": Unit(1e6)},
    "energy": {"MWh": Unit(1e6)},
}
_OF_LABELS = {role: ROLES[role].units for role in ("voltage", "current", "temperature", "time", "net_charge", "soc")}
_OF_LABELS |= {"battery_power_w": ROLES["battery_power_w"].units, "energy": _ENERGY}


@dataclass(frozen=True)
class CellUnit:
    """The one unit in which a column's cells are given."""

    name: str
    quantity: str
    unit: Unit
    labelled: bool  # the column's label states it, so it is also that of a bare number

    def value(self, cell: str, mark: str) -> float | None:
        """As `parse_number`. A cell of another quantity is text."""
        number, symbol = split_unit(cell)
        value = parse_number(number, mark)
        if not symbol or value is None:
            return value if self.labelled or value == 0 or value != value else None
        quantity, unit = _known(symbol) or ("", Unit())
        if quantity != self.quantity:
            return None
        if unit == self.unit:
            return value
        # Rounded, so that 8.2 A is 8200 mA and not a last bit less.
        return float(f"{(value * unit.scale + unit.offset - self.unit.offset) / self.unit.scale:.15g}")


def split_unit(cell: str) -> tuple[str, str]:
    """Its number and its unit; or the whole cell, if it is not the two."""
    found = _QUANTITY.fullmatch(cell)
    return (found[1], found[2]) if found and is_numeric(found[1]) and _known(found[2]) else (cell, "")


def has_unit(cell: str) -> bool:
    return bool(split_unit(cell)[1])


def cell_unit(label: str, cells: Iterable[str]) -> CellUnit | None:
    """If most of these cells carry units of one quantity: the unit that the label states, or else the commonest."""
    symbols = Counter(split_unit(cell)[1] for cell in cells if re.search(r"\d", cell) and cell != "0")
    bare = symbols.pop("", 0)
    units = {symbol: known for symbol, _ in symbols.most_common() if (known := _known(symbol))}
    if symbols.total() <= bare or len({quantity for quantity, _ in units.values()}) > 1:
        return None
    symbol, (quantity, unit) = next(iter(units.items()))
    if quantity == "temperature" and symbol.isascii() and len(symbol) == 1 and not meaning(label, quantity):
        return None  # 2K may be two thousand, and 2C a rate
    of_labels = _OF_LABELS[quantity]
    if quantity in ("battery_power_w", "energy"):  # where mW and MW differ
        stated = _POWER.findall(label)
        known = _known(stated[-1]) if stated else None
        if stated:
            return CellUnit(stated[-1], quantity, known[1], True) if known and known[0] == quantity else None
    elif name := unit_in(label, quantity):
        return CellUnit(name, quantity, of_labels[name], True)
    if unit not in of_labels.values():
        symbol, unit = next(iter(of_labels.items()))
    return CellUnit(symbol, quantity, unit, False)


@lru_cache(maxsize=256)
def _known(symbol: str) -> tuple[str, Unit] | None:
    if symbol == "Pa":  # a pressure, and no picoamperes
        return None
    spellings = ((name, table) for name in (symbol, squash(symbol)) for table in (_MORE, _OF_LABELS))
    return next(
        ((quantity, units[name]) for name, table in spellings for quantity, units in table.items() if name in units),
        None,
    )
