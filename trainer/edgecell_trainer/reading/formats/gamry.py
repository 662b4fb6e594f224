"""Gamry's `.DTA` files: a setting to a line, and among them tables whose rows start with a tab."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.numerals import parse_number
from edgecell_runtime.formats.text import text_blocks
from edgecell_trainer.reading.columns.devices import asks_for
from edgecell_trainer.reading.formats.text.header import Header
from edgecell_trainer.reading.formats.text.rows import RowParser
from edgecell_trainer.reading.limits import MAX_LINE_BYTES, check_columns, check_line
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table, distinct, listing

_TABLE = re.compile(r"(\w+) *\t *TABLE\b[\t ]*(\d{1,12})?", re.IGNORECASE)
_START = re.compile(r"^(?:EXPLAIN|VFP600)\s+TAG *\t", re.IGNORECASE | re.MULTILINE)
_OPEN_CIRCUIT = re.compile("CORPOT|READVOLTAGE|OCP|OCV")  # in the tag of a test that passes no current
_LABELS = {"Vf": "Voltage (V)", "Im": "Current (A)"}
_REST = "OCVCURVE"
_BLOCK_ROWS = 10000


@dataclass
class _Curve:
    name: str
    line: int  # of its name; its labels and its units follow
    stated_rows: int
    lines: list[str] = field(default_factory=list)

    def fields(self, at: int) -> list[str]:
        return [each.strip() for each in self.lines[at].rstrip().split("\t")]

    def time_s(self, at: int) -> float:
        cell = dict(zip(self.fields(0), self.fields(at), strict=False)).get("T", "")
        return parse_number(cell.replace(",", "."), ".") or 0.0


def is_gamry(head: str) -> bool:
    return bool(_START.search(head[:1000]))


def gamry_sheets(path: Path, wanted: HeaderTest) -> list[Sheet]:
    """Curves whose time carries on are one run. The rest before a test has a clock of its own, and so is another."""
    tag, curves, notes = _scan(path)
    runs: list[list[_Curve]] = []
    for curve in curves:
        if len(curve.lines) > 2 and {"T", "Vf"} <= set(curve.fields(0)):
            last = runs[-1][-1] if runs else None
            if last and last.fields(0) == curve.fields(0) and curve.time_s(2) >= last.time_s(-1):
                runs[-1].append(curve)
            else:
                runs.append([curve])
    if all(run[0].name == _REST for run in runs):
        _refuse_other_tests(path.name, [curve.name for curve in curves], has_rest=bool(runs))
    sheets = [_sheet(path.name, run, wanted, notes, at_rest=bool(_OPEN_CIRCUIT.search(tag))) for run in runs]
    return sheets if len(sheets) > 1 else [replace(sheets[0], run="")]


def _refuse_other_tests(name: str, tables: list[str], *, has_rest: bool) -> None:
    if "ZCURVE" in tables:
        raise InputError(f"{name}: this Gamry file is an impedance spectrum; give that of a charge or a discharge")
    if "CAPACITYCURVE" in tables:
        raise InputError(f"{name}: this Gamry file only sums up cycles; give the files of its charges and discharges")
    if not has_rest:
        held = f" among {listing(tables, 4)}" if tables else ""
        raise InputError(f"{name}: no table with rows of T and Vf{held}; copy the Gamry file again, or save it as CSV")


def _lines(path: Path) -> Iterator[str]:
    """With their ends, so that a cut one shows."""
    rest = ""
    for block in text_blocks(path, MAX_LINE_BYTES):
        *whole, rest = (rest + block).split("\n")
        check_line(max(map(len, [*whole[:1], rest])), path.name)
        yield from (line + "\n" for line in whole)
    yield rest.rstrip("\0\x1a")


def _scan(path: Path) -> tuple[str, list[_Curve], list[str]]:
    tag, curve = "", None
    curves: list[_Curve] = []
    notes: list[str] = []
    for number, line in enumerate(_lines(path), 1):
        if curve and not re.match(" *[A-Za-z]", line):
            curve.lines.append(line)
        elif found := _TABLE.match(line):
            curves.append(curve := _Curve(found[1].upper(), number, int(found[2] or 0)))
        elif curve and not re.match(r"[ \w]+\t *[A-Z]+\b|\w+\s*$", line):
            raise InputError(f"{path.name}, line {number}: {line.strip()[:40]!r} is not a row; mend or delete it")
        else:
            curve, tag = None, line.upper() if line.startswith("TAG") else tag
    for curve in curves:
        while curve.lines and not curve.lines[-1].strip():
            curve.lines.pop()
        if curve.lines:
            check_columns(len(curve.fields(0)), f"{path.name}, line {curve.line + 1}")
            if not curve.lines[-1].endswith("\n") and len(curve.fields(-1)) < len(curve.fields(0)):
                notes.append(f"dropped line {curve.line + len(curve.lines)}, the last, which is cut short")
                curve.lines.pop()
        if (rows := max(len(curve.lines) - 2, 0)) < curve.stated_rows:
            notes.append(f"{curve.name} has {rows} of {curve.stated_rows} rows; the test was stopped or the file cut")
    return tag, curves, notes


def _sheet(name: str, run: list[_Curve], wanted: HeaderTest, notes: list[str], *, at_rest: bool) -> Sheet:
    first = run[0]
    written = first.fields(0)
    labels = distinct([label if asks_for(wanted, label) else _LABELS.get(label, label) for label in written])
    units = {label: unit.split(" vs")[0] for label, unit in zip(labels, first.fields(1), strict=False)}
    no_current = "Im" not in written and (at_rest or first.name == _REST)
    notes = notes + [f"joined the tables {first.name} to {run[-1].name}"] * (len(run) > 1)
    notes += ["the cell is at open circuit, so its current is 0"] * no_current
    load = partial(_load, name, run, labels, tuple(notes))
    shown = (*filter(None, labels), *[_LABELS["Im"]] * no_current)
    return Sheet(shown, load, first.name, first.name == _REST, units, format="Gamry DTA")


def _load(name: str, run: list[_Curve], held: tuple[str, ...], notes: tuple[str, ...], labels: Sequence[str]) -> Table:
    read = [label for label in labels if label in held] or ["T"]
    tables = []
    for curve in run:
        parser = RowParser(Header(held, (), "\t", curve.line + 2, len(held)), read, name)
        blocks = ("".join(curve.lines[at : at + _BLOCK_ROWS]) for at in range(2, len(curve.lines), _BLOCK_ROWS))
        # The comma can only mark decimals, since Gamry never groups thousands.
        parser.feed(block.replace(",", ".").removesuffix("\n") + "\n" for block in blocks)
        tables.append(parser.table([]))
    lines = np.concatenate([table.lines for table in tables if table.lines is not None])
    columns = {label: np.concatenate([table[label] for table in tables]) for label in read}
    return Table(
        {label: columns.get(label, np.zeros(len(lines))) for label in labels},
        name,
        notes=(*notes, *(note for table in tables for note in table.notes)),
        lines=lines,
        faults={label: fault for table in tables[::-1] for label, fault in table.faults.items()},
    )
