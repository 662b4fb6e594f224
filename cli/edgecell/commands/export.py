from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from warnings import catch_warnings

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.options import Capacity, Json

if TYPE_CHECKING:
    from edgecell_export import ExportReport


def command(
    models: Annotated[list[Path], typer.Argument(help="Model files. Each is named in C after its file.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder to write.")],
    single_file: Annotated[
        bool, typer.Option("--single-file", help="Write the core as edgecell.c and edgecell.h.")
    ] = False,
    arduino: Annotated[bool, typer.Option("--arduino", help="Also write an Arduino library.")] = False,
    zephyr: Annotated[bool, typer.Option("--zephyr", help="Also make it a Zephyr module.")] = False,
    esphome: Annotated[bool, typer.Option("--esphome", help="Also write an ESPHome component.")] = False,
    capacity_ah: Capacity = None,
    as_json: Json = False,
) -> None:
    """Write models as integer C and ONNX, run what was written, and measure it."""
    from edgecell_export.package import UncheckedWarning

    # The notes say the same as the warning.
    with terminal.progress("exporting and verifying"), catch_warnings(action="ignore", category=UncheckedWarning):
        report = edgecell.export(
            models,
            out,
            arduino=arduino,
            zephyr=zephyr,
            esphome=esphome,
            capacity_ah=capacity_ah,
            single_file=single_file,
        )
    terminal.finish(result(report), lines(report), report.notes, as_json=as_json)


def result(report: "ExportReport") -> dict[str, Any]:
    models = [{**asdict(model), "model_id": f"{model.model_id:08x}"} for model in report.models]
    return {**asdict(report), "models": models}


def lines(report: "ExportReport") -> Iterator[str]:
    tested = "passed" if report.selftest_passed else "was not run, so the C is unchecked"
    yield f"Exported {len(report.files)} files to {report.directory}; the self-test {tested}"
    for model in report.models:
        yield f"  {model.name}.h, model id {model.model_id:08x}"
        for error in model.deviations:
            against = f"{error.backend} against float, {error.quantity}"
            yield f"    {against}: {error.rms:.2g} RMS, {error.largest:.2g} at most"
        for cost in (*model.footprints, *model.more_footprints):
            stack = "" if cost.stack_bytes is None else f", {cost.stack_bytes} B stack"
            memory = f"{cost.flash_bytes} B flash, {cost.ram_bytes} B RAM{stack}"
            memory += f", at most {cost.most_instructions} instructions a call" * (cost.most_instructions is not None)
            yield f"    {cost.routine} on {cost.target}: {memory}"
    yield f"  Add to your build: {' '.join(report.core_sources)}"
    if "esphome/example.yaml" in report.files:
        yield f"  For ESPHome, start from {report.directory / 'esphome' / 'example.yaml'}"
