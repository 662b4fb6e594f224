from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from edgecell import terminal
from edgecell.commands.fitting import FlashBytes, Out, Report, Seed, fit_files
from edgecell.commands.options import Json, read_all, reader_notes, reads_logs

if TYPE_CHECKING:
    from edgecell.reports.page import Page
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    logs: Annotated[list[Path], typer.Argument(help="Logs of one cell, sampled as the model's input will be.")],
    out: Out,
    nodes: Annotated[int | None, typer.Option(min=1, help="Gaussian nodes. By default the best of up to six.")] = None,
    voltage_lags: Annotated[str | None, typer.Option(help="Samples back, as in 1,5,10.", metavar="LAGS")] = None,
    current_lags: Annotated[str | None, typer.Option(help="Samples back, as in 0,7.", metavar="LAGS")] = None,
    optimiser: Annotated[Literal["jaya", "pso"], typer.Option(help="What searches for each node.")] = "jaya",
    published: Annotated[bool, typer.Option("--published", help="The method and lags of Zhang 2018.")] = False,
    free_run: Annotated[bool, typer.Option(help="Add a network that runs free on the counted charge.")] = True,
    flash_bytes: FlashBytes = None,
    seed: Seed = 0,
    report: Report = True,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Fit a small network that predicts a cell's next voltage from its past, and can run free."""
    from edgecell_export.budget import Budget
    from edgecell_trainer.predictors.voltage import fit_voltage

    def page() -> "Page":
        from edgecell.reports.voltage import voltage_page

        return voltage_page(model, runs, name=out.stem)

    voltages, currents = _lags("--voltage-lags", voltage_lags), _lags("--current-lags", current_lags)
    files = fit_files(out, logs, report=report)
    with terminal.progress("reading") as progress:
        runs = read_all(logs, reading, progress)
        model = fit_voltage(
            runs,
            nodes=nodes,
            voltage_lags=voltages,
            current_lags=currents,
            optimiser=optimiser,
            published=published,
            free_run=free_run,
            seed=seed,
            check=Budget(flash_bytes),
            progress=progress,
        )
        files.write(model, page, progress)
    details: dict[str, Any] = {
        "nodes": model.nodes,
        "voltage_lags": model.lags.voltage,
        "current_lags": model.lags.current,
        "free_run_nodes": len(model.free_run.curves.centres) if model.free_run else 0,
    }
    files.finish(model, model.describe(), reader_notes(runs), as_json=as_json, **details)


def _lags(option: str, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a list of whole numbers such as 1,5,10", param_hint=option) from None
