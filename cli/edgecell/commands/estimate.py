from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import edgecell
from edgecell import api, terminal
from edgecell.commands.options import Backend, Capacity, Json, reader_notes, reads_logs
from edgecell.outputs import check_outputs

if TYPE_CHECKING:
    from edgecell_runtime.cell.estimator import Estimate
    from edgecell_runtime.cell.pack import Pack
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
    capacity_ah: Capacity = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Estimate each cell's state of charge at every row of a log."""
    check_outputs([out], [model, log])
    with terminal.progress(f"reading {log.name}") as progress:
        cell = edgecell.resized(edgecell.load_model(model), capacity_ah)
        samples = edgecell.read_log(log, options=reading)
        progress(f"estimating {len(samples):,} rows")
        estimate = api.estimate(cell, samples, method=method, initial_soc=initial_soc, backend=backend)
        save(estimate, samples, out, health=health)
    notes = [*reader_notes([samples]), *flag_notes(estimate, samples)]
    terminal.finish(result(estimate, out), lines(estimate, out), notes, as_json=as_json)


def save(estimate: "Estimate", log: "Log", out: Path, *, health: bool = False) -> None:
    from edgecell_runtime.formats.columns import write_columns

    names = ["soc", "soc_sigma", "soc_display", *(["health", "status"] if health else [])]
    write_columns({"time_s": log.time_s, **{name: getattr(estimate, name).round(6) for name in names}}, out)


def flag_notes(estimate: "Estimate", log: "Log") -> Iterator[str]:
    """For each bit of the status that was ever set: what it means, where, and what to do."""
    from edgecell_runtime.cell import status

    advice = {
        status.NO_CURRENT: "check the current sensor",
        status.REVERSED_CURRENT: "see --current-sign",
        status.MISSIZED_CURRENT: "give the battery's capacity with --capacity-ah, or the current's unit with --unit",
    }
    for bit, meaning in status.MEANINGS.items():
        flagged = estimate.status.reshape(len(log), -1) & bit != 0
        if (rows := flagged.any(axis=1).nonzero()[0]).size:
            where = f"on {rows.size:,} of {len(log):,} rows, first at {log.time_s[rows[0]]:g} s"
            cells = status.cells_in_words(flagged.any(axis=0))
            yield f"{meaning}{cells} {where} (status {bit}); {advice.get(bit, '--health shows which')}"


def result(estimate: "Estimate", out: Path) -> dict[str, Any]:
    last = {f"last_{name}": getattr(estimate, name)[-1].reshape(-1) for name in ("soc", "soc_sigma")}
    pack = {"last_pack_soc": last_pack(estimate).soc, "flags": estimate.reasons}
    return {"output": out, "rows": len(estimate.soc), "cells": estimate.soc[-1].size, **last, **pack}


def lines(estimate: "Estimate", out: Path) -> list[str]:
    import numpy as np

    pack = last_pack(estimate)
    soc, sigma = (np.delete(values[-1], pack.left_out) for values in (estimate.soc, estimate.soc_sigma))
    span = f"{soc.min():.1%} to {soc.max():.1%}" if soc.size > 1 else f"{soc.min():.1%}"
    said = [f"Wrote {len(estimate.soc):,} rows to {out}; the last SOC is {span}, σ {sigma.max():.1%}"]
    if soc.size > 1 or pack.left_out:
        without = f", without cell {', '.join(str(i + 1) for i in pack.left_out)}" * bool(pack.left_out)
        said.append(f"The pack is at {pack.soc:.1%}{without}; cell {pack.weakest + 1} will be empty first")
    return said


def last_pack(estimate: "Estimate") -> "Pack":
    from edgecell_runtime import Estimate, summarise_pack

    return summarise_pack(Estimate(*(values[-1].reshape(-1) for values in vars(estimate).values())))
