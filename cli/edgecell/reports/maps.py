"""The report of a learned map's fit."""

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.arrays import Floats
from edgecell_runtime.maps.anfis import Anfis, grades
from edgecell_runtime.maps.scaling import normalise
from edgecell_runtime.model import Map, Signal
from edgecell_trainer import reading
from edgecell_trainer.maps.fit import describe

_POINTS, _CURVE_POINTS, _LEVELS = 900, 200, 6


def map_page(model: Map, table: reading.Table, *, name: str) -> Page:
    (output,) = model.outputs
    shown = np.random.default_rng(0).permutation(len(table))[:_POINTS]
    x, y = np.column_stack([table[signal.name][shown] for signal in model.inputs]), table[output.name][shown]
    errors = model.evaluate(x)[:, 0] - y
    residuals = [
        Plot(
            f"Error by {s.name}",
            _axis(s),
            f"map less table, {_axis(output)}",
            [Series("", c, errors, "points")],
            wide=False,
        )
        for s, c in zip(model.inputs, x.T, strict=True)
    ]
    sampled = [f"A random {_POINTS} rows are shown."] if len(table) > _POINTS else []
    ranges = [(s.name, s.unit, s.low, s.high) for s in (*model.inputs, output)]
    notes = [*model.provenance.notes, *table.notes]
    return Page(
        title=f"Map {name}",
        summary=f"{describe(model)} for {output.name}, from {len(table):,} rows of {table.name}.",
        sections=[
            Section("Notes", [Notes(notes)] if notes else []),
            Section("Scores", [Table(list(model.provenance.scores.items()))]),
            Section(
                "Trained range",
                ["An input outside its range is clamped to it.", Table(ranges, ("Column", "Unit", "From", "To"))],
            ),
            Section("The map", [_curves(model, index, x, y) for index in range(len(model.inputs))]),
            Section("The map against its table", [*sampled, *residuals]),
            Section("Fuzzy sets, normalised", _sets(model) if isinstance(model, Anfis) else []),
        ],
    )


def _axis(signal: Signal) -> str:
    return (
        f"{signal.name}, {signal.unit}"
        if signal.unit and not signal.name.endswith((")", "]", signal.unit))
        else signal.name
    )


def _curves(model: Map, index: int, x: Floats, y: Floats) -> Plot:
    """The output along one input: at several levels of a second, or with more inputs at their medians."""
    signal = model.inputs[index]
    along = np.linspace(signal.low, signal.high, _CURVE_POINTS)
    rows = np.tile(np.median(x, axis=0), (_CURVE_POINTS, 1))
    rows[:, index] = along
    title = f"Along {signal.name}"
    if len(model.inputs) == 2:
        series = []
        for level in np.unique(np.quantile(np.unique(x[:, 1 - index]), np.linspace(0, 1, _LEVELS), method="nearest")):
            rows[:, 1 - index] = level
            series.append(Series(f"{level:.3g}", along, model.evaluate(rows)[:, 0]))
        title += f", by {model.inputs[1 - index].name}"
    elif len(model.inputs) == 1:
        series = [Series("table", x[:, 0], y, "points"), Series("map", along, model.evaluate(rows)[:, 0])]
    else:
        series = [Series("the other inputs at their medians", along, model.evaluate(rows)[:, 0])]
    return Plot(title, _axis(signal), _axis(model.outputs[0]), series, wide=False)


def _sets(model: Anfis) -> list[Plot]:
    along = np.linspace([s.low for s in model.inputs], [s.high for s in model.inputs], 2 * _CURVE_POINTS)
    curves = grades(normalise(along, model.inputs).T, model.sets, model.centres, model.sigmas)
    return [
        Plot(f"Sets of {signal.name}", _axis(signal), "grade", [Series("", x, each.T)], wide=False)
        for signal, x, each in zip(model.inputs, along.T, curves, strict=True)
        if len(each) > 1
    ]
