"""The options that `diagnose` and `fleet` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import edgecell
from edgecell.commands.options import CHEMISTRIES, option_group
from edgecell_runtime.errors import InputError

if TYPE_CHECKING:
    from edgecell_runtime.model import Model

Balancer = Annotated[float, typer.Option(help="The balancer's current, to say how long balancing takes.")]
BALANCER_A = 0.2


@dataclass(frozen=True)
class Cell:
    model: "Model"
    files: list[Path]  # that it was read from


def _cell(
    model: Annotated[Path | None, typer.Option(help="A model from `fit cell` or `preset`.")] = None,
    chemistry: Annotated[str | None, typer.Option(help=f"In place of a model: {CHEMISTRIES}")] = None,
    capacity_ah: Annotated[
        float | None, typer.Option(help="From the nameplate; for cells in parallel, their sum. It resizes a model.")
    ] = None,
) -> Cell:
    if model and chemistry is None:
        return Cell(edgecell.resized(edgecell.load_model(model), capacity_ah), [model])
    if model or chemistry is None or capacity_ah is None:
        raise InputError("give either --model, or --chemistry and --capacity-ah")
    return Cell(edgecell.preset(chemistry, capacity_ah=capacity_ah), [])


takes_cell = option_group("cell", _cell)
