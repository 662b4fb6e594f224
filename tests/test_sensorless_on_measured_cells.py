"""The accuracy without a current that docs/benchmarks.md reports, held on the LG cell's test logs."""

import importlib
from functools import partial

import pytest

import edgecell

pytestmark = pytest.mark.long


def test_the_lg_cell_at_0_degrees_and_above_stays_within_its_limits(data_dir, pytestconfig, monkeypatch):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "benchmarks")
    benchmark = importlib.import_module("sensorless")
    runs = [each for each in benchmark.from_test_logs("LG") if benchmark.is_warm(each)]
    for model, limit in ((benchmark.fit_of("LG").model, 1.5), (edgecell.preset("nmc", 3), 6)):
        score, *_ = benchmark.scored(partial(benchmark.backwards, edgecell.quantise(model)), runs)
        assert score.rmse_points <= limit and score.coverage >= 0.85
