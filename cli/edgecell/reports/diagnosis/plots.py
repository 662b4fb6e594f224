"""The plots of a diagnosis. Cells with a finding have a colour, and the rest are grey."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from edgecell.reports.diagnosis.words import Column, cells_of
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.results import MONTH_S, Diagnosis, Finding, Kind, Points

_MOST_NAMED = 4  # cells in a legend
_MOST_POINTS = 2500  # of the grey cells in one plot
# The least that an axis spans either way, as shares, so that a sound pack's scatter does not look like a fault.
_SIZE, _RESISTANCE, _LEAK, _BALANCE = 0.1, 0.5, 0.03, 0.05
_AHEAD = "ahead of the middle cell, Ah"


def side_by_side(column: Column, found: Diagnosis, capacity_ah: float) -> Plot:
    assert column.kind
    title, label, least = {
        "low_capacity": ("Size", "more capacity, %", 100 * _SIZE),
        "high_resistance": ("Resistance", "more resistance, mΩ", 1000 * _RESISTANCE * (found.resistance_ohm or 0)),
        "leak": ("Leak", "more leak, mA", 1000 * _LEAK * capacity_ah * 3600 / MONTH_S),
        "imbalance": ("Balance", "fuller at the top, Ah", _BALANCE * capacity_ah),
    }[column.kind]
    cells, y = np.arange(1.0, len(found.cells) + 1), np.column_stack([column.values, column.errors])
    marked = _marked(found, [column.kind])
    at = np.isin(cells, marked)
    series = [Series("", cells[~at], y[~at], "errors")]
    series += [Series(_named(marked), cells[at], y[at], "errors", "marked")] * bool(marked)
    reach = np.concatenate([column.values - column.errors, column.values + column.errors])
    return Plot(title, "cell", label, series, _span(reach, least), wide=False, large_type=True)


def over_time(found: Diagnosis, capacity_ah: float) -> list[Plot]:
    if found.evidence is None or len(found.cells) == 1:
        return []
    ahead, ohm = found.evidence.ahead_by_day, _scaled(found.evidence.resistance_by_day, 1, 1000)
    cells, least_ohm = (
        _marked(found, ["leak", "high_resistance", "low_capacity", "imbalance"]),
        found.resistance_ohm or 0,
    )
    plots = [
        _plot("Charge, apart from size", "day", _AHEAD, ahead, cells, least=_BALANCE * capacity_ah),
        _plot("Resistance", "day", "more resistance, mΩ", ohm, cells, least=1000 * _RESISTANCE * least_ohm),
    ]
    return [plot for plot in plots if plot]


def evidence_for(finding: Finding, found: Diagnosis) -> Plot | None:
    if (evidence := found.evidence) is None:
        return None
    cells = cells_of(finding)
    if finding.kind == "sense_wire":
        strays = _scaled(evidence.strays_by_day, 1, 1000)
        return _plot("Readings", "day", "above the middle cell, mV", strays, cells, "points")
    if finding.kind == "high_resistance":
        steps = _scaled(evidence.steps, 1, 1000)
        plot = _plot("Steps of the current", "step of the current, A", "extra step, mV", steps, cells, "points")
        if plot and (ohm := found.cells[finding.cell - 1].extra_resistance_ohm):
            ends_a = np.array([steps.x.min(), steps.x.max()])
            return replace(plot, series=[*plot.series, Series("its slope", ends_a, 1000 * ohm * ends_a, "reference")])
        return plot
    if finding.kind == "leak":
        return _plot("Charge over time", "day", _AHEAD, evidence.ahead_by_day, cells, band=True)
    by_soc = _scaled(evidence.ahead_by_soc, 100, 1)
    return _plot("Charge from empty to full", "state of charge, %", _AHEAD, by_soc, cells, band=True)


def _marked(found: Diagnosis, kinds: Sequence[Kind]) -> list[int]:
    return sorted({each.cell for each in found.findings if each.kind in kinds})


def _named(cells: Sequence[int]) -> str:
    if len(cells) > _MOST_NAMED:
        return f"{len(cells)} cells with a finding"
    return f"cell{'s' * (len(cells) > 1)} {', '.join(map(str, cells))}"


def _scaled(points: Points, x: float, y: float) -> Points:
    return Points(x * points.x, y * points.y, None if points.sigma is None else y * points.sigma)


def _span(values: Floats, least: float) -> tuple[float, float] | None:
    low, high = min(float(np.nanmin(values)), -least), max(float(np.nanmax(values)), least)
    return (low - (high - low) / 20, high + (high - low) / 20) if high > low else None


def _plot(
    title: str,
    x_label: str,
    y_label: str,
    points: Points,
    cells: Sequence[int],
    style: Literal["line", "points"] = "line",
    *,
    band: bool = False,
    least: float = 0,
) -> Plot | None:
    """None if no cell has two points."""
    if np.isfinite(points.y).sum(axis=0).max() < 2:
        return None
    order = np.argsort(points.x)
    x, y = points.x[order], points.y[order]
    others = np.delete(y, [cell - 1 for cell in cells], axis=1)
    every = others.size // _MOST_POINTS + 1 if style == "points" else 1
    series = [Series("the rest" if cells else "each cell", x[::every], others[::every], style, "muted")]
    groups: Iterable[list[int]] = [[*cells]] if len(cells) > _MOST_NAMED else ([cell] for cell in cells)
    for number, group in enumerate(groups):
        own = y[:, [cell - 1 for cell in group]]
        known = np.isfinite(own).any(axis=1)
        series.append(Series(_named(group), x[known], own[known], style, None if number else "marked"))
        if band and points.sigma is not None and known.any():
            error = 2 * points.sigma[order][known, group[0] - 1, None]
            series.append(Series("two sigmas", x[known], own[known] + error * [-1, 1], "band", "marked"))
    return Plot(title, x_label, y_label, series, _span(y, least) if least else None, wide=False, large_type=True)
