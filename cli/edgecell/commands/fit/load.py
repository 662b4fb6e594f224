from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from edgecell import terminal
from edgecell.commands.fitting import FlashBytes, Out, Report, Seed, fit_files
from edgecell.commands.options import Json, reads_logs

if TYPE_CHECKING:
    from edgecell.reports.page import Page
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    series: Annotated[Path, typer.Argument(help="A table of timestamps and power, or energy per interval.")],
    out: Out,
    zones: Annotated[int, typer.Option(min=1, max=24, help="Equal parts of the day, from midnight.")] = 6,
    method: Annotated[
        Literal["auto", "ridge", "ann", "yesterday"],
        typer.Option("--model", help="auto keeps the best on held-out days; ann is the thesis's network."),
    ] = "auto",
    flash_bytes: FlashBytes = None,
    seed: Seed = 0,
    report: Report = True,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Fit a forecast of tomorrow's mean power in each zone of the day."""
    from edgecell_export.budget import Budget
    from edgecell_trainer.predictors.load import compare_methods
    from edgecell_trainer.reading import read_series

    def page() -> "Page":
        from edgecell.reports.load import load_page

        return load_page(found, data, name=out.stem)

    files = fit_files(out, [series], report=report)
    with terminal.progress(f"reading {series.name}") as progress:
        data = read_series(series, options=reading)
        check = Budget(flash_bytes)
        found = compare_methods(data, zones=zones, method=method, seed=seed, check=check, progress=progress)
        files.write(found.model, page, progress)
    summary = f"{found.method}, {zones} zones of {24 / zones:.3g} h, from {len(found.days.dates):,} whole days"
    notes = [f"{data.name}: {note}" for note in data.notes]
    files.finish(found.model, summary, notes, as_json=as_json, method=found.method)
