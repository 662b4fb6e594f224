from typing import Annotated

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.fitting import Out, fit_files
from edgecell.commands.options import CHEMISTRIES, Json


def command(
    chemistry: Annotated[str, typer.Argument(help=CHEMISTRIES)],
    capacity_ah: Annotated[float, typer.Option(help="From the nameplate; for cells in parallel, their sum.")],
    out: Out,
    as_json: Json = False,
) -> None:
    """Write a rough model for a cell of which only the nameplate is known."""
    files, model = fit_files(out, [], report=False), edgecell.preset(chemistry, capacity_ah=capacity_ah)
    edgecell.save_model(model, files.model)
    lines = [
        f"Wrote {out}: the {chemistry} preset at {capacity_ah:g} Ah",
        "It is rough, and its sigma says so. `edgecell fit cell --chemistry` on some weeks of logs gives a closer one.",
    ]
    result = {"model": out, "kind": model.kind, "capacity_ah": model.capacity_ah}
    terminal.finish(result, lines, model.provenance.notes, as_json=as_json)
