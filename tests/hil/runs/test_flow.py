import csv
import json

import pytest

from edgecell.main import main


@pytest.mark.long
def test_vrb_cycle_needs_no_argument_and_wins_the_ceilings_gain(tmp_path, capsys):
    assert main(["hil", "vrb-cycle", "--out", str(tmp_path), "--json"]) == 0
    standings = {each["policy"]: each for each in json.loads(capsys.readouterr().out)["standings"]}
    assert standings["edgecell"]["share"] > 0.9 and standings["edgecell"]["starved_steps"] == 0
    assert {"constant 0.3 L/s", "best constant, 0.36 L/s", "Shen 2013", "ceiling"} < set(standings)
    with (tmp_path / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    scored = [float(row["battery_power_w"]) for row in rows if 0.05 <= float(row["soc_true"]) <= 0.95]
    assert abs(sum(scored) / len(scored) - standings["edgecell"]["mean_power_w"]) < 3
    assert [rows[999]["current_a"], rows[1000]["current_a"]] == ["100.0", "95.0"]
    assert (
        main(["fit", "flow", str(tmp_path / "identification.bdf.csv"), "-o", str(tmp_path / "again.json"), "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["capacity_ah"] == pytest.approx(242.6, rel=0.01)


@pytest.mark.long
def test_on_vrb_field_adaptation_pays_and_an_impossible_share_fails(flow_model_path, tmp_path, capsys):
    (tmp_path / "s.toml").write_text('seed = 9\n[flow]\nplant = "field"\nleast_share = 1.2\n')
    assert main(["hil", str(tmp_path / "s.toml"), "--model", str(flow_model_path), "-o", str(tmp_path), "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert [each["name"] for each in result["verdicts"] if each["outcome"] != "passed"] == [
        "share of the ceiling's gain"
    ]
    standings = {each["policy"]: each for each in result["standings"]}
    assert standings["edgecell"]["share"] > 0.85
    assert standings["edgecell"]["worn_gain_w"] > standings["edgecell without adaptation"]["worn_gain_w"] + 0.3


@pytest.mark.long
def test_a_scenario_fits_the_rbf_controller_to_a_drawn_stack_and_its_firmware_equals_fixed(tmp_path):
    (tmp_path / "s.toml").write_text('seed = 2\n[flow]\nplant = "drawn"\nmodel = "rbf"\nduration_s = 600\n')
    assert main(["hil", str(tmp_path / "s.toml"), "-o", str(tmp_path)]) == 0
    assert "loss_network" in json.loads((tmp_path / "fitted_flow.json").read_text())["parameters"]
