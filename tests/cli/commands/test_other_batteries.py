"""A bank that is logged as one voltage, and voltages that do not suit the model."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell.main import main
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.cell.presets import CHEMISTRIES
from edgecell_runtime.cell.suitability import Suitability


def discharge(chemistry, in_series=1):
    """From 90% to 20%, at C/8."""
    log = simulate(edgecell.preset(chemistry, 100), np.arange(337) * 60.0, np.full(337, -12.5), 25, 0.9)
    return replace(log, voltage_v=(in_series * log.voltage_v).round(3))


def estimate(tmp_path, chemistry, log, *options):
    edgecell.save_model(edgecell.preset(chemistry, 100), tmp_path / "m.json")
    edgecell.write_bdf(replace(log, extra={}), tmp_path / "log.csv")
    paths = [str(tmp_path / name) for name in ("m.json", "log.csv", "out.csv")]
    return main(["estimate", *paths[:2], "-o", paths[2], "--current-sign", "charge", "--json", *options])


def serve(tmp_path, keys, log):
    (tmp_path / "service.toml").write_text(f"capacity_ah = 100\nreport_s = 3600\n{keys}\n")
    rows = "".join(f"{t},{v},{a}\n" for t, v, a in zip(log.time_s, log.voltage_v, log.current_a, strict=True))
    command = [sys.executable, "-m", "edgecell_runtime", tmp_path / "service.toml", "--json"]
    done = subprocess.run(
        command, input="time_s,voltage_v,current_a\n" + rows, capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1]), done.stderr


@pytest.mark.parametrize(("chemistry", "count"), [("lead-acid", 2), ("lead-acid", 4), ("lfp", 16), ("lto", 6)])
def test_one_voltage_is_shared_among_the_cells_and_without_a_count_the_likely_one_is_named(
    tmp_path, capsys, chemistry, count
):
    log = discharge(chemistry, count)
    assert estimate(tmp_path, chemistry, log) == 2
    assert f"give --cells {count}" in capsys.readouterr().err and not (tmp_path / "out.csv").exists()
    assert estimate(tmp_path, chemistry, log, "--cells", str(count), "--gauge") == 0
    result = json.loads(capsys.readouterr().out)
    assert result["last_soc"] == pytest.approx([0.2], abs=0.05) and result["flags"] == []
    assert result["gauge"]["discharged_kwh"] == pytest.approx(log.voltage_v[1:].mean() * 70 / 1000, rel=0.002)


def test_a_count_is_refused_for_a_log_that_has_each_cell(tmp_path, capsys):
    log = discharge("lfp")
    assert estimate(tmp_path, "lfp", replace(log, voltage_v=np.column_stack([log.voltage_v] * 2)), "--cells", "4") == 2
    assert "a voltage for each of 2 cells" in capsys.readouterr().err


def test_a_fit_names_the_likely_count():
    with pytest.raises(edgecell.InputError, match="give --cells 8"):
        edgecell.fit_cell([discharge("lfp", 8)], chemistry="lfp", capacity_ah=100)


def test_the_service_shares_one_voltage_among_its_cells_or_names_their_count(tmp_path):
    log = discharge("lead-acid", 2)
    report, _ = serve(tmp_path, 'chemistry = "lead-acid"\ncells = 2', log)
    assert report["soc"] == pytest.approx(0.2, abs=0.05) and report["failing"] == []
    assert report["discharged_kwh"] == pytest.approx(log.voltage_v[1:].mean() * 70 / 1000, rel=0.002)
    assert "give cells = 2" in serve(tmp_path, 'chemistry = "lead-acid"', log.select(np.s_[:3]))[1]


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_preset_does_not_complain_of_its_own_chemistry(chemistry):
    log, suitability = discharge(chemistry), Suitability(edgecell.preset(chemistry, 100))
    suitability.add(log.voltage_v, log.current_a, np.full(len(log), 60.0))
    assert suitability.complaint() is None


@pytest.mark.parametrize(
    ("model", "battery"), [("lfp", "sodium-ion"), ("nmc", "lfp"), ("lfp", "nmc"), ("nmc", "sodium-ion"), ("lfp", "lto")]
)
def test_voltages_of_another_chemistry_get_a_warning_that_names_it(tmp_path, capsys, model, battery):
    assert estimate(tmp_path, model, discharge(battery)) == 0
    (warning,) = (each for each in json.loads(capsys.readouterr().out)["notes"] if "do not suit this model" in each)
    assert battery in warning.partition("they suit")[2]


def test_the_service_warns_of_them_too(tmp_path):
    report, said = serve(tmp_path, 'chemistry = "lfp"', discharge("sodium-ion"))
    assert "model" in report["failing"] and said.count("do not suit this model") == 1
