"""The page's HTML. It has no script, and every word from outside is escaped."""

import functools
import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from edgecell_runtime.cell.diagnosis.results import CellFigures
from edgecell_runtime.service.diagnosis.verdict import Verdict
from edgecell_runtime.service.page.charts import charts_of
from edgecell_runtime.service.page.day import Point

_REFRESH_S = 30
_NONE = "–"
_KINDS = {
    "sense_wire": "Sense wire",
    "leak": "Leak",
    "high_resistance": "Resistance",
    "low_capacity": "Capacity",
    "imbalance": "Balance",
}
# A report's key, its name, what it is multiplied by, and its form.
_Figure = tuple[str, str, float, str]
_NOW: tuple[_Figure, ...] = (
    ("soc", "State of charge", 100, "{:.0f}%"),
    ("power_w", "Power", 1, "{:+z,.0f} W"),
    ("voltage_v", "Voltage", 1, "{:.2f} V"),
    ("current_a", "Current", 1, "{:+z.1f} A"),
    ("remaining_wh", "Energy left", 1, "{:,.0f} Wh"),
    ("temperature_c", "Temperature", 1, "{:z.0f} °C"),
    ("cell_spread_v", "Cell spread", 1000, "{:.0f} mV"),
    ("flow_l_s", "Flow", 1, "{:.3f} L/s"),
)
_TIMES: tuple[_Figure, ...] = (
    ("time_to_empty_s", "Empty in", 1 / 3600, "{:,.1f} h"),
    ("time_to_full_s", "Full in", 1 / 3600, "{:,.1f} h"),
)
_LIFE: tuple[_Figure, ...] = (
    ("capacity_ah", "Measured capacity", 1, "{:,.4g} Ah"),
    ("resistance_ohm", "Resistance", 1000, "{:,.1f} mΩ"),
    ("power_capability", "Power capability", 100, "{:.0f}%"),
    ("round_trip_efficiency", "Round trip", 100, "{:.0f}%"),
    ("extra_leak_a", "Worst extra leak", 1000, "{:z.1f} mA"),
    ("cycles", "Full cycles", 1, "{:,.0f}"),
    ("discharged_kwh", "Energy out", 1, "{:,.1f} kWh"),
    ("discharged_ah", "Charge out", 1, "{:,.0f} Ah"),
    ("deep_discharges", "Deep discharges", 1, "{}"),
    ("extreme_temperature_s", "Too hot or cold", 1 / 3600, "{:,.1f} h"),
    ("extreme_charging_s", "Charged hot or cold", 1 / 3600, "{:,.1f} h"),
    ("watched_s", "Days watched", 1 / 86400, "{:,.0f}"),
    ("made_on", "Made", 1, "{}"),
    ("in_service_on", "In service since", 1, "{}"),
)
_CELL_FIGURES = (
    ("capacity_ah", "Capacity, Ah", 1),
    ("extra_resistance_ohm", "Extra mΩ", 1e3),
    ("leak_a", "Leak, mA", 1e3),
)


class View(NamedTuple):
    """A battery, a bank or one of its packs."""

    name: str
    report: dict[str, Any] | None = None
    day: tuple[Point, ...] = ()
    verdict: Verdict | None = None  # a bank has none of its own


@functools.cache
def _style() -> str:
    return Path(__file__).with_name("style.css").read_text(encoding="utf-8")


def document_of(whole: View, packs: Sequence[View], gap_s: float) -> str:
    """`packs` is empty unless `whole` is a bank."""
    body = f"<section><h1>{escape(whole.name)}</h1>{_now(whole)}{_pack_list(packs)}</section>"
    if judged := [each for each in packs or [whole] if each.verdict]:
        body += f"<section><h2>Findings</h2>{''.join(_findings(each, bool(packs)) for each in judged)}"
        body += '<p class="note">Findings are advice. This is no safety device.</p></section>'
    if whole.day:
        body += f"<section><h2>The last day</h2>{charts_of(whole.day, gap_s)}</section>"
    for number, each in enumerate(packs, 1):
        day = charts_of(each.day, gap_s) if each.day else ""
        body += (
            f'<section id="pack-{number}"><h2>{escape(each.name)}</h2>{_now(each)}{day}{_details(each, 3)}</section>'
        )
    if not packs and (details := _details(whole, 2)):
        body += f"<section>{details}</section>"
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="refresh" content="{_REFRESH_S}"><link rel="icon" href="data:,">'
        f"<title>{escape(whole.name)} - edgecell</title><style>{_style()}</style></head><body><main>{body}"
        f'<p class="note">edgecell. This page loads again every {_REFRESH_S} s. A dash is not known.</p>'
        "</main></body></html>"
    )


def _shown(value: Any, scale: float, form: str) -> str:
    return _NONE if value is None else escape(form.format(value * scale))


def _tiles(values: dict[str, Any], figures: Iterable[_Figure], style: str) -> str:
    tiles = (
        f"<div><dt>{name}</dt><dd>{_shown(values[key], scale, form)}</dd></div>"
        for key, name, scale, form in figures
        if key in values
    )
    return f'<dl class="{style}">{"".join(tiles)}</dl>'


def _is_lost(report: dict[str, Any]) -> bool:
    return "source" in report["failing"] and report["soc"] is None


def _now(view: View) -> str:
    if (report := view.report) is None:
        return "<p>Waiting for the first reading.</p>"
    lost = _is_lost(report)
    troubles = ["There is no reading. Check the BMS and its cable."] * lost
    left_out = report.get("left_out_packs", {})
    troubles += [f"These figures are without {name} ({why})." for name, why in left_out.items()]
    told = ["source"] * lost + [f"{name}: source" for name in left_out]
    if failing := [each for each in report["failing"] if each not in told]:
        troubles.append(f"Failing: {', '.join(failing)}.")
    troubles += [f"{each[:1].upper()}{each[1:]}." for each in report.get("flags") or ()]
    said = f'<p class="trouble">{"<br>".join(map(escape, troubles))}</p>' if troubles else ""
    return said if lost else said + _tiles(report, [*_NOW, *(each for each in _TIMES if report.get(each[0]))], "now")


def _bar(soc: float | None) -> str:
    bar = "" if soc is None else f'<meter value="{soc:.3f}" aria-hidden="true"></meter>'
    return f'<span class="soc">{_shown(soc, 100, "{:.0f}%")}</span>{bar}'


def _table(heads: Sequence[str], rows: Iterable[tuple[bool, Sequence[str]]]) -> str:
    """Each row says first whether it is marked."""
    marks = ("", ' class="marked"')
    body = "".join(f"<tr{marks[marked]}><td>{'</td><td>'.join(row)}</td></tr>" for marked, row in rows)
    return f'<div class="table"><table><tr><th>{"</th><th>".join(heads)}</th></tr>{body}</table></div>'


def _pack_list(packs: Sequence[View]) -> str:
    rows = []
    for number, each in enumerate(packs, 1):
        report, link = each.report or {}, f'<a href="#pack-{number}">{escape(each.name)}</a>'
        lost = bool(report) and _is_lost(report)
        current = _shown(report.get("current_a"), 1, "{:+z.1f} A")
        count = _NONE if report.get("findings") is None else str(len(report["findings"]))
        rows.append((lost, (link, "offline" if lost else _bar(report.get("soc")), current, count)))
    return _table(("Pack", "Charge", "Current", "Findings"), rows) if rows else ""


def _findings(view: View, named: bool) -> str:
    verdict = view.verdict
    assert verdict is not None
    days = f" From {verdict.days:.{int(verdict.days < 10)}f} days of readings." if verdict.days else ""
    said = f"<p>{f'<b>{escape(view.name)}:</b> ' * named}{escape(verdict.summary)}{days}</p>"
    for each in verdict.findings or ():
        style = "finding fault" if each.is_fault else "finding"
        said += f'<p class="{style}"><b>{_KINDS[each.kind]}, cell {each.cell}</b><br>{escape(each.advice)}</p>'
    remedies: dict[str, list[str]] = {}
    for kind, remedy in verdict.cannot_tell.items():
        remedies.setdefault(remedy, []).append(_KINDS.get(kind, kind).lower())
    notes = [f"To tell {', '.join(kinds)}: {remedy}." for remedy, kinds in remedies.items()]
    if verdict.least_faults and not verdict.findings:
        notes.append(f"These would have shown: {'; '.join(verdict.least_faults.values())}.")
    return said + "".join(f'<p class="note">{escape(each)}</p>' for each in notes)


def _details(view: View, level: int) -> str:
    report, said = view.report or {}, ""
    if cells := _cells(view):
        said += f"<h{level}>Cells</h{level}>{cells}"
    if life := report.get("life"):
        said += f"<h{level}>Life</h{level}>{_tiles(report | life, _LIFE, 'life')}"
    return said


def _cells(view: View) -> str:
    report, verdict = view.report or {}, view.verdict or Verdict("")
    volts, socs = report.get("cell_voltage_v") or (), report.get("cell_soc") or ()
    if len(volts) < 2:
        return ""
    cells = verdict.cells if len(verdict.cells) == len(volts) else ()
    columns = [each for each in _CELL_FIGURES if any(getattr(cell, each[0]) is not None for cell in cells)]
    marked = {each.cell + i for each in verdict.findings or () for i in range(1 + (each.kind == "sense_wire"))}
    rows, figures = [], [_column(cells, key, scale) for key, _, scale in columns]
    for i, (voltage_v, soc) in enumerate(zip(volts, socs, strict=True)):
        slow = [each[i] for each in figures]
        number = f"{i + 1}{' !' * (i + 1 in marked)}"
        rows.append((i + 1 in marked, (number, _bar(soc), _shown(voltage_v, 1, "{:.3f}"), *slow)))
    note = '<p class="note">± is two sigmas. Resistance and leak are beyond the middle cell\'s. ! has a finding.</p>'
    return _table(("Cell", "Charge", "Volts", *(name for _, name, _ in columns)), rows) + note * bool(columns)


def _column(cells: Sequence[CellFigures], key: str, scale: float) -> list[str]:
    """All to the first digit of the middle sigma."""
    pairs = [(getattr(each, key), getattr(each, f"{key}_sigma")) for each in cells]
    sigmas = sorted(sigma * scale for _, sigma in pairs if sigma) or [1.0]
    form = f"{{:z.{min(max(-math.floor(math.log10(sigmas[len(sigmas) // 2])), 0), 3)}f}}"
    return [
        _shown(value, scale, form) + (f" <small>±{_shown(sigma, 2 * scale, form)}</small>" if sigma else "")
        for value, sigma in pairs
    ]
