from pathlib import Path

import numpy as np
import pytest

from edgecell import load_model

FIT = ("fit", "map", "table.csv", "--inputs", "a,b", "--output", "c", "-o", "map.json")


@pytest.fixture(autouse=True)
def table(tmp_path):
    a, b = np.random.default_rng(0).uniform(0, 1, (2, 100))
    np.savetxt(tmp_path / "table.csv", np.column_stack([a, b, a * a + b]), delimiter=",", header="a,b,c", comments="")


def test_fit_map_writes_a_model_of_the_size_given_and_its_report(cli):
    assert cli(*FIT, "--model", "anfis", "--sets", "4,2").code == 0
    model = load_model("map.json")
    assert (model.sets, model.provenance.training_files[0].name) == ((4, 2), "table.csv")
    assert model.evaluate([[0.5, 0.5]])[0, 0] == pytest.approx(0.75, abs=1e-3)
    assert "Sets of a" in Path("map.report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("--sets", "3"), "--model anfis"), (("--model", "anfis", "--sets", "few"), "whole"), (("--units", "90"), "rows")],
)
def test_a_size_that_cannot_be_used_writes_nothing(cli, options, cause):
    result = cli(*FIT, *options)
    assert (result.code, cause in result.err, Path("map.json").exists()) == (2, True, False)
