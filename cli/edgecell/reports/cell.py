"""The report of a cell model's fit."""

from collections.abc import Sequence

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.log import Log
from edgecell_trainer.cell import compare

_SOC = "SOC, %"
_PLOTTED_LOGS = 8


def cell_page(model: CellModel, logs: Sequence[Log], *, name: str) -> Page:
    notes = model.provenance.notes
    read = [f"{log.name}: {note}" for log in logs for note in log.notes]
    return Page(
        title=f"Cell model {name}",
        summary=f"Capacity {model.capacity_ah:.4g} Ah, from {sum(map(len, logs)):,} samples.",
        sections=[
            Section("Notes", [Notes(notes)] if notes else []),
            Section("Scores", [Table(list(model.provenance.scores.items()))]),
            Section("The model", _curves(model)),
            Section("The model against its logs", _comparison(model, logs)),
            Section("How the logs were read", [Notes(read)] if read else []),
        ],
    )


def _curves(model: CellModel) -> list[Plot]:
    soc = np.linspace(0, 1, 201)
    curves: dict[tuple[str, str], list[Series]] = {}
    for temperature_c in model.temperatures_c:
        at = np.full_like(soc, temperature_c)
        ocv_v = model.ocv(soc, at)
        mapped = model.soc_map.evaluate(np.column_stack([ocv_v, at]))[:, 0]
        values = {
            ("Open-circuit voltage", "V"): ocv_v,
            ("Learned map against the OCV table", "SOC points"): 100 * (mapped - soc),
            ("Hysteresis", "mV"): 1e3 * model.hysteresis(soc, at),
            **{(f"Resistance, {name}", "mΩ"): 1e3 * ohm for name, ohm in model.resistance(soc, at).items()},
        }
        for key, y in values.items():
            curves.setdefault(key, []).append(Series(f"{temperature_c:.0f} °C", 100 * soc, y))
    return [Plot(title, _SOC, unit, series, wide=False) for (title, unit), series in curves.items()]


def _comparison(model: CellModel, logs: Sequence[Log]) -> list[str | Table | Plot]:
    rows, plots = [], []
    for log, soc, modelled_v in compare(model, logs):
        error_mv = 1e3 * (modelled_v - log.voltage_v)
        rmse_mv = float(np.sqrt(np.mean(error_mv**2)))
        hours = (log.time_s - log.time_s[0]) / 3600
        temperature = "none" if log.temperature_c is None else f"{np.median(log.temperature_c):.0f}"
        span = f"{100 * soc.min():.0f} to {100 * soc.max():.0f}"
        rows.append((log.name, f"{hours[-1]:.1f}", temperature, span, f"{rmse_mv:.1f}"))
        series = [Series("measured", hours, log.voltage_v), Series("model", hours, modelled_v)]
        plots.append((rmse_mv, Plot(f"{log.name}: {rmse_mv:.1f} mV", "time, h", "V", series, wide=False)))
    plots.sort(key=lambda pair: -pair[0])
    chosen = np.unique(np.linspace(0, len(plots) - 1, min(len(plots), _PLOTTED_LOGS)).round().astype(int))
    return [
        "These are the logs that the model was fitted on, so expect larger errors on others.",
        Table(rows, header=("Log", "Hours", "Median °C", _SOC, "Voltage RMSE, mV")),
        f"{len(chosen)} of the {len(plots)}, from the worst fit to the best:",
        *(plots[index][1] for index in chosen),
    ]
