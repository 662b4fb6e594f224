from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import edgecell
from edgecell import api, terminal
from edgecell.commands.options import Backend, Json, reader_notes, reads_logs
from edgecell.outputs import check_outputs

if TYPE_CHECKING:
    from edgecell_runtime.model import Model
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    model: Annotated[Path, typer.Argument(help="A fitted model, or an export's NAME.fixed.json.")],
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A table, a log or a series, as the model was fitted on.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", help="The CSV file to write.")],
    backend: Backend = None,
    free_run: Annotated[bool, typer.Option("--free-run", help="Feed a voltage model its own predictions.")] = False,
    initial_soc: Annotated[
        float | None, typer.Option(help="For a cell or Tremblay model, the SOC at the first row.")
    ] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Run a cell, map, voltage, Tremblay, load or flow model on new data."""
    from edgecell_runtime.formats.columns import write_columns

    check_outputs([out], [model, source])
    with terminal.progress(f"reading {source.name}") as progress:
        fitted = edgecell.load_model(model)
        data, columns, notes = _read(fitted, source, reading)
        progress("predicting")
        found = api.predict(fitted, data, backend=backend, free_run=free_run, initial_soc=initial_soc)
        if fitted.kind == "flow":
            columns |= {"voltage_v": found[:, 0], "prediction": found[:, 1]}
        else:
            columns |= found.columns() if hasattr(found, "columns") else {"prediction": found}
        write_columns(columns, out)
    rows = len(columns["prediction"])
    terminal.finish({"output": out, "rows": rows}, [f"Wrote {rows:,} rows to {out}"], notes, as_json=as_json)


def _read(model: "Model", path: Path, reading: "ReadOptions") -> tuple[Any, dict[str, Any], list[str]]:
    """What the model takes, the columns that go before its prediction, and notes."""
    import numpy as np

    from edgecell_runtime.model import MAP_KINDS, family_name

    kind = family_name(model)
    if kind == "load":
        series = edgecell.read_series(path, options=reading)
        return series, {}, list(series.notes)
    if kind not in (*MAP_KINDS, "flow"):
        log = edgecell.read_log(path, options=reading)
        return log, {"time_s": log.time_s}, reader_notes([log])
    table = edgecell.read_table(path, [signal.name for signal in model.inputs], allow_blank=True)
    notes = list(table.notes)
    for signal in model.inputs:
        if outside := int(((table[signal.name] < signal.low) | (table[signal.name] > signal.high)).sum()):
            notes.append(
                f"{outside:,} values of {signal.name!r} lie outside the trained {signal.low:g} to {signal.high:g}, "
                "and were taken as its nearest end"
            )
    inputs = {name: values for name, values in table.columns.items() if name != "prediction"}
    return np.column_stack([table[signal.name] for signal in model.inputs]), inputs, notes
