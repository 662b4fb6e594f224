"""Fits that one row must not spoil, and fits of logs that show little."""

from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_hil.proving.campaigns import logs_of
from edgecell_hil.proving.mishaps import NONE
from edgecell_hil.proving.population import Known, cell_of, members
from edgecell_hil.proving.scores import mean_score
from edgecell_hil.proving.stress import outcome_of
from edgecell_runtime.cell.model import simulate
from edgecell_trainer.cell.labelling.labels import label
from edgecell_trainer.cell.preparing.screening import screened


@pytest.fixture(scope="module")
def cycle():
    return logs_of(cell_of("nmc", 0), "one cycle", 0)[0]


@pytest.mark.parametrize(
    ("column", "row", "false"),
    [
        ("voltage_v", 0, 4.6),
        ("voltage_v", 19, 4.6),
        ("voltage_v", 300, 2.0),
        ("voltage_v", -1, 4.6),
        ("current_a", 300, -45),
    ],
)
def test_one_false_sample_moves_no_anchor_limit_or_capacity(cycle, column, row, false):
    values = getattr(cycle, column).copy()
    values[row], notes = false, []
    clean, spoiled = screened([cycle], []), screened([replace(cycle, **{column: values})], notes)
    assert spoiled[0].logged_v == pytest.approx(clean[0].logged_v, abs=0.002) and "1 lone spikes" in notes[0]
    (expected,), (found,) = (label(each, None, None).runs for each in (clean, spoiled))
    assert found.soc == pytest.approx(expected.soc, abs=1e-3)
    assert found.capacity_ah == pytest.approx(expected.capacity_ah, rel=1e-3)


def test_a_cold_drive_that_begins_under_load_is_full_but_does_not_define_full(pytestconfig):
    cell = edgecell.load_model(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json")
    slow = simulate(cell, np.arange(1200) * 60.0, np.r_[np.zeros(10), np.full(1190, -cell.capacity_ah / 20)], 25, 1.0)
    current_a = -3 * np.random.default_rng(0).uniform(0, 1.5, 100).repeat(20)
    current_a[:20] = -3
    cold = simulate(cell, np.arange(2000.0), current_a, -20, 1.0)
    cold.voltage_v[0] = slow.voltage_v[0] - 0.1  # the load has only just begun
    labels = label(screened([slow, cold], []), None, None)
    assert f"settles at {slow.voltage_v[0]:.3f} V" in labels.notes[0] and all(run.anchored for run in labels.runs)
    assert labels.runs[0].capacity_ah == pytest.approx(cell.capacity_ah, rel=0.01)


@pytest.mark.parametrize("told", [pytest.param({}, marks=pytest.mark.long), {"chemistry": "lfp", "capacity_ah": 1.0}])
def test_a_fit_of_one_charge_covers_the_discharges_that_it_never_saw(told):
    cell = cell_of("lfp", 1)
    (cycle,) = logs_of(cell, "one cycle", 1)
    model = edgecell.fit_cell([cycle.select(np.s_[800:])], **told)
    uses, fixed = members(Known(cell, 1.0), range(10), duty="drives", mishap=NONE, rows=600), edgecell.quantise(model)
    score = mean_score(outcome_of(fixed, replace(each, initial_soc=None), resize=False).score for each in uses)
    assert score.coverage > 0.85 and score.wrong_and_sure < 0.02
    assert score.rmse_points < 200 * model.provenance.scores["expected_soc_rmse"]
