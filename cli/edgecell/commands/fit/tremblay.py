from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.fitting import FlashBytes, Out, Report, Seed, fit_files
from edgecell.commands.options import Json, read_all, reader_notes, reads_logs

if TYPE_CHECKING:
    from edgecell.reports.page import Page
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    logs: Annotated[list[Path], typer.Argument(help="Discharge curves of one cell, best at several currents.")],
    out: Out,
    optimiser: Annotated[
        Literal["least-squares", "pso", "gsa", "ga"], typer.Option(help="The search.")
    ] = "least-squares",
    capacity_ah: Annotated[float | None, typer.Option(help="Hold Q at this, rather than fit it.")] = None,
    initial_soc: Annotated[float | None, typer.Option(help="Where the logs start, if none is ever full.")] = None,
    series: Annotated[int, typer.Option(min=1, help="Scale to this many cells in series.")] = 1,
    parallel: Annotated[int, typer.Option(min=1, help="Scale to this many cells in parallel.")] = 1,
    flash_bytes: FlashBytes = None,
    seed: Seed = 0,
    report: Report = True,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Fit Tremblay's six-parameter voltage model to discharge curves."""
    from edgecell_export.budget import Budget

    def page() -> "Page":
        from edgecell.reports.tremblay import tremblay_page

        return tremblay_page(model, runs, name=out.stem, series=series, parallel=parallel, initial_soc=initial_soc)

    files = fit_files(out, logs, report=report)
    with terminal.progress("reading") as progress:
        runs = read_all(logs, reading, progress)
        model = edgecell.fit_tremblay(
            runs,
            optimiser=optimiser,
            capacity_ah=capacity_ah,
            initial_soc=initial_soc,
            series=series,
            parallel=parallel,
            seed=seed,
            check=Budget(flash_bytes),
            progress=progress,
        )
        files.write(model, page, progress)
    values = {name: getattr(model, name) for name in ("e0_v", "r_ohm", "k_v_ah", "a_v", "b_per_ah", "capacity_ah")}
    summary = ", ".join(f"{name} {value:.5g}" for name, value in values.items())
    files.finish(model, summary, reader_notes(runs), as_json=as_json, **values)
