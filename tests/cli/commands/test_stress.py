import json
from dataclasses import replace

import pytest

import edgecell
from edgecell.main import main


@pytest.mark.long
def test_a_preset_meets_many_makes_and_the_report_keeps_its_name_as_text(tmp_path, capsys):
    path = tmp_path / "<b>&cell.json"
    edgecell.save_model(edgecell.preset("lfp", 100), path)
    assert main(["stress", str(path), "--batteries", "24", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["chemistry"], result["batteries"]) == ("lfp", 24)
    assert 1 < result["score"]["crps_points"] < 6 < result["worst_twentieth"]["crps_points"]
    scores = [each["score"]["crps_points"] for each in result["groups"]]
    assert len(scores) > 3 and scores == sorted(scores, reverse=True)
    page = (tmp_path / "<b>&cell.stress.html").read_text()
    assert "&lt;b&gt;&amp;cell.json" in page and "<b>&" not in page and page.count("<img") == 3


@pytest.mark.long
def test_a_model_that_is_too_sure_is_found_out(cell_model):
    sure = replace(cell_model, tuning=replace(cell_model.tuning, sigma_scale=0.05))
    honest, found = (edgecell.stress(each, 30, duty="drives") for each in (cell_model, sure))
    assert honest.chemistry is None and honest.score.rmse_points == found.score.rmse_points < 5
    assert found.score.coverage < 0.5 < honest.score.coverage


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"duty": "racing"}, "unknown duty 'racing'"),
        ({"chemistry": "lead-acid"}, "rests near 12"),
        ({"count": 0}, "give 1 to"),
        ({"seed": 10**6}, "a seed below"),
    ],
)
def test_what_cannot_be_stressed_is_refused_with_the_cause(cell_model, options, cause):
    with pytest.raises(edgecell.InputError, match=cause):
        edgecell.stress(cell_model, **options)


def test_only_a_cell_model_can_be_stressed_and_an_export_needs_a_chemistry(cell_model, flow_model):
    with pytest.raises(edgecell.InputError, match="not one of kind 'flow'"):
        edgecell.stress(flow_model)
    with pytest.raises(edgecell.InputError, match="give the model file, or a chemistry"):
        edgecell.stress(edgecell.quantise(cell_model))
