"""The logs that Junsi's iChargers write to their card: a title, then rows of whole numbers with no header.

A row is `$channel;state;ms;mode;cycle;10 mA;supply mV;battery mV;mAh;own 0.1 °C;probe 0.1 °C;cells' mV...;checksum`.
"""

import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import text_blocks
from edgecell_trainer.reading.columns.in_memory import Stored, stored_sheet
from edgecell_trainer.reading.limits import MAX_LINE_BYTES, check_line
from edgecell_trainer.reading.table import Sheet

_START = re.compile(r"(?im)^[\"\s]*@Model:.*\n[\s\0;]*\$\d(?:;-?\d+){12}")
_ROW = re.compile(r"\$\d(?:;-?\d{1,15})+")
_CHANNEL, _STATE, _TIME, _CURRENT, _VOLTAGE, _CHARGE, _PROBE, _FIRST_CELL = 0, 1, 2, 5, 7, 8, 10, 11
_RESISTANCES = 128  # in place of a state, from here on: a row of another kind
_MOST_LEAD_DROP = 0.1  # of the battery's voltage, by which its cells may fall short of it or exceed it


@dataclass
class _Run:
    width: int
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("I"))


def is_icharger(head: str) -> bool:
    return bool(_START.search(head[:1024]))


def icharger_sheets(path: Path) -> list[Sheet]:
    """One for each channel under each title."""
    runs: dict[tuple[int, int], _Run] = {}
    titles, number, rest = 0, 0, ""
    for block in text_blocks(path, MAX_LINE_BYTES):
        *lines, rest = (rest + block.replace("\0", "")).split("\n")
        check_line(len(rest), path.name)
        for line in lines:
            number += 1
            titles += "@model:" in line.lower()
            if line.lstrip().startswith("$") and not _take(line.strip().rstrip(";"), number, titles, runs):
                raise InputError(f"{path.name}, line {number}: {line[:40]!r} is not a whole row; mend or delete it")
    notes: tuple[str, ...] = ()
    if rest.lstrip().startswith("$") and not _take(rest.strip(" ;\x1a"), number + 1, titles, runs):
        notes = (f"dropped line {number + 1}, the last, which is cut short",)
    if not runs:
        raise InputError(f"{path.name}: the iCharger log holds no readings; copy it again")
    return [_sheet(path.name, run, str(at) if len(runs) > 1 else "", notes) for at, run in enumerate(runs.values(), 1)]


def _take(line: str, number: int, titles: int, runs: dict[tuple[int, int], _Run]) -> bool:
    """Add a row to its run, unless it is broken."""
    if not _ROW.fullmatch(line):
        return False
    row = [int(text) for text in line[1:].split(";")]
    if row[_STATE] >= _RESISTANCES:
        return True
    if len(row) <= _FIRST_CELL or len(row) != (run := runs.setdefault((titles, row[_CHANNEL]), _Run(len(row)))).width:
        return False
    run.numbers.extend(row)
    run.lines.append(number)
    return True


def _sheet(name: str, run: _Run, title: str, notes: tuple[str, ...]) -> Sheet:
    fields = np.asarray(run.numbers).reshape(-1, run.width).T
    cells = _cells(fields[_FIRST_CELL:-1], fields[_VOLTAGE])
    columns = {
        "Test Time (ms)": fields[_TIME],
        "Output (mV)" if cells else "Voltage (mV)": fields[_VOLTAGE],
        "Current (mA)": 10 * fields[_CURRENT],
        "Net Capacity (mAh)": fields[_CHARGE],
        **({"Temperature (°C)": fields[_PROBE] / 10} if fields[_PROBE].any() else {}),
        **cells,
    }
    stored = Stored(name, lambda label, rows: columns[label][:rows].copy(), np.asarray(run.lines), notes)
    return stored_sheet(stored, list(columns), "iCharger", title)


def _cells(slots_mv: Floats, battery_mv: Floats) -> dict[str, Floats]:
    """Those of a pack whose balance lead is plugged in, so that they add up to the battery."""
    used = [slot for slot in slots_mv if np.median(slot) > 0]
    if len(used) < 2 or np.median(np.abs(sum(used) - battery_mv)) > _MOST_LEAD_DROP * np.median(battery_mv):
        return {}
    return {f"Cell {number} (mV)": slot for number, slot in enumerate(used, 1)}
