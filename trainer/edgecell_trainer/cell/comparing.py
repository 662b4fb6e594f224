"""A model's voltage beside its logs'."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ERROR, CellModel
from edgecell_runtime.log import Log
from edgecell_trainer.cell.circuit.fit import READINGS_PER_SWEEP
from edgecell_trainer.cell.circuit.placing import scanned, stepped
from edgecell_trainer.cell.circuit.points import choices_of, every_window, points_of
from edgecell_trainer.cell.labelling.labels import Run, label
from edgecell_trainer.cell.preparing.screening import screened

_STEPS = 6


def compare(model: CellModel, logs: Sequence[Log]) -> list[tuple[Log, Floats, Floats]]:
    """For each cell's log: its window means, the SOC found for them, and the model's voltage."""
    runs = list(label(screened(logs, []), model.capacity_ah, None).runs)
    found: list[tuple[Log, Floats, Floats]] = []
    for run, choice in zip(runs, choices_of(runs), strict=True):
        if not run.anchored:
            run = scanned(run, points_of(run, choice, model.dynamics), model.circuit)
        for _ in range(_STEPS * run.count.in_service):
            points = points_of(run, choice, model.dynamics)
            error_v = model.circuit.at(points.soc, points.temperature_c)[:, ERROR]
            run = stepped(run, points, READINGS_PER_SWEEP * choice.weights / error_v**2, model.circuit, None)
        found += voltages_of(model, run, range(len(run.windows.cells)))
    return found


def voltages_of(model: CellModel, run: Run, cells: Iterable[int]) -> Iterator[tuple[Log, Floats, Floats]]:
    """What `compare` gives, for some cells of a log whose SOC is known."""
    windows = run.windows
    for cell in cells:
        choice = every_window(run, cell)
        at, number = (choice.windows, cell), windows.cells[cell] + 1
        means = replace(
            run.log.select(windows.rows[choice.windows]),
            voltage_v=windows.voltage_v[at],
            current_a=windows.current_a[choice.windows],
            temperature_c=None if run.log.temperature_c is None else np.array(windows.temperature_c[at]),
            name=run.log.name + f", cell {number}" * (run.log.cells > 1),
        )
        yield means, run.soc[at], points_of(run, choice, model.dynamics).modelled_v(model.circuit)
