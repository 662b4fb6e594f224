from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.diagnosing import BALANCER_A, Balancer, Cell, takes_cell
from edgecell.commands.options import Json, reads_logs
from edgecell.outputs import check_outputs
from edgecell_runtime.errors import InputError

if TYPE_CHECKING:
    from edgecell_trainer.reading import ReadOptions

_LISTED = 10


@reads_logs
@takes_cell
def command(
    folder: Annotated[Path, typer.Argument(help="It holds a log, or a folder of logs, for each pack.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The page to write. The CSV file goes beside it, under its name.")
    ] = Path("fleet.html"),
    balancer_a: Balancer = BALANCER_A,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="How many packs at once on this machine; one for each core by default.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers see the same folder.")
    ] = None,
    as_json: Json = False,
    *,
    cell: Cell,
    reading: "ReadOptions",
) -> None:
    """Diagnose a folder of packs, and rank them with the most urgent first."""
    from edgecell.reports.diagnosis import words
    from edgecell.reports.diagnosis.fleet import fleet_page, fleet_summary
    from edgecell.reports.page import write_page
    from edgecell_trainer.diagnosis.folders import is_log_in
    from edgecell_trainer.diagnosis.ranking import write_ranking

    check_outputs([out], cell.files)
    page, table = out.with_suffix(".html") if out.suffix.lower() == ".csv" else out, out.with_suffix(".csv")
    check_outputs([page, table], [*cell.files, *(each for each in (page, table) if is_log_in(folder, each))])
    with terminal.progress_bar("diagnosing packs") as progress:
        packs = edgecell.fleet(
            cell.model, folder, reading=reading, balancer_a=balancer_a, jobs=jobs, dask=dask, progress=progress
        )
    if all(pack.error for pack in packs):
        raise InputError(f"no pack in {folder} could be diagnosed; {packs[0].name}: {packs[0].error}")
    write_ranking(packs, table)
    write_page(fleet_page(folder.resolve().name, packs), page)
    urgent = [pack for pack in packs[:_LISTED] if pack.findings]
    lines = [
        fleet_summary(packs),
        *(
            f"{rank:3}. {pack.name}: {'; '.join(map(words.title_of, pack.findings))}"
            for rank, pack in enumerate(urgent, 1)
        ),
        words.ADVICE_ONLY,
        f"Report: {page}, and {table}",
    ]
    notes = [f"{pack.name} is left out: {pack.error}" for pack in packs if pack.error]
    if doubted := sum(bool(pack.warnings) for pack in packs):
        notes.append(f"warning: the logs of {doubted:,} pack(s) raised a doubt, which the report gives")
    listed = [asdict(pack) | {"status": pack.status} for pack in packs] if as_json else []
    terminal.finish({"report": page, "table": table, "packs": listed}, lines, notes, as_json=as_json)
