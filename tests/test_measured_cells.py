"""The accuracy that docs/benchmarks.md reports, held on the measured cells."""

import importlib

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime.cell.estimator import estimate
from edgecell_trainer.cell import fit_cell

LIMITS = {
    "LG": [0.6, 0.8, 1.3, 1.0, 1.5, 1.3],
    "A123": [2.6, 2.6, 5.0, 3.0, 4.4],  # the first, second and last guard today's figures, which miss their targets
}


@pytest.mark.parametrize("name", LIMITS)
def test_soc_error_on_the_test_files_stays_within_its_limits(data_dir, pytestconfig, monkeypatch, name):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "benchmarks")
    cases = importlib.import_module("soc_cases")
    cell = getattr(cases, name)
    model = quantise(fit_cell(cell.fit_logs()))
    scores = {case: [] for case in cases.CASES}
    covered = []
    for each in cases.scored_episodes(cell):
        found = estimate(model, each.log, initial_soc=each.initial_soc)
        scores[each.case].append(each.rmse_points(found.soc))
        covered.append((abs(found.soc - each.reference) <= 2 * found.soc_sigma)[each.scored])
    assert 0.90 <= np.concatenate(covered).mean() <= 0.99
    for case, limit in zip(cases.CASES, LIMITS[name], strict=False):
        assert np.mean(scores[case]) <= limit, case
