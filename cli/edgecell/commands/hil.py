import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgecell import api, terminal
from edgecell.commands.options import Json, reads_logs

if TYPE_CHECKING:
    from edgecell_hil import Run
    from edgecell_trainer.reading import ReadOptions


@reads_logs
def command(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or built in: pack-drive, characterise, vrb-cycle...")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the trace, verdicts and report.")],
    model: Annotated[Path | None, typer.Option(help="A model, in place of the scenario's.")] = None,
    target: Annotated[str, typer.Option(help="host, cortex-m0, or a flashed board's port.")] = "host",
    port: Annotated[str | None, typer.Option(help="The port of a real cycler or pump, for its emulator.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's.")] = None,
    chemistry: Annotated[str | None, typer.Option(help="For characterise: nmc, the default, or lfp.")] = None,
    capacity_ah: Annotated[float | None, typer.Option(help="For characterise: the cell's; 3 by default.")] = None,
    cycler: Annotated[str | None, typer.Option(help="For characterise: keithley2400, the default, or batlab.")] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Run a scenario on firmware and instruments over serial, and judge it."""
    from edgecell_hil import Interrupted

    try:
        with terminal.progress("starting") as progress:
            run = api.hil(
                scenario,
                out,
                model=model,
                target=target,
                port=port,
                seed=seed,
                chemistry=chemistry,
                capacity_ah=capacity_ah,
                cycler=cycler,
                reading=reading,
                progress=progress,
            )
    except Interrupted as interruption:
        kept = f"the run so far is in {out}" if interruption.run else "the run had not begun"
        terminal.say(f"edgecell: {interruption}; {kept}", sys.stderr)
        raise typer.Exit(128 + interruption.number) from None
    terminal.finish(result(run, out), lines(run, out), run.notes, as_json=as_json)
    raise typer.Exit(0 if run.passed else 1)


def result(run: "Run", out: Path) -> dict[str, Any]:
    return {
        "scenario": run.scenario.name,
        "target": run.target,
        "model_id": run.model_name,
        "passed": run.passed,
        "verdicts": [asdict(verdict) for verdict in run.verdicts],
        "standings": [asdict(each) for each in run.standings],
        "files": [out / name for name in run.files],
        **{kind: out / name for kind, name in api.HIL_FILES.items()},
    }


def lines(run: "Run", out: Path) -> list[str]:
    return [
        f"{run.scenario.name} on {run.target} {'passed' if run.passed else 'FAILED'}",
        *(f"  {verdict.outcome:7} {verdict.name}: {verdict.detail}" for verdict in run.verdicts),
        *(f"Wrote {out / name}" for name in run.files),
        f"Report: {out / api.HIL_FILES['report']}",
    ]
