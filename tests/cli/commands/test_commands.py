import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from edgecell import load_model, read_log, save_model, write_bdf
from edgecell_hil import simulated_logs
from edgecell_runtime.errors import InputError

REPLAY = """
[log]
path = "drive.csv"
initial_soc = 0.9
capacity_ah = 3.0
[estimator]
method = "counting"
initial_soc = 0.9
"""


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def failures(folder):
    cases = ElementTree.parse(Path(folder, "junit.xml")).iter("testcase")
    return [case.get("name") for case in cases if case.find("failure") is not None]


def test_convert_obeys_the_readers_options(cli):
    Path("raw.csv").write_text("time,a,b\n0,3.7,0\n1,3.6,1500\n2,3.6,1500\n")
    columns = ["--column", "voltage=a", "--column", "current=b"]
    done = cli("convert", "raw.csv", "-o", "o.csv", *columns, "--unit=current=mA", "--current-sign=discharge")
    assert done.code == 0 and "note: raw.csv: " in done.err
    assert Path("o.csv").read_text().splitlines()[2] == "1.0,3.6,-1.5"


def test_fit_cell_writes_a_model_and_its_report(cli):
    write_bdf(next(log for log in simulated_logs() if log.name == "simulated-pulses-25C"), "<p>.csv")
    result = json.loads(cli("fit", "cell", "<p>.csv", "-o", "cell.json", "--capacity-ah", 3, "--json").out)
    assert load_model("cell.json").capacity_ah == result["capacity_ah"] == 3
    assert "&lt;p&gt;.csv" in Path(result["report"]).read_text(encoding="utf-8")


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_estimate_follows_the_simulated_cell(cli, drive, cell_model_path, backend):
    truth = drive()
    assert cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", "--backend", backend).code == 0
    rows = table("soc.csv")
    assert rows.dtype.names == ("time_s", "soc", "soc_sigma", "soc_display")
    assert rows["soc"] == pytest.approx(truth[:, 0], abs=0.03)


def spoil(**factors):
    log = read_log("drive.csv")
    write_bdf(replace(log, **{name: getattr(log, name) * factor for name, factor in factors.items()}), "drive.csv")


def test_estimate_says_when_the_current_is_too_large_and_takes_the_capacity(cli, drive, cell_model_path, cell_model):
    truth = drive()
    spoil(current_a=10)
    command = ("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", "--backend", "fixed")
    assert "--capacity-ah" in cli(*command).err
    assert "status" not in cli(*command, "--capacity-ah", str(10 * cell_model.capacity_ah)).err
    assert table("soc.csv")["soc"] == pytest.approx(truth[:, 0], abs=0.03)


def test_estimate_names_a_dead_channel_and_leaves_it_out_of_the_pack(cli, drive, cell_model_path):
    truth = drive(cells=2)
    spoil(voltage_v=[0, 1])
    result = cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", "--backend", "fixed")
    assert "implausible in cell 1" in result.err and "without cell 1" in result.out
    assert table("soc.csv")["soc_2"] == pytest.approx(truth[:, 1], abs=0.03)


@pytest.mark.long
def test_an_exported_model_estimates_a_pack_as_the_fixed_backend_does(cli, drive, cell_model_path):
    drive(cells=2)
    (model,) = json.loads(cli("export", cell_model_path, "-o", "c", "--json").out)["models"]
    cli("estimate", f"c/{model['name']}.fixed.json", "drive.csv", "-o", "a.csv", "--health")
    cli("estimate", cell_model_path, "drive.csv", "-o", "b.csv", "--health", "--backend", "fixed")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert {"soc_1", "soc_2", "soc_sigma_2", "health_2"} <= set(table("a.csv").dtype.names)


@pytest.mark.long
def test_hil_passes_the_right_model_and_exits_with_1_on_a_wrong_one(cli, drive, cell_model):
    drive()
    save_model(cell_model, "right.json")
    save_model(replace(cell_model, capacity_ah=1.5), "wrong.json")
    Path("replay.toml").write_text('model = "right.json"' + REPLAY)
    assert cli("hil", "replay.toml", "--out", "right").code == 0
    assert cli("hil", "replay.toml", "--out", "wrong", "--model", "wrong.json").code == 1
    assert (failures("right"), failures("wrong")) == ([], ["SOC RMSE", "largest SOC error"])
    assert 'class="badge failed"' in Path("wrong/report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_demo_runs_the_whole_path_without_pseudo_terminals_and_ends_with_its_report(cli, pytestconfig):
    program = pytestconfig.rootpath / "tests" / "installing" / "without_terminals.py"
    done = subprocess.run([sys.executable, program, "demo", "--out", "my demo"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Path(done.stdout.splitlines()[-1].removeprefix("Report: ")).stat().st_size > 10_000
    assert Path("my demo/firmware/demo_cell.h").exists() and failures("my demo/hil") == []
    last = table("my demo/hil/trace.csv")[-1]
    assert last["soc_16"] == pytest.approx(last["soc_true_16"], abs=0.05)


def test_without_a_compiler_the_demo_says_so_and_writes_nothing(cli, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    done = cli("demo")
    assert (done.code, list(Path().iterdir())) == (2, []) and "no-such-compiler" in done.err


@pytest.mark.parametrize("command", ["export", "firmware"])
def test_c_that_could_not_be_run_is_called_unchecked_with_the_cause(cli, monkeypatch, cell_model_path, command):
    def absent():
        raise InputError("the linker failed")

    monkeypatch.setattr("edgecell_runtime.bridge.native.library", absent)
    monkeypatch.setenv("PATH", "")
    done = cli(command, cell_model_path, "-o", "out")
    (note,) = (line for line in done.err.splitlines() if "UNCHECKED" in line)
    assert done.code == 0 and note.startswith("note: ") and note.endswith("the linker failed")
