from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import edgecell
from edgecell import api, terminal
from edgecell.commands.options import Backend, Json, reader_notes, reads_logs
from edgecell.outputs import check_outputs

if TYPE_CHECKING:
    from edgecell_runtime.cell.estimator import Estimate
    from edgecell_runtime.log import Log
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    model: Annotated[Path, typer.Argument(help="A model from `fit cell`, or an export's NAME.fixed.json.")],
    log: Annotated[Path, typer.Argument(help="A log of one cell or of a pack.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The CSV file to write.")],
    initial_soc: Annotated[
        float | None, typer.Option(help="The SOC at the first row, from 0 to 1, if it is known.")
    ] = None,
    method: Annotated[api.Method, typer.Option(help="A filter, or counting re-anchored at rest.")] = "kalman",
    backend: Backend = None,
    health: Annotated[bool, typer.Option("--health", help="Add the columns health and status.")] = False,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Estimate each cell's state of charge at every row of a log."""
    check_outputs([out], [model, log])
    with terminal.progress(f"reading {log.name}") as progress:
        cell = edgecell.load_model(model)
        samples = edgecell.read_log(log, options=reading)
        progress(f"estimating {len(samples):,} rows")
        estimate = api.estimate(cell, samples, method=method, initial_soc=initial_soc, backend=backend)
        save(estimate, samples, out, health=health)
    notes = reader_notes([samples])
    if flagged := int(estimate.status.reshape(len(samples), -1).any(axis=1).sum()):
        notes.append(f"{flagged:,} rows had a gap or an implausible reading; --health shows which")
    terminal.finish(result(estimate, out), lines(estimate, out), notes, as_json=as_json)


def save(estimate: "Estimate", log: "Log", out: Path, *, health: bool = False) -> None:
    from edgecell_runtime.formats.columns import write_columns

    names = ["soc", "soc_sigma", "soc_display", *(["health", "status"] if health else [])]
    write_columns({"time_s": log.time_s, **{name: getattr(estimate, name).round(6) for name in names}}, out)


def result(estimate: "Estimate", out: Path) -> dict[str, Any]:
    last = {f"last_{name}": getattr(estimate, name)[-1].reshape(-1) for name in ("soc", "soc_sigma")}
    return {"output": out, "rows": len(estimate.soc), "cells": estimate.soc[-1].size, **last}


def lines(estimate: "Estimate", out: Path) -> list[str]:
    soc, sigma = estimate.soc[-1], estimate.soc_sigma[-1]
    span = f"{soc.min():.1%} to {soc.max():.1%}" if soc.size > 1 else f"{soc.min():.1%}"
    return [f"Wrote {len(estimate.soc):,} rows to {out}; the last SOC is {span}, σ {sigma.max():.1%}"]
