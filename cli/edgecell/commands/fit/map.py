from pathlib import Path
from typing import Annotated, Literal

import typer

from edgecell import terminal
from edgecell.commands.fitting import FlashBytes, Out, Report, Seed, fit_files
from edgecell.commands.options import Json, panel
from edgecell_runtime.errors import InputError

Kind = Literal["ann", "anfis", "rbf"]
_size = panel("Size, chosen on held-out rows unless given")


def command(
    table: Annotated[Path, typer.Argument(help="A table with named columns, such as a CSV file.")],
    inputs: Annotated[str, typer.Option(help="The columns to learn from.", metavar="A,B")],
    output: Annotated[str, typer.Option(help="The column to learn.", metavar="C")],
    out: Out,
    model: Annotated[Kind, typer.Option(help="A tanh network, a fuzzy system or radial basis functions.")] = "ann",
    units: Annotated[int | None, _size("An ANN's tanh units.", min=1)] = None,
    sets: Annotated[str | None, _size("ANFIS's sets for each input.", metavar="N,M")] = None,
    nodes: Annotated[int | None, _size("An RBF's nodes.", min=1)] = None,
    flash_bytes: FlashBytes = None,
    seed: Seed = 0,
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Learn one column of a table from others, such as SOC from OCV and temperature."""
    from edgecell_export.budget import Budget
    from edgecell_trainer.maps.fit import SIZE_NAMES, describe, fit_map
    from edgecell_trainer.reading import read_table

    sizes = {"ann": units, "anfis": _counts(sets), "rbf": nodes}
    for kind, size in sizes.items():
        if size is not None and kind != model:
            raise InputError(f"--{SIZE_NAMES[kind]} goes with --model {kind}; for {model}, give --{SIZE_NAMES[model]}")
    names = [name.strip() for name in inputs.split(",") if name.strip()]
    files = fit_files(out, [table], report=report)
    with terminal.progress("reading") as progress:
        rows = read_table(table, [*names, output])
        fitted = fit_map(
            rows, names, output, model=model, size=sizes[model], seed=seed, check=Budget(flash_bytes), progress=progress
        )
        from edgecell.reports.maps import map_page

        files.write(fitted, lambda: map_page(fitted, rows, name=out.stem), progress)
    files.finish(fitted, describe(fitted), [f"{rows.name}: {note}" for note in rows.notes], as_json=as_json)


def _counts(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(count) for count in text.replace("x", ",").split(",")]
    except ValueError:
        raise InputError(f"--sets is {text!r}; give whole numbers in the order of --inputs, such as 20,3") from None
