"""Samples from lines of CSV or JSON, whose names are those that the reader of logs knows."""

import csv
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.labels import ROLES, Unit, best_labels, unit_in
from edgecell_runtime.formats.numerals import decimal_mark, parse_number
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.inputs.stamps import Stamps

# The quantities that are read: what each is called in a message, and its unit where the name has none.
_QUANTITIES = {
    "time": ("time", "s"),
    "voltage": ("voltage", "V"),
    "current": ("current", "A"),
    "temperature": ("temperature", "°C"),
    "flow_l_s": ("flow", None),
    "pump_power_w": ("pump power", None),
    "soc": ("the BMS's SOC", ""),
}
_MOST_NAMED = 6


class _Columns:
    """Where each quantity is among some names, and its unit there."""

    def __init__(self, names: Sequence[str], needs_current: bool = True) -> None:
        self.names = tuple(names)
        self.places: dict[str, list[int]] = {}
        self.units: dict[str, list[Unit | None]] = {}
        free = {name: place for place, name in reversed(list(enumerate(names))) if len(name) < 200}
        for role, (_, assumed) in _QUANTITIES.items():
            cells = best_labels(role, sorted(free, key=free.__getitem__))
            labels = [*reversed(dict(reversed(cells)).values())]  # of two for one cell, the first
            units = [ROLES[role].units.get(unit_in(label, role) or "") for label in labels]
            if labels and (assumed is not None or all(units)):
                self.places[role], self.units[role] = [free.pop(label) for label in labels], units
        self.complete = "voltage" in self.places and ("current" in self.places or not needs_current)
        self.used = sorted(place for places in self.places.values() for place in places)
        self._scaling = {
            role: np.array([[(unit or Unit()).scale, (unit or Unit()).offset] for unit in units]).T
            for role, units in self.units.items()
        }

    def values(self, role: str, numbers: Floats) -> Floats | None:
        if role not in self.places:
            return None
        scales, offsets = self._scaling[role]
        return numbers[self.places[role]] * scales + offsets

    def described(self, timed: bool) -> str:
        """`timed` says whether a line's own time counts."""
        parts, unused = [], [place for place in range(len(self.names)) if place not in self.used]
        for role, places in self.places.items():
            name, assumed = _QUANTITIES[role]
            if role == "time" and not timed:
                unused = sorted(unused + places)
            else:
                unit = f" (taken as {assumed})" if assumed and role != "time" and not all(self.units[role]) else ""
                parts.append(f"{name} from {self._listed(places)}{unit}")
        if not (timed and "time" in self.places):
            parts.append("time from this computer's clock")
        return "reading " + "; ".join(parts) + (f"; not using {self._listed(unused)}" if unused else "")

    def _listed(self, places: list[int]) -> str:
        names = [repr(self.names[place][:40]) for place in places]
        return ", ".join(names if len(names) <= _MOST_NAMED else [*names[:2], f"{len(names) - 3} more", names[-1]])


class Parser:
    """CSV needs a header line first, which may come again at any time. `ValueError` means a line that is neither."""

    def __init__(
        self, say: Callable[[str], None] = lambda _: None, *, timed: bool = True, needs_current: bool = True
    ) -> None:
        self._needs_current = needs_current
        self._say, self._timed, self._said = say, timed, set[str]()
        self._columns = self._keys = _Columns(())
        self._separator = ","
        self._mark: str | None = None
        self._stamps, self._soc_in_percent = Stamps(), False

    def parse(self, line: str) -> Sample | None:
        line = line.strip("\ufeff\0\r\n ").replace("\N{MINUS SIGN}", "-")
        if not line.strip(",;\t") or line.startswith("#"):
            return None
        if line.startswith("{"):
            return self._json(line)
        fields = _split(line, self._separator)
        if self._columns.complete and len(fields) == len(self._columns.names):
            sample = self._sample(self._columns, fields)
            if not (math.isnan(sample.current_a) and np.isnan(sample.voltage_v).all()):
                return sample
        separator = max("\t;,", key=line.count)
        header = _Columns([name.strip() for name in _split(line, separator)], self._needs_current)
        if not header.complete:
            count = len(self._columns.names)
            raise ValueError(f"expected {count} numbers" if count else self._expected("a header with", header))
        self._columns, self._separator = self._announced(header), separator
        return None

    def _json(self, line: str) -> Sample:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            raise ValueError("it is not valid JSON") from None
        flat: dict[str, Any] = {}
        for key, value in record.items():
            flat |= {f"{key}_{i}": each for i, each in enumerate(value, 1)} if isinstance(value, list) else {key: value}
        if tuple(flat) != self._keys.names:
            self._keys = self._announced(_Columns(list(flat), self._needs_current))
        if not self._keys.complete:
            raise ValueError(self._expected("keys for", self._keys))
        return self._sample(self._keys, [str(value) for value in flat.values()], ".")

    def _expected(self, what: str, found: _Columns) -> str:
        if not self._needs_current:
            return f"expected {what} a voltage, such as voltage_v"
        other = '; with no current sensor, set method = "voltage"' * ("voltage" in found.places)
        return f"expected {what} a voltage and a current, such as voltage_v and current_a{other}"

    def _announced(self, columns: _Columns) -> _Columns:
        if columns.complete and len(self._said) < 10 and (words := columns.described(self._timed)) not in self._said:
            self._said.add(words)
            self._say(words)
        return columns

    def _sample(self, columns: _Columns, fields: list[str], mark: str | None = None) -> Sample:
        texts = [fields[place].strip() for place in columns.used]
        numbers, parsed = np.full(len(fields), math.nan), self._numbers(texts, mark)
        numbers[columns.used] = parsed
        time_s = None
        if "time" in columns.places and self._timed:
            at = columns.used.index(columns.places["time"][0])
            time_s = self._stamps.seconds(texts[at], parsed[at], columns.units["time"][0])
        voltage_v, probes_c = columns.values("voltage", numbers), columns.values("temperature", numbers)
        current_a, flow_l_s, pump_power_w, soc = (
            math.nan if (found := columns.values(role, numbers)) is None else float(found[0])
            for role in ("current", "flow_l_s", "pump_power_w", "soc")
        )
        self._soc_in_percent |= soc > 1.5 and not columns.units["soc"][0]
        assert voltage_v is not None
        return Sample(voltage_v, current_a, probes_c, time_s, flow_l_s, pump_power_w, soc / 100**self._soc_in_percent)

    def _numbers(self, texts: list[str], mark: str | None) -> list[float | None]:
        """None for words. A comma that could be either is a decimal mark, until a number proves otherwise."""
        if mark is None and (self._mark == "," or "," in "".join(texts)):
            self._mark = decimal_mark(texts) or self._mark
            mark = self._mark or ","
        if mark != ",":
            return [parse_number(text, ".") for text in texts]
        return [parse_number(text, ".") if (found := parse_number(text, ",")) is None else found for text in texts]


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(str(error)) from None
