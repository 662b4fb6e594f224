from pathlib import Path
from typing import Annotated

import typer

import edgecell
from edgecell import api, terminal
from edgecell.commands import estimate, export, hil
from edgecell.commands.fit import cell as fit_cell
from edgecell.commands.fitting import FitFiles
from edgecell.commands.options import Json
from edgecell.outputs import check_outputs

_NAME = "demo_cell"
_UNSEEN_LOG = "simulated-drive-25C"
_WRONG_SOC = 0.7
_SETTLE_S = 600


def command(
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder to write.")] = Path("edgecell-demo"),
    as_json: Json = False,
) -> None:
    """Fit, estimate, export and test over serial, on a simulated cell."""
    from edgecell_hil import simulated_logs
    from edgecell_hil.targets import find_target
    from edgecell_runtime.bridge import native
    from edgecell_trainer.cell.fit import fit_in_full

    model_path, page = out / f"{_NAME}.json", out / f"{_NAME}.report.html"
    soc_path, firmware, bench = out / f"{_NAME}.soc.csv", out / "firmware", out / "hil"
    check_outputs([model_path, page, soc_path])
    fitted = FitFiles(model_path, page)
    find_target("host")  # without a compiler, fail before anything is written
    native.library()

    with terminal.progress("simulating a lab campaign") as progress:
        logs = []
        for log in simulated_logs():
            path = out / "logs" / f"{log.name}.bdf.csv"
            edgecell.write_bdf(log, path)
            logs.append(edgecell.read_log(path))
        fit = fit_in_full(logs, progress=progress)
        model = fit.model
        fit_cell.save(fit, logs, fitted, progress)

        progress("estimating a drive that the fit has not seen")
        unseen = next(log for log in simulated_logs(seed=1) if log.name == _UNSEEN_LOG)
        (block,) = api.estimate_blocks(model, unseen, "kalman", _WRONG_SOC, "fixed")
        written = estimate.save([block], unseen, soc_path)
        error = (block.estimate.soc - unseen.extra["soc"])[unseen.time_s >= _SETTLE_S]
        rmse_points = 100 * float((error**2).mean()) ** 0.5

        progress("exporting and verifying the C")
        exported = edgecell.export({_NAME: model}, firmware)
        run = api.hil("pack-drive", bench, model=model_path, progress=progress)

    result = {
        "fit": {**fitted.result(model), "capacity_ah": model.capacity_ah},
        "estimate": {**estimate.result(written, soc_path), "rmse_points": rmse_points},
        "export": export.result(exported),
        "hil": hil.result(run, bench),
        "passed": run.passed,
        "report": bench / api.HIL_FILES["report"],
    }
    lines = [
        f"Simulated {len(logs)} logs of a Li-ion cell in {out / 'logs'}",
        *fitted.lines(model, fit_cell.summary(model), fit.verdict),
        *estimate.lines(written, soc_path),
        f"  an unseen drive from a wrong start: {rmse_points:.2f} SOC points RMSE after {_SETTLE_S} s",
        *export.lines(exported),
        *hil.lines(run, bench),
    ]
    terminal.finish(result, lines, [*model.provenance.notes, *exported.notes], as_json=as_json)
    raise typer.Exit(0 if run.passed else 1)
