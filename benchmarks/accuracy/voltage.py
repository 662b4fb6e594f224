"""Voltage prediction on the `fixed` backend, beside "same as the last sample"."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from markdown_table import print_table
from soc_cases import DATA

from edgecell import api, read_log
from edgecell_export.budget import Budget
from edgecell_hil.plants.zinc_nickel import training_and_validation
from edgecell_runtime.log import Log
from edgecell_trainer.predictors.voltage import fit_voltage, rms


def cases() -> Iterator[tuple[str, Log, Log]]:
    vanadium = read_log(DATA / "flow_battery" / "pnnl_vanadium.bdf.csv")
    cycle = vanadium.extra["cycle"]
    yield "PNNL, interleaved", vanadium.select(cycle % 2 == 1), vanadium.select(cycle % 2 == 0)
    yield "PNNL, unseen currents", vanadium.select(cycle <= 32), vanadium.select(cycle > 32)
    yield "Zinc-nickel, simulated", *training_and_validation()
    la92, udds = (read_log(next((DATA / "lg_18650hg2" / "25degC").glob(f"*_{name}_*"))) for name in ("LA92", "UDDS"))
    yield "LG, LA92 to UDDS", la92, udds


def row(training: Log, test: Log, *, published: bool) -> list[object]:
    start = time.perf_counter()
    model = fit_voltage(training, published=published, check=Budget())
    seconds = time.perf_counter() - start
    exact, fixed, onnx = (api.predict(model, test, backend=backend) for backend in ("float", "fixed", "onnx"))
    free = api.predict(model, test, backend="fixed", free_run=True)
    fed_back = api.predict(replace(model, free_run=None), test, backend="fixed", free_run=True)
    scored = ~np.isnan(fixed)
    errors = [(each - test.voltage_v)[scored] for each in (fixed, np.roll(test.voltage_v, 1), free, fed_back)]
    return [
        model.nodes,
        *(f"{1e3 * rms(each):.2f}" for each in errors),
        f"{100 * np.mean(np.abs(errors[0]) <= 0.02):.2f}",
        *(f"{np.nanmax(np.abs(each - exact)) / np.ptp(training.voltage_v):.0e}" for each in (fixed, onnx)),
        f"{seconds:.0f}",
    ]


if __name__ == "__main__":
    scores = "One step, mV|Last sample, mV|Free run, mV|Fed back, mV"
    header = f"Case|Method|Nodes|{scores}|Within 0.02 V, %|`fixed`|`onnx`|Fit, s"
    print_table(
        header.split("|"),
        (
            [name, "published" if published else "default", *row(training, test, published=published)]
            for name, training, test in cases()
            for published in (False, True)
        ),
    )
