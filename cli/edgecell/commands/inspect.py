from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.options import Json, reader_notes, reads_logs
from edgecell.outputs import check_outputs

if TYPE_CHECKING:
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    log: Annotated[Path, typer.Argument(help="A cycler's or a logger's file.")],
    plot: Annotated[Path | None, typer.Option(help="Also write a page with plots.", metavar="FILE.html")] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Say what was recognised in a log, and what it covers."""
    from edgecell.reports.log import log_page, run_title, summary_rows
    from edgecell.reports.page import write_page
    from edgecell_trainer.reading.summary import summarise

    if plot and plot.suffix.lower() not in (".html", ".htm"):
        raise edgecell.InputError(f"the plots are a web page, so {plot.name} will not do; end its name with .html")
    check_outputs([plot] if plot else [], [log])
    with terminal.progress(f"reading {log.name}") as progress:
        runs = edgecell.read_logs(log, options=reading)
        summaries = [summarise(run) for run in runs]
        if plot:
            progress(f"writing {plot.name}")
            write_page(log_page(runs), plot)
    lines = []
    for number, summary in enumerate(summaries, 1):
        lines.append(log.name if len(runs) == 1 else f"{log.name}, {run_title(number, len(runs))}")
        lines += [f"  {heading:<13}{text}" for heading, text in summary_rows(summary)]
    if plot:
        lines.append(f"Wrote the plots to {plot}")
    result = {"log": log, "plot": plot, "runs": [asdict(summary) for summary in summaries]}
    terminal.finish(result, lines, reader_notes(runs), as_json=as_json)
