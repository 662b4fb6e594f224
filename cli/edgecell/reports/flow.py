"""The report of a flow model's fit."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.flow.model import FlowModel
from edgecell_runtime.log import Log
from edgecell_trainer.flow.fit import pump_power_w


def flow_page(model: FlowModel, logs: Sequence[Log], *, name: str) -> Page:
    notes, control = model.provenance.notes, model.control
    flows = np.geomspace(control.min_flow_l_s, control.max_flow_l_s, 200)
    measured = [Series("measured", log.extra["flow_l_s"][::5], pump_power_w(log)[::5], "points") for log in logs]
    pumps = Plot("The pumps' power", "flow, L/s", "W", [*measured, Series("model", flows, model.pump_power_w(flows))])
    socs, best = np.linspace(0.05, 0.95, 91), []
    for share in (1, 0.5, -0.5, -1):
        current_a = share * control.max_current_a
        rows = np.stack(np.broadcast_arrays(socs[:, None], current_a, flows), axis=-1)
        power_w = model.steady(rows.reshape(-1, 3))[:, 1].reshape(len(socs), -1)
        best.append(Series(f"{current_a:+.3g} A", socs, flows[power_w.argmax(axis=1)]))
    return Page(
        title=f"Flow model {name}",
        summary=f"Capacity {model.stack.capacity_ah:.4g} Ah, from {sum(map(len, logs)):,} samples.",
        sections=[
            Section("Notes", [Notes(notes)] if notes else []),
            Section("Scores", [Table(list(model.provenance.scores.items()))]),
            Section(
                "The model",
                [Plot("The best steady flow", "SOC", "L/s", best), pumps, Table(list(asdict(model.stack).items()))],
            ),
            Section("The controller's limits", [Table(list(asdict(control).items()))]),
        ],
    )
