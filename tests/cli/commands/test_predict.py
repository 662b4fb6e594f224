import csv
import json
from dataclasses import replace

import pytest

import edgecell
from edgecell.main import main
from edgecell_runtime.model import Signal


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("backend", ["float", "fixed", "onnx"])
def test_a_map_gives_a_row_for_each_row_and_a_blank_for_a_blank(random_ann, tmp_path, capsys, backend):
    model = random_ann()
    edgecell.save_model(model, tmp_path / "m.json")
    (tmp_path / "in.csv").write_text("X1;x0\n-3;3,5\n;3,1\n2;9\n")
    paths = [str(tmp_path / name) for name in ("m.json", "in.csv", "out.csv")]
    assert main(["predict", *paths[:2], "-o", paths[2], "--backend", backend]) == 0
    first, blank, outside = (row["prediction"] for row in rows_of(tmp_path / "out.csv"))
    assert [float(first), float(outside)] == pytest.approx(model.evaluate([[3.5, -3], [4.2, 2]])[:, 0], abs=1e-3)
    assert blank == ""
    assert "1 values of 'x0' lie outside" in capsys.readouterr().err


def test_a_column_name_does_not_become_a_formula(random_ann, tmp_path):
    edgecell.save_model(replace(random_ann(inputs=1), inputs=(Signal("=a+b", "V", 0, 1),)), tmp_path / "m.json")
    (tmp_path / "in.csv").write_text("=a+b,y\n0.5,1\n0.6,1\n")
    assert main(["predict", str(tmp_path / "m.json"), str(tmp_path / "in.csv"), "-o", str(tmp_path / "o.csv")]) == 0
    assert list(rows_of(tmp_path / "o.csv")[0]) == ["'=a+b", "prediction"]


@pytest.mark.parametrize("start", [(), ("--initial-soc", 0.9)])
def test_a_cell_model_gives_the_plants_voltage_from_the_current_alone(cli, drive, cell_model_path, tmp_path, start):
    drive()
    log = edgecell.read_log(tmp_path / "drive.csv")
    edgecell.write_bdf(replace(log, voltage_v=log.voltage_v - 0.2 * (log.time_s > 60)), tmp_path / "wrong.csv")
    assert cli("predict", cell_model_path, "wrong.csv", "-o", "v.csv", "--current-sign", "charge", *start).code == 0
    assert [float(row["prediction"]) for row in rows_of(tmp_path / "v.csv")] == pytest.approx(log.voltage_v, abs=0.03)


def test_a_cells_prediction_counts_nothing_across_a_gap_and_needs_the_fitted_model(cell_model):
    log = edgecell.Log([0, 10, 86400, 86410], [[3.8, 3.6]] * 4, [0, 0, -3, 0])
    assert edgecell.predict(cell_model, log)[3] == pytest.approx([3.8, 3.6], abs=0.002)
    for backend in ("fixed", "onnx"):
        with pytest.raises(edgecell.InputError, match="no backend"):
            edgecell.predict(cell_model, log, backend=backend)


@pytest.mark.long
def test_reproduce_says_what_stood_in_where_the_data_is_absent(tmp_path, capsys):
    assert main(["reproduce", "jusoh", "--out", str(tmp_path), "--data", str(tmp_path), "--json"]) == 0
    (paper,) = json.loads(capsys.readouterr().out)["papers"]
    assert all("simulated" in finding["data"] for finding in paper["findings"])
    assert "1680" in (tmp_path / "report.html").read_text()
