"""The service on emulated BMSs and shunts."""

import json
from contextlib import ExitStack

import pytest

import edgecell
from edgecell.main import main
from edgecell_hil import HouseBattery, emulate
from edgecell_hil.emulators import DEVICES
from edgecell_hil.plants.lithium import CAPACITY_AH
from edgecell_runtime.service.program import main as runtime_main
from edgecell_runtime.service.state import requests


def battery(**options):
    return HouseBattery(**{"cells": 4, "capacity_ah": 100, "current_a": -10, **options})


def reading(emulator):
    return (
        "chemistry = 'lfp'\ncapacity_ah = 100\ncells = 4\nreport_s = 0\n[state]\npath = 'state.json'\n"
        f"[source]\nkind = '{emulator.config.device}'\nport = '{emulator.port}'\nsample_s = 0.02\n"
    )


def test_a_shunt_alone_shares_its_voltage_among_the_cells(serve):
    with emulate("vedirect", plant=battery()) as shunt:
        report = serve(reading(shunt)).reports.get(timeout=60)
        assert report["cell_voltage_v"] == pytest.approx([shunt.plant.pack.voltage_v.mean()] * 4, abs=0.002)
    assert (report["current_a"], report["bms_soc"], report["temperature_c"]) == pytest.approx((-10, 0.6, 21), abs=0.01)


def test_a_shunt_gives_the_current_that_a_bms_cannot_see_until_it_is_unplugged(serve, until):
    with emulate("jbd", plant=battery(current_a=-0.2)) as bms, ExitStack() as plugged:
        shunt = plugged.enter_context(emulate("vedirect", plant=battery(current_a=-0.2)))
        service = serve(reading(bms) + f"[shunt]\nport = '{shunt.port}'\n")
        until(lambda: service.next_report()["current_a"] == -0.2)
        plugged.close()
        until(lambda: service.next_report()["failing"] == ["shunt"])
        report = service.next_report()
        assert report["current_a"] == 0
        assert report["cell_voltage_v"] == pytest.approx(bms.plant.pack.voltage_v, abs=0.002)
        service.stop()


def test_the_soc_of_a_running_service_is_set_from_the_command_line(serve, tmp_path, capsys):
    with emulate("jbd", plant=battery()) as bms:
        service = serve(reading(bms))
        assert service.next_report()["cell_soc_sigma"][0] > 0.1
        assert main(["run", str(tmp_path / "config.toml"), "--set-soc", "0.57", "--json"]) == 0
        service.next_report()
        report = service.next_report()
        service.stop()
    assert json.loads(capsys.readouterr().out) == {"soc": 0.57, "taken": True}
    assert report["cell_soc"] == pytest.approx([0.57] * 4, abs=0.005) and report["cell_soc_sigma"][0] < 0.05


@pytest.mark.parametrize(("later_s", "taken"), [(60, True), (4000, False)])
def test_a_soc_waits_an_hour_for_a_service_that_is_stopped(feed, tmp_path, monkeypatch, later_s, taken):
    asked_s = requests.uptime_s() - later_s
    monkeypatch.setattr(requests, "uptime_s", lambda: asked_s)
    assert not requests.request_soc(str(tmp_path / "state.json"), 0.2, 0)
    reports, said = feed("voltage_v,current_a\n3.8,0\n", "[state]\npath = 'state.json'\n")
    assert (reports[0]["soc"] < 0.4, "not set to 20.0%" not in said) == (taken, taken)
    assert not (tmp_path / "state.json.set-soc").exists()


@pytest.mark.parametrize(
    ("config", "options", "cause"),
    [
        ("[state]\npath = 's'", ["--set-soc", "80"], "between 0 and 1"),
        ("", ["--set-soc", "1"], "has no [state]"),
        ("[source]\nkind = 'vedirect'\nport = 'p'", [], "key 'cells'"),
        ("[source]\nkind = 'jbd'\nport = 'p'\naddress = 2", [], "a jk-pb or a daly only"),
        ("[source]\nkind = 'jbd'\nport = 'p'\n[shunt]\nport = 'p'", [], "shunt.port"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, capsys, config, options, cause):
    (tmp_path / "c.toml").write_text(f"chemistry = 'lfp'\ncapacity_ah = 100\n{config}")
    assert runtime_main([str(tmp_path / "c.toml"), *options]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("backend", [pytest.param("float", marks=pytest.mark.long), "fixed"])
def test_sigma_covers_a_standing_load_within_the_dead_band(feed, tmp_path, backend):
    """It takes half of the charge in six days, on LFP's plateau, while the current reads zero."""
    model, bms, lines = edgecell.preset("lfp", 100), DEVICES["jk"](battery(cells=1, soc=0.95, current_a=-0.35)), []
    edgecell.save_model(model if backend == "float" else edgecell.quantise(model), tmp_path / "lfp.json")
    for row in range(860):
        bms.plant.pack.step(-0.35 / 100 * CAPACITY_AH, 600)
        lines.append(f"{600 * row},{bms.cells_mv()[0]},{bms.current_a}\n")
    for dead_band_a, covers in ((0, False), (0.4, True)):
        config = f"initial_soc = 0.95\n[source]\ndead_band_a = {dead_band_a}\n"
        last = feed("time_s,voltage_mv,current_a\n" + "".join(lines), config, tmp_path / "lfp.json")[0][-1]
        assert (abs(last["soc"] - bms.plant.pack.soc[0]) < 2 * last["cell_soc_sigma"][0] < 0.8) == covers
