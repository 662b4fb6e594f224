from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import edgecell
from edgecell import api, terminal
from edgecell.commands import gauging
from edgecell.commands.options import Capacity, Json, reader_notes, reads_logs
from edgecell.outputs import check_outputs
from edgecell_runtime.errors import InputError

if TYPE_CHECKING:
    from edgecell_runtime.arrays import Floats, Ints
    from edgecell_runtime.cell.estimates import Estimate
    from edgecell_runtime.cell.gauge.settings import GaugeSettings
    from edgecell_runtime.cell.replay import Block
    from edgecell_runtime.log import Log
    from edgecell_runtime.model import Model
    from edgecell_trainer.reading import ReadOptions


@reads_logs
@gauging.takes_gauge
def command(
    model: Annotated[Path, typer.Argument(help="A model from `fit cell` or `preset`, or an export's NAME.fixed.json.")],
    log: Annotated[Path, typer.Argument(help="A log of one cell or of a pack.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The CSV file to write.")],
    initial_soc: Annotated[
        float | None, typer.Option(help="The SOC at the first row, from 0 to 1, if it is known.")
    ] = None,
    method: Annotated[
        api.Method,
        typer.Option(
            help="A filter, counting re-anchored at rest, or the voltage alone where there is no current sensor."
        ),
    ] = "kalman",
    backend: Annotated[
        api.Backend | None,
        typer.Option(help="The integer C that a chip runs (the default, where it can), NumPy, or the ONNX graph."),
    ] = None,
    health: Annotated[bool, typer.Option("--health", help="Add the columns health and status.")] = False,
    counted: Annotated[
        bool, typer.Option("--counted", help="Take the charge from the log's counter, over any interval.")
    ] = False,
    sleep_current_a: Annotated[
        float | None, typer.Option(help="What flows while the device sleeps for over 15 minutes; negative.")
    ] = None,
    capacity_ah: Capacity = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
    gauge: "GaugeSettings | None",
) -> None:
    """Estimate each cell's state of charge at every row of a log."""
    from edgecell_runtime.cell.replay import known_of
    from edgecell_runtime.cell.suitability import dead_current_in_words

    has_current = method != "voltage"
    if gauge and not has_current:
        raise InputError("the gauge needs a current; leave out --gauge, as --method voltage gives soc_per_hour instead")
    check_outputs([out], [model, log])
    with terminal.progress(f"reading {log.name}") as progress:
        cell = edgecell.resized(edgecell.load_model(model), capacity_ah)
        samples = edgecell.read_log(log, options=replace(reading, needs_current=has_current))
        check_count(cell, samples)
        progress(f"estimating {len(samples):,} rows")
        known = known_of(samples, counted, sleep_current_a, method)
        blocks = api.estimate_blocks(cell, samples, method, initial_soc, backend, gauge, known)
        written = save(blocks, samples, out, health=health, gauge=gauge)
    notes = [*reader_notes([samples]), *model_notes(cell, samples), *flag_notes(written, samples)]
    if has_current and not counted and (words := dead_current_in_words(cell, samples)):
        notes.append(f"warning: {words}")
    if health and not has_current:
        notes.append("health cannot be learned without a current, so --health adds only the status")
    if written.vague_rows:
        notes.append(
            f"the voltage cannot tell the SOC on {written.vague_rows:,} of {len(samples):,} rows, as on an LFP "
            "plateau, under a heavy load or with a rough model; see soc_sigma"
        )
    found, said = result(written, out), lines(written, out)
    if gauge:
        found["gauge"] = gauging.result(written.gauged)
        said += gauging.lines(written.gauged)
        notes += gauging.notes(gauge, cell, samples)
    terminal.finish(found, said, notes, as_json=as_json)


@dataclass(frozen=True, eq=False)
class Written:
    """What is kept of the estimates once they are in the file."""

    last: "Estimate"
    status: "Ints"  # a row for each of the log's, and a column for each cell
    gauged: "Floats"  # the last row's, if there is a gauge
    vague_rows: int  # on which the method `voltage` cannot tell some cell's SOC


def save(
    blocks: Iterable["Block"], log: "Log", out: Path, *, health: bool = False, gauge: "GaugeSettings | None" = None
) -> Written:
    import numpy as np

    from edgecell_runtime import Estimate, VoltageEstimate
    from edgecell_runtime.formats.columns import write_blocks

    status, last = np.empty((len(log), log.cells), np.uint8), {}
    last_gauged, vague_rows = np.empty(0), 0

    def columns() -> Iterator[dict[str, Any]]:
        nonlocal last_gauged, vague_rows
        rows = np.s_[0:0]
        for block, gauged in blocks:
            rows = np.s_[rows.stop : rows.stop + len(block.soc)]
            status[rows] = block.status.reshape(-1, log.cells)
            last.update({name: values[-1].reshape(-1) for name, values in vars(block).items()})
            last_gauged = gauged[-1:].ravel()
            more = ["health", "status"] * health
            if isinstance(block, VoltageEstimate):
                more = ["soc_per_hour", *["status"] * health]
                vague_rows += int(block.cannot_tell.reshape(-1, log.cells).any(axis=1).sum())
            each = {name: getattr(block, name).round(6) for name in ("soc", "soc_sigma", "soc_display", *more)}
            yield {"time_s": log.time_s[rows], **each, **(gauging.columns(gauged, gauge) if gauge else {})}

    write_blocks(columns(), out)
    return Written((VoltageEstimate if "soc_per_hour" in last else Estimate)(**last), status, last_gauged, vague_rows)


def check_count(model: "Model", log: "Log") -> None:
    """Of a voltage that is several cells', every row would be flagged and nothing estimated."""
    import numpy as np

    from edgecell_runtime.cell.suitability import count_in_words
    from edgecell_runtime.model import family_name

    alone = family_name(model) == "cell" and log.cells == log.in_series == 1
    if alone and (words := count_in_words(model, float(np.median(log.voltage_v)), "--cells {}")):
        raise InputError(f"{log.name}: {words}")


def model_notes(model: "Model", log: "Log") -> Iterator[str]:
    import numpy as np

    from edgecell_runtime.cell.suitability import Suitability

    suitability, voltage_v = Suitability(model), np.median(log.voltage_v, axis=1) if log.cells > 1 else log.voltage_v
    suitability.add(voltage_v.reshape(-1), log.current_a, np.diff(log.time_s, prepend=log.time_s[0]))
    if complaint := suitability.complaint():
        yield f"warning: {complaint}"


def flag_notes(written: Written, log: "Log") -> Iterator[str]:
    """For each bit of the status that was ever set: what it means, where, and what to do."""
    from edgecell_runtime.cell import status

    advice = {
        status.GAP: "no charge is counted there; see --sleep-current-a and --counted",
        status.NO_CURRENT: "check the current sensor, or do without it by --method voltage",
        status.REVERSED_CURRENT: "see --current-sign",
        status.MISSIZED_CURRENT: "give the battery's capacity with --capacity-ah, or the current's unit with --unit",
    }
    for bit, meaning in status.MEANINGS.items():
        flagged = written.status & bit != 0
        if (rows := flagged.any(axis=1).nonzero()[0]).size:
            where = f"on {rows.size:,} of {len(log):,} rows, first at {log.time_s[rows[0]]:g} s"
            cells = status.cells_in_words(flagged.any(axis=0))
            yield f"{meaning}{cells} {where} (status {bit}); {advice.get(bit, '--health shows which')}"


def result(written: Written, out: Path) -> dict[str, Any]:
    from edgecell_runtime import VoltageEstimate, summarise_pack

    last, (rows, cells) = written.last, written.status.shape
    pack = {"last_pack_soc": summarise_pack(last).soc, "flags": replace(last, status=written.status).reasons}
    if isinstance(last, VoltageEstimate):
        pack |= {"last_soc_per_hour": last.soc_per_hour, "cannot_tell": last.cannot_tell.tolist()}
    return {"output": out, "rows": rows, "cells": cells, "last_soc": last.soc, "last_soc_sigma": last.soc_sigma, **pack}


def lines(written: Written, out: Path) -> list[str]:
    import numpy as np

    from edgecell_runtime import VoltageEstimate, summarise_pack

    pack = summarise_pack(written.last)
    soc, sigma = (np.delete(values, pack.left_out) for values in (written.last.soc, written.last.soc_sigma))
    span = f"{soc.min():.1%} to {soc.max():.1%}" if soc.size > 1 else f"{soc.min():.1%}"
    said = [f"Wrote {len(written.status):,} rows to {out}; the last SOC is {span}, σ {sigma.max():.1%}"]
    if isinstance(written.last, VoltageEstimate):
        if np.delete(written.last.cannot_tell, pack.left_out).any():
            low, high = max((soc - 2 * sigma).min(), 0), min((soc + 2 * sigma).max(), 1)
            vague = f"the voltage cannot tell the last SOC: about {pack.soc:.0%}, but from {low:.0%} to {high:.0%}"
            return [f"Wrote {len(written.status):,} rows to {out}; {vague}"]
        said[0] += f", changing by {np.delete(written.last.soc_per_hour, pack.left_out).mean():+.1%} an hour"
    if soc.size > 1 or pack.left_out:
        without = f", without cell {', '.join(str(i + 1) for i in pack.left_out)}" * bool(pack.left_out)
        said.append(f"The pack is at {pack.soc:.1%}{without}; cell {pack.weakest + 1} will be empty first")
    return said
