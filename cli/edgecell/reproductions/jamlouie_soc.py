"""Jamlouie 2018, chapter 4: SOC from OCV and temperature and back, by ANN and by ANFIS."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from edgecell.api import predict
from edgecell.reports.page import Table
from edgecell.reports.plot import Plot, Series
from edgecell.reproductions.findings import Finding, Reproduction
from edgecell_runtime.arrays import Floats
from edgecell_runtime.model import Map
from edgecell_trainer.maps.thesis import DESIGNS, DIRECTIONS, fit_design, thesis_table

_PAPER = {
    ("ANN, 10 units", "soc"): "0.0017",
    ("ANN, 10 units", "ocv_v"): "0.0013",
    ("ANFIS, 3 x 20 sets, hybrid learning", "soc"): "0.0561",
    ("ANFIS, 3 x 20 sets, hybrid learning", "ocv_v"): "0.0272",
}
_QUANTITIES = {"soc": "SOC from OCV", "ocv_v": "OCV from SOC, V"}
_LEFT_OUT_C = 25
_NOTES = (
    "The points come from the quintics of the thesis's table 4.1. It gives their number, 486, and not their "
    "places, so we take SOC 0.10 to 0.90 in steps of 0.01 at its six temperatures. No measured data is used.",
    "What the thesis calls MSE is an RMSE, on its training points. Ours are on the fixed backend.",
    "Six temperatures do not settle what lies between them: the error at one left out is far larger than along "
    "the curves, whatever the model.",
)


def reproduce(data: Path | None, progress: Callable[[str], None]) -> Reproduction:
    known, between = thesis_table(), thesis_table(between=True)
    kept = known["temperature_c"] != _LEFT_OUT_C
    others, left_out = ({name: column[mask] for name, column in known.items()} for mask in (kept, ~kept))
    findings, plots = [], []
    rows: list[list[str | float]] = []
    for output in DIRECTIONS:
        for design in DESIGNS:
            label = f"{_QUANTITIES[output]}: {design}"
            progress(f"fitting {label}")
            model, blind = (fit_design(design, table, output) for table in (known, others))
            errors = [_errors(model, known), _errors(model, between), _errors(blind, left_out)]
            rmse = [float(np.sqrt(np.mean(each**2))) for each in errors]
            findings.append(Finding(f"RMSE of {label}", _PAPER.get((design, output), ""), rmse[0], "its 486 points"))
            rows.append([label, *rmse])
            curves = _by_temperature(between, errors[1])
            plots.append(Plot(label, "SOC", "error between the points", curves, wide=False))
    header = ("RMSE", "On the training points", "Between them", f"At {_LEFT_OUT_C} °C, left out")
    table_plot = Plot("Table 4.1", "SOC", "OCV, V", _by_temperature(known, known["ocv_v"]))
    blocks: list[Table | Plot] = [Table(rows, header), table_plot, *plots]
    return Reproduction("Jamlouie 2018: SOC by ANN and ANFIS", findings, _NOTES, blocks)


def _errors(model: Map, table: Mapping[str, Floats]) -> Floats:
    rows = np.column_stack([table[signal.name] for signal in model.inputs])
    return predict(model, rows, backend="fixed")[:, 0] - table[model.outputs[0].name]


def _by_temperature(table: Mapping[str, Floats], values: Floats) -> list[Series]:
    at = table["temperature_c"]
    return [Series(f"{each:.0f}°", table["soc"][at == each], values[at == each]) for each in np.unique(at)]
