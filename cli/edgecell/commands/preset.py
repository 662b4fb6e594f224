from pathlib import Path
from typing import Annotated

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.fitting import Out, Report, fit_files
from edgecell.commands.options import CHEMISTRIES, Json
from edgecell_runtime.errors import InputError

_NEXT = "`edgecell fit cell --chemistry` on some weeks of logs gives a closer one."


def command(
    chemistry: Annotated[str, typer.Argument(help=CHEMISTRIES)],
    capacity_ah: Annotated[float, typer.Option(help="From the nameplate; for cells in parallel, their sum.")],
    out: Out,
    curve: Annotated[
        list[Path] | None,
        typer.Option(help="An OCV table, or points read off the datasheet's discharge curves. Repeat it for several."),
    ] = None,
    cells: Annotated[int, typer.Option(min=1, help="The curves' voltage is of this many cells in series.")] = 1,
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Write a model for a cell of which only the nameplate is known, or the datasheet."""
    files = fit_files(out, curve or [], report=report and bool(curve))
    if curve:
        with terminal.progress("fitting the curves") as progress:
            from edgecell.reports.datasheet import datasheet_page
            from edgecell_trainer.cell.datasheet import fit as datasheet

            fit = datasheet.fit_files(chemistry, capacity_ah, curve, cells)
            model = fit.model
            files.write(model, lambda: datasheet_page(fit, name=out.stem), progress)
        count = f"{len(fit.curves)} curve{'s' * (len(fit.curves) > 1)}"
        lines = [f"Wrote {out}: {model.capacity_ah:.4g} Ah, from {count} and the {chemistry} preset", _NEXT]
        lines += [f"Report: {files.page}"] if files.page else []
    elif cells > 1:
        raise InputError("a preset is of one cell, so --cells goes with --curve; give it to `estimate` instead")
    else:
        model = edgecell.preset(chemistry, capacity_ah=capacity_ah)
        edgecell.save_model(model, files.model)
        lines = [
            f"Wrote {out}: the {chemistry} preset at {capacity_ah:g} Ah",
            f"It is rough, and its sigma says so. {_NEXT}",
        ]
    result = {"model": out, "kind": model.kind, "capacity_ah": model.capacity_ah, "report": files.page}
    terminal.finish(result, lines, model.provenance.notes, as_json=as_json)
