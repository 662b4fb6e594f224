"""The report of a Tremblay model's fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.log import Log
from edgecell_runtime.predictors.tremblay import TremblayModel, predict


def tremblay_page(
    model: TremblayModel, logs: Sequence[Log], *, name: str, series: int, parallel: int, initial_soc: float | None
) -> Page:
    notes = model.provenance.notes
    packs = [replace(log, voltage_v=log.voltage_v * series, current_a=log.current_a * parallel) for log in logs]
    errors = [(log.name, 1e3 * rmse_v) for log, rmse_v in zip(logs, model.provenance.scores.values(), strict=True)]
    return Page(
        title=f"Tremblay model {name}",
        summary=f"One parameter set for {len(logs)} curves.",
        sections=[
            Section("Notes", [Notes(notes)] if notes else []),
            Section("Parameters", [Table(parameter_rows(model))]),
            Section(
                "The model against its curves",
                [Table(errors, ("Log", "RMSE, mV")), *curve_plots(model, packs, initial_soc)],
            ),
        ],
    )


def parameter_rows(model: TremblayModel) -> list[tuple[str, float]]:
    names = ("E0, V", "R, Ω", "K, V/Ah", "A, V", "B, 1/Ah", "Q, Ah")
    return list(
        zip(names, (model.e0_v, model.r_ohm, model.k_v_ah, model.a_v, model.b_per_ah, model.capacity_ah), strict=True)
    )


def curve_plots(model: TremblayModel, logs: Sequence[Log], initial_soc: float | None = None) -> list[Plot]:
    voltages, errors = [], []
    for log in logs:
        discharged_ah = -np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
        start = initial_soc or max(1 + float(discharged_ah.min()) / model.capacity_ah, 0.0)
        modelled_v = predict(model, log, initial_soc=start)
        voltages += [
            Series(log.name, discharged_ah, modelled_v),
            Series("measured", discharged_ah, log.voltage_v, "reference"),
        ]
        errors.append(Series(log.name, discharged_ah, 1e3 * (modelled_v - log.voltage_v)))
    return [
        Plot("Voltage", "discharged, Ah", "V", voltages),
        Plot("Model less measured", "discharged, Ah", "mV", errors),
    ]
