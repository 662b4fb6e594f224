from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.fitting import FitFiles, Out, Report, Seed, fit_files
from edgecell.commands.options import Json, read_all, reader_notes, reads_logs

if TYPE_CHECKING:
    from edgecell_runtime.cell.model import CellModel
    from edgecell_runtime.log import Log
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    logs: Annotated[list[Path], typer.Argument(help="Logs of one type of cell, in any order.")],
    out: Out,
    capacity_ah: Annotated[float | None, typer.Option(help="The capacity, if no log shows it.")] = None,
    map_model: Annotated[Literal["ann", "anfis", "rbf"], typer.Option(help="Maps rested voltage to SOC.")] = "ann",
    seed: Seed = 0,
    report: Report = True,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Fit capacity, OCV, resistances, hysteresis and the voltage-to-SOC map to unlabelled logs."""
    files = fit_files(out, logs, report=report)
    with terminal.progress("reading") as progress:
        runs = read_all(logs, reading, progress)
        model = edgecell.fit_cell(runs, capacity_ah=capacity_ah, map_model=map_model, seed=seed, progress=progress)
        save(model, runs, files, progress)
    details = {"capacity_ah": model.capacity_ah, "temperatures_c": model.temperatures_c}
    files.finish(model, summary(model), reader_notes(runs), as_json=as_json, **details)


def save(model: "CellModel", logs: Sequence["Log"], files: FitFiles, progress: Callable[[str], None]) -> None:
    from edgecell.reports.cell import cell_page

    files.write(model, lambda: cell_page(model, logs, name=files.model.stem), progress)


def summary(model: "CellModel") -> str:
    temperatures = ", ".join(f"{value:.0f}" for value in model.temperatures_c)
    return f"{model.capacity_ah:.4g} Ah, with tables at {temperatures} °C"
