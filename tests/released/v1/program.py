"""A user's program, written against release 1. It prints its results as JSON. Never edit it."""

import json
import tempfile
from pathlib import Path

import numpy as np

import edgecell
import edgecell_runtime
from edgecell_export import export
from edgecell_hil.emulators import emulate
from edgecell_runtime.bdf import write_bdf
from edgecell_runtime.devices import Board, CyclerConfig, SerialTransport
from edgecell_runtime.devices.instruments import Limits, open_cycler
from edgecell_trainer.cell import fit_cell
from edgecell_trainer.reading import read_log

HERE = Path(__file__).parent
assert all(map(callable, (emulate, Board, CyclerConfig, SerialTransport, Limits, open_cycler, fit_cell)))


def forms(name):
    return {"float": HERE / f"{name}.json", "fixed": HERE / "export" / f"{name}.fixed.json"}


def predictions(pack):
    cell = edgecell.Log(pack.time_s, pack.voltage_v[:, 0], pack.current_a)
    points = [[0.2, 0.0], [0.5, 20.0], [0.85, 38.0]]
    for name in ("ann", "anfis", "rbf", "voltage", "tremblay"):
        for backend, path in forms(name).items():
            data = cell if name in ("voltage", "tremblay") else points
            yield f"{name} {backend}", np.ravel(edgecell.predict(edgecell.load_model(path), data))[-3:].tolist()
    for backend, path in forms("load").items():
        forecast = edgecell.predict(edgecell.load_model(path), edgecell.read_series(HERE / "meter.csv"))
        yield f"load {backend}", forecast.power_kw[-1].tolist()
    for backend, path in forms("flow").items():
        controller = edgecell.FlowController(edgecell.load_model(path))
        decisions = [controller.step(30.0 + step / 100, 80.0, None, None, 5.0) for step in range(5)]
        yield f"flow {backend}", [decisions[-1].flow_l_s, decisions[-1].soc, decisions[-1].status]


def estimates(pack):
    """The second half of the drive, from each state that was saved at the end of the first."""
    saved = json.loads((HERE / "states.json").read_text())
    for backend, path in forms("cell").items():
        model = edgecell_runtime.load_model(path)
        for method in ("kalman", "counting"):
            whole = edgecell.estimate(model, pack, method=method, initial_soc=[0.9, 0.8])
            yield f"{method} {backend}", whole.soc[-1].tolist()
            estimator = edgecell.Estimator(model, 2, method=method)
            estimator.restore([bytes.fromhex(each) for each in saved[f"{method} {backend}"]])
            for row in range(len(pack) // 2, len(pack)):
                last = estimator.step(pack.voltage_v[row], pack.current_a[row], pack.temperature_c[row], 4.0)
            summary = edgecell_runtime.summarise_pack(last)
            yield f"{method} {backend} restored", [*last.soc, *last.soc_display, summary.soc, summary.weakest]


with tempfile.TemporaryDirectory() as folder:
    write_bdf(read_log(HERE / "drive.csv"), Path(folder, "copy.csv"))
    drive = edgecell.read_log(Path(folder, "copy.csv"))
    report = export({"curve": HERE / "ann.json"}, Path(folder, "firmware"))
    assert report.selftest_passed and report.models[0].name == "curve"
print(json.dumps({"predictions": dict(predictions(drive)), "estimates": dict(estimates(drive))}, indent=1))
