from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.options import CHEMISTRIES, Json
from edgecell.outputs import check_outputs

_LISTED = 5


def command(
    model: Annotated[Path, typer.Argument(help="A model from `fit cell` or `preset`.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The report to write; NAME.stress.html by default.")
    ] = None,
    batteries: Annotated[int, typer.Option(min=1, help="How many to simulate.")] = 300,
    chemistry: Annotated[
        str | None,
        typer.Option(help=f"Draw every make of this chemistry, and not cells like the model's: {CHEMISTRIES}"),
    ] = None,
    duty: Annotated[
        str | None, typer.Option(help="Only this use: drives, steady, solar, float, tools, standby or sleeper.")
    ] = None,
    reporting: Annotated[
        str | None,
        typer.Option(help="Only firmware of this kind: slow-means, slow-samples, counter, sleep, balancer or charger."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws other batteries.")] = 0,
    as_json: Json = False,
) -> None:
    """Try a model on simulated batteries with cheap sensors and mishaps, and report where it is weakest."""
    with terminal.progress("simulating") as progress:
        from edgecell.reports.page import write_page
        from edgecell.reports.stress import in_words, population_in_words, stress_page

        cell, out = edgecell.load_model(model), out or model.with_suffix(".stress.html")
        check_outputs([out], [model])
        found = edgecell.stress(
            cell, batteries, chemistry=chemistry, duty=duty, reporting=reporting, seed=seed, progress=progress
        )
        progress("writing the report")
        write_page(stress_page(model.name, found), out)
    result = {
        "report": out,
        "batteries": batteries,
        "chemistry": found.chemistry,
        "score": asdict(found.score),
        "worst_twentieth": asdict(found.worst_twentieth),
        "groups": [asdict(each) for each in found.groups],
    }
    lines = [
        f"{population_in_words(found)}: {in_words(found.score)}",
        f"The worst twentieth: {in_words(found.worst_twentieth)}",
        *(["Weakest with:"] if found.groups else []),
        *(f"  {each.subject}, {each.trait}: CRPS {each.score.crps_points:.1f}" for each in found.groups[:_LISTED]),
        f"Report: {out}",
    ]
    terminal.finish(result, lines, [], as_json=as_json)
