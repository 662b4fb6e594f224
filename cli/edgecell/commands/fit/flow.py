from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.fitting import Out, Report, fit_files
from edgecell.commands.options import Json, read_all, reader_notes, reads_logs
from edgecell_runtime.errors import InputError

if TYPE_CHECKING:
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    logs: Annotated[list[Path], typer.Argument(help="Logs of the stack, in or between which the flow varied.")],
    out: Out,
    model: Annotated[
        Literal["default", "rbf"], typer.Option(help="What the horizon runs on: fitted equations, or an RBF network.")
    ] = "default",
    pump: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FLOW_L_S:WATTS",
            help="A point of all pumps' curve, in place of logged power. Repeat it; 0:WATTS is their idle draw.",
        ),
    ] = None,
    pump_table: Annotated[
        Path | None, typer.Option(help="Or a table of that curve: flow and power, with units.")
    ] = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The capacity, if the logs are shallow.")] = None,
    min_flow_l_s: Annotated[float | None, typer.Option(help="The least setpoint; by default the least logged.")] = None,
    max_flow_l_s: Annotated[float | None, typer.Option(help="The most; by default the most logged.")] = None,
    step_s: Annotated[float, typer.Option(min=0.01, max=600, help="The time between control steps.")] = 5.0,
    report: Report = True,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Learn a flow battery's stack and pumps, for its pump controller."""
    from edgecell.reports.flow import flow_page
    from edgecell_trainer.flow.pump_table import read_pump_table

    files = fit_files(out, [*logs, *filter(None, [pump_table])], report=report)
    curve = [*map(_point, pump or ()), *(read_pump_table(pump_table) if pump_table else ())]
    with terminal.progress("reading") as progress:
        runs = read_all(logs, reading, progress)
        fitted = edgecell.fit_flow(
            runs,
            model=model,
            pump_curve=curve or None,
            capacity_ah=capacity_ah,
            min_flow_l_s=min_flow_l_s,
            max_flow_l_s=max_flow_l_s,
            step_s=step_s,
            progress=progress,
        )
        files.write(fitted, lambda: flow_page(fitted, runs, name=out.stem, pump_curve=curve), progress)
    control = fitted.control
    summary = (
        f"{fitted.stack.capacity_ah:.4g} Ah; flow from {control.min_flow_l_s:.3g} to {control.max_flow_l_s:.3g} L/s, "
        f"and {control.safe_flow_l_s:.3g} L/s in a fallback"
    )
    files.finish(fitted, summary, reader_notes(runs), as_json=as_json, capacity_ah=fitted.stack.capacity_ah)


def _point(text: str) -> tuple[float, float]:
    try:
        flow_l_s, watts = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--pump takes a flow in L/s and a power in W, such as 0.5:40, not {text!r}") from None
    return flow_l_s, watts
