"""A user's program, written against release 2. It prints its results as JSON. Never edit it."""

import json
import tempfile
from pathlib import Path

import numpy as np

import edgecell
import edgecell_runtime
from edgecell_runtime.devices import Board, SerialTransport

HERE = Path(__file__).parent
assert all(map(callable, (Board.set_soc, Board.start_gauge, Board.read_gauge, SerialTransport)))
SETTINGS = edgecell.GaugeSettings(min_voltage_v=3.0, max_voltage_v=4.2, max_discharge_a=4.0, max_charge_a=1.5)
TOTALS = ("charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh", "cycles")


def forms(name):
    return {"float": HERE / f"{name}.json", "fixed": HERE / "export" / f"{name}.fixed.json"}


def predictions(pack):
    cell = edgecell.Log(pack.time_s, pack.voltage_v[:, 0], pack.current_a)
    for backend, path in forms("voltage").items():
        yield f"voltage {backend}", edgecell.predict(edgecell.load_model(path), cell, free_run=True)[-3:].tolist()
    for backend, path in forms("flow").items():
        controller = edgecell.FlowController(edgecell.load_model(path))
        decisions = [controller.step(30.0 + step / 100, 80.0, None, None, 5.0) for step in range(5)]
        yield f"flow {backend}", [decisions[-1].flow_l_s, decisions[-1].soc, decisions[-1].status]
    totals = edgecell.gauge(edgecell.load_model(HERE / "cell.json"), pack, SETTINGS, initial_soc=[0.9, 0.8])
    yield "totals", [getattr(totals, name)[-1] for name in TOTALS]


def second_half(estimator, log, columns):
    for row in range(len(log) // 2, len(log)):
        elapsed_s = log.time_s[row] - log.time_s[row - 1]
        last = estimator.step(log.voltage_v[row, columns], log.current_a[row], log.temperature_c[row], elapsed_s)
    return last


def estimates(pack):
    """The second half of the drive, from each state that was saved at the end of the first."""
    saved = json.loads((HERE / "states.json").read_text())
    for backend, path in forms("cell").items():
        model = edgecell_runtime.load_model(path)
        for name, cells in (("cell", 1), ("pack", 2)):
            estimator = edgecell.Estimator(model, cells, gauge=SETTINGS)
            estimator.restore([bytes.fromhex(each) for each in saved[f"{name} {backend}"]])
            estimator.restore_gauge(bytes.fromhex(saved[f"{name} gauge {backend}"]))
            last, gauge = second_half(estimator, pack, np.s_[:cells]), estimator.read_gauge()
            summary = edgecell_runtime.summarise_pack(last)
            shares = [gauge.remaining_ah / 3, gauge.discharged_ah, gauge.discharge_limit_a / 4]
            yield f"{name} {backend}", [*last.soc, *last.health, summary.soc, summary.weakest, *shares]
            estimator.doubt(0.01)
            estimator.set_soc(0.5)
            other = edgecell.Estimator(edgecell.resized(model, 6.0), cells)
            other.take_over(last.soc, last.soc_sigma)
            rested = other.step(pack.voltage_v[-1, :cells], 2 * pack.current_a[-1], None, 0.0)
            yield f"{name} {backend} taken over", rested.soc.tolist()


with tempfile.TemporaryDirectory() as folder:
    drive = edgecell.read_log(HERE / "drive.csv", options=None, skip_blank=False)
    models = {name: edgecell_runtime.preset(name, 100.0) for name in ("lfp", "nmc", "lead-acid")}
    assert [model.capacity_ah for model in models.values()] == [100.0] * 3
    report = edgecell.export({"shed": models["lfp"]}, Path(folder, "firmware"), capacity_ah=280.0, zephyr=True)
    assert report.selftest_passed and "ec_gauge.c" in report.core_sources
print(json.dumps({"predictions": dict(predictions(drive)), "estimates": dict(estimates(drive))}, indent=1))
