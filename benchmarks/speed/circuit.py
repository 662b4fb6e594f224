"""Fitting a cell's circuit against PyBOP: `python -m speed.circuit`. The first run installs PyBOP."""

import json
import os
import shutil
import subprocess
import tempfile
import venv
from dataclasses import replace
from pathlib import Path

import numpy as np
from soc_cases import LG, by_second

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.log import Log
from edgecell_trainer.cell import fit_cell
from edgecell_trainer.reading import read_log
from speed.ratios import REPEATS, Comparison, Result, report, timed

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE.parents[1] / "build" / "pybop"
_WINDOW_ROWS = 10


def pybop_python() -> Path:
    wanted, installed = HERE / "requirements-pybop.txt", ENVIRONMENT / "installed.txt"
    python = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not installed.exists() or installed.read_bytes() != wanted.read_bytes():
        print(f"Installing PyBOP in {ENVIRONMENT}", flush=True)
        venv.create(ENVIRONMENT, clear=True, symlinks=os.name != "nt", with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        shutil.copy(wanted, installed)
    return python


def room_log(role: str, word: str) -> Log:
    """An LG log at 25 °C, averaged over each second."""
    (path,) = (path for path in LG.files(role) if path.parent.name == "25degC" and word in path.name)
    log, charge_ah = by_second(read_log(path))
    return replace(log, charge_ah=charge_ah)


def slow_discharge(log: Log) -> dict[str, Floats]:
    """PyBOP is given the capacity and the OCV, which edgecell has to find."""
    assert log.charge_ah is not None
    rows = np.arange(log.charge_ah.argmin(), -1, -1)
    capacity_ah, socs = -log.charge_ah.min(), np.linspace(0, 1, 101)
    ocv_v = np.interp(socs, 1 + log.charge_ah[rows] / capacity_ah, log.voltage_v[rows])
    return {"capacity_ah": capacity_ah, "socs": socs, "ocv_v": ocv_v}


def fit_pybop(slow: Log, drive: Log, scored: Log) -> Result:
    by_row, held_out = (np.array([log.time_s, log.current_a, log.voltage_v]) for log in (drive, scored))
    # edgecell fits means over windows, so PyBOP gets them too. Its solver would otherwise follow every second.
    fitted = by_row[:, : len(drive) // _WINDOW_ROWS * _WINDOW_ROWS].reshape(3, -1, _WINDOW_ROWS).mean(axis=2)
    settings = {"PYBAMM_DISABLE_TELEMETRY": "true", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npz"), Path(folder, "found.json")
        np.savez(given, fitted=fitted, scored=held_out, repeats=REPEATS, **slow_discharge(slow))
        command = [pybop_python(), HERE / "circuit_pybop.py", given, found]
        subprocess.run(command, env=os.environ | settings, check=True)
        return Result(**json.loads(found.read_text()))


def compare() -> Comparison:
    slow, drive, scored = room_log("fit", "C20"), room_log("fit", "Mixed1"), room_log("test", "LA92")
    ((seconds, models),) = timed(lambda _: fit_cell([slow, drive]))
    simulated = simulate(models[0], scored.time_s, scored.current_a, scored.temperature_c, 1.0)
    ours = Result(seconds, float(np.sqrt(np.mean((simulated.voltage_v - scored.voltage_v) ** 2))))
    return Comparison("A cell's circuit", "PyBOP", ours, fit_pybop(slow, drive, scored), "{:.4f} V", target=10)


if __name__ == "__main__":
    report([compare()])
