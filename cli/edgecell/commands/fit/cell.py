from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from edgecell import terminal
from edgecell.commands.fitting import FitFiles, Out, Report, Seed, fit_files
from edgecell.commands.options import CHEMISTRIES, Json, read_all, reader_notes, reads_logs

if TYPE_CHECKING:
    from edgecell.reports.page import Page
    from edgecell_runtime.cell.model import CellModel
    from edgecell_runtime.log import Log
    from edgecell_trainer.cell.fit import CellFit
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    logs: Annotated[list[Path], typer.Argument(help="Logs of one type of cell, or of a pack in service.")],
    out: Out,
    capacity_ah: Annotated[
        float | None, typer.Option(help="The capacity, if no log shows it. With --chemistry, the nameplate's.")
    ] = None,
    chemistry: Annotated[
        str | None, typer.Option(help=f"Its preset stands for what the logs do not show. {CHEMISTRIES}")
    ] = None,
    map_model: Annotated[Literal["ann", "anfis", "rbf"], typer.Option(help="Maps rested voltage to SOC.")] = "ann",
    seed: Seed = 0,
    report: Report = True,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Fit capacity, OCV, resistances, hysteresis and the voltage-to-SOC map to unlabelled logs."""
    from edgecell_trainer.cell.fit import fit_in_full

    files = fit_files(out, logs, report=report)
    with terminal.progress("reading") as progress:
        runs = read_all(logs, reading, progress)
        fit = fit_in_full(runs, capacity_ah, chemistry, map_model, seed, progress)
        save(fit, runs, files, progress)
    model = fit.model
    details = {"capacity_ah": model.capacity_ah, "temperatures_c": model.temperatures_c}
    files.finish(model, summary(model), reader_notes(runs), as_json=as_json, verdict=fit.verdict, **details)


def save(fit: "CellFit", logs: Sequence["Log"], files: FitFiles, progress: Callable[[str], None]) -> None:
    def page() -> "Page":
        from edgecell.reports.cell import cell_page

        return cell_page(fit, logs, name=files.model.stem)

    files.write(fit.model, page, progress)


def summary(model: "CellModel") -> str:
    temperatures = ", ".join(f"{value:.0f}" for value in model.temperatures_c)
    return f"{model.capacity_ah:.4g} Ah, with tables at {temperatures} °C"
