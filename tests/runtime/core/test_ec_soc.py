"""The estimators over their whole input range, under UBSan and ASan."""

from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.writing.core_files import core_files
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import CORE_SOURCES
from edgecell_runtime.cell.model import Dynamics, Tuning

BODY = """
static ec_soc_t kalman; static ec_count_t counting; ec_estimate_t e; int m;
const ec_cell_t *cell = in[6] ? &harsh : &plain;
if (in[0]) { ec_soc_init(&kalman, in[1]); ec_count_init(&counting, in[1]); }
for (m = 0; m < 2; m++) {
    if (m) { ec_count_step(&counting, cell, in[2], in[3], in[4], (uint32_t)in[5]); ec_count_read(&counting, &e); }
    else { ec_soc_step(&kalman, cell, in[2], in[3], in[4], (uint32_t)in[5]); ec_soc_read(&kalman, &e); }
    out[4*m] = e.soc_ppm; out[4*m+1] = e.sigma_ppm; out[4*m+2] = e.display_ppm; out[4*m+3] = e.health_ppm;
}
"""


def harsh_model(model):
    """Every table and setting at the edge of its format."""
    random = np.random.default_rng(0)

    def edges(low, high):
        return random.choice([low, high], model.error_v.shape)

    return replace(
        model,
        ocv_v=np.sort(random.choice([2.8, 4.2], model.ocv_v.shape), axis=1),
        resistances_ohm={name: edges(0.0, 2.047 / model.capacity_ah) for name in model.resistances_ohm},
        hysteresis_v=edges(0.0, 2.047),
        error_v=edges(1e-9, 2.047),
        dynamics=Dynamics((0.03, 1.0, 1e6), 50.0, 0.001),
        tuning=Tuning(0.49, 0.031, 0.124, 0.249, 0.49, 0.031, 0.124, 0.249, 1.1, 0.001, 0.99, 6.0, 15.0),
    )


@pytest.fixture(scope="module")
def builds(cell_model, sanitised_c):
    models = {"plain": cell_model, "harsh": harsh_model(cell_model)}
    headers = "".join(
        header_text(name, quantise(model), ["ec_soc.h", "ec_ann.h"], selftest=False) for name, model in models.items()
    )
    sources = [str(CORE_SOURCES / name) for name in core_files(["ec_soc.h", "ec_ann.h"]) if name.endswith(".c")]
    return [sanitised_c(headers, BODY, 7, 8, [*flags, *sources]) for flags in ([], ["-DEC_NARROW_MULTIPLY"])]


@pytest.mark.parametrize("wildness", [0.0, 0.05, 1.0])
def test_any_input_gives_an_estimate_in_range_on_wide_and_narrow_arithmetic(builds, any_int32, wildness):
    random, runs, steps = np.random.default_rng(1), 200, 300
    shape = (runs, steps)

    def held(values):
        """Half of the runs keep their first value, which drives the states to their limits."""
        return np.where(random.random((runs, 1)) < 0.5, values[:, :1], values)

    rows = np.stack(
        [
            np.broadcast_to(np.arange(steps) == 0, shape),
            random.integers(-200_000, 1_000_001, shape),
            held(random.integers(2100, 4900, shape)),
            held(random.integers(-150_000_000, 150_000_000, shape) >> random.integers(0, 12, shape)),
            held(random.integers(-6000, 15000, shape)),
            held(random.choice([0, 1, 100, 1000, 9999, 10_000, 60_000, 900_000], shape)),
            np.broadcast_to(np.arange(runs)[:, None] % 2, shape),
        ],
        axis=-1,
    ).reshape(-1, 7)
    wild = random.random((len(rows), 5)) < wildness
    rows[:, 1:6] = np.where(wild, any_int32(wild.shape, 2), rows[:, 1:6])
    wide, narrow = (run(rows) for run in builds)
    assert np.array_equal(wide, narrow)
    soc, sigma, display, health = wide.reshape(-1, 4).T
    assert min(soc.min(), sigma.min(), display.min()) >= 0
    assert max(soc.max(), 2 * sigma.max(), display.max()) <= 1_000_000
    assert 500_000 <= health.min() <= health.max() <= 1_333_334
