"""The report of a voltage model's fit."""

from collections.abc import Sequence

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.log import Log
from edgecell_runtime.predictors.voltage import VoltageModel, predict
from edgecell_trainer.predictors.voltage import stretches

_PLOTTED_LOGS, _PLOTTED_ROWS = 3, 3000
_SCORES = {
    "held_out_one_step_rmse_v": "One step ahead, on held-out rows",
    "held_out_last_sample_rmse_v": "Same as the last sample, on held-out rows",
    "one_step_rmse_v": "One step ahead, on the training logs",
    "last_sample_rmse_v": "Same as the last sample, on the training logs",
    "free_run_rmse_v": "Run free, on the training logs",
}


def voltage_page(model: VoltageModel, logs: Sequence[Log], *, name: str) -> Page:
    notes = model.provenance.notes
    read = [f"{log.name}: {note}" for log in logs for note in log.notes]
    scores = [(label, 1e3 * model.provenance.scores[key]) for key, label in _SCORES.items()]
    ranges = [(signal.name, signal.low, signal.high, signal.unit) for signal in model.network.inputs]
    longest = sorted((part for log in logs for part in stretches(log)), key=len, reverse=True)[:_PLOTTED_LOGS]
    shown = [part.select(slice(_PLOTTED_ROWS)) for part in longest if len(part) > model.lags.longest]
    plots = [plot for part in shown for plot in voltage_plots(model, part, part.name)]
    return Page(
        title=f"Voltage model {name}",
        summary=f"{model.lags.describe(model.nodes)}, from {sum(map(len, logs)):,} samples.",
        sections=[
            Section("Notes", [Notes(notes)] if notes else []),
            Section("Scores", [Table(scores, header=("Prediction", "RMSE, mV"))]),
            Section("The model against its logs", [f"The longest stretches, up to {_PLOTTED_ROWS:,} rows.", *plots]),
            Section(
                "Trained ranges",
                [
                    "An input beyond its range is taken as the nearest end.",
                    Table(ranges, ("Input", "From", "To", "Unit")),
                ],
            ),
            Section("How the logs were read", [Notes(read)] if read else []),
        ],
    )


def voltage_plots(model: VoltageModel, log: Log, title: str) -> list[Plot]:
    samples = np.arange(1.0, len(log) + 1)  # not time, which may jump
    one_step, free_run = predict(model, log), predict(model, log, free_run=True)
    voltages = [
        Series("one step ahead", samples, one_step),
        Series("run free", samples, free_run),
        Series("measured", samples, log.voltage_v, "reference"),
    ]
    errors = [
        Series("same as the last sample", samples[1:], -1e3 * np.diff(log.voltage_v), "reference"),
        Series("one step ahead", samples, 1e3 * (one_step - log.voltage_v)),
    ]
    return [Plot(title, "sample", "V", voltages), Plot(f"{title}: error", "sample", "mV", errors)]
