import json
import os
import tty
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgecell_hil import HouseBattery, ParallelPacks, emulate
from edgecell_hil.emulators.bms.jk import PASSWORD
from edgecell_runtime.devices import BmsConfig, BmsReading
from edgecell_runtime.devices.bms import jk_pb, opening
from edgecell_runtime.devices.bms.base import ADDRESSES, BMS_KINDS
from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import load_config
from edgecell_runtime.service.program import main
from edgecell_runtime.service.setup import nameplate
from edgecell_runtime.service.setup.document import Battery, document_of
from edgecell_runtime.service.setup.options import parser_of_setup

WIRED = [each for each in BMS_KINDS if each != "bluetooth"]


@pytest.fixture(autouse=True)
def hasty(monkeypatch, tmp_path):
    """A kind that is there is found in the patient round, if the machine is too slow for this one."""
    monkeypatch.setattr(opening, "_MASTER_SILENCE_S", 0.01)
    monkeypatch.setattr(opening, "_ATTEMPTS", [(kind, wait_s and 0.03) for kind, wait_s in opening._ATTEMPTS])
    monkeypatch.setattr(jk_pb, "PACE", replace(jk_pb.PACE, quiet_s=0.001, listen_s=0.0))
    for kind, addresses in list(ADDRESSES.items()):
        monkeypatch.setitem(ADDRESSES, kind, range(addresses.start, 4))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", WIRED)
def test_each_kind_is_found_and_its_configuration_runs(kind, serve, tmp_path, capsys):
    with emulate(kind, plant=HouseBattery(cells=8, capacity_ah=200, current_a=-20)) as emulator:
        assert main(["setup", emulator.port, *["--cells", "8"] * (kind == "vedirect")]) == 0
        service = serve((tmp_path / "edgecell.toml").read_text())
        report = service.reports.get(timeout=60)
        service.stop()
    config, shown = load_config("edgecell.toml"), capsys.readouterr()
    assert (config.source.kind, config.chemistry, config.capacity_ah, config.cells) == (kind, "lfp", 200, 8)
    assert f"Found a {kind} on" in shown.out and ("   8: 3." in shown.out) == (kind != "vedirect")
    assert abs(report["soc"] - 0.6) < 2 * max(report["cell_soc_sigma"]) and report["failing"] == []
    assert (report["bms_soc"], report["current_a"]) == pytest.approx((0.6, -20), rel=0.011)
    written = [path.read_bytes() for path in tmp_path.rglob("*.*")]
    assert len(written) == 6  # the configuration twice, the unit, the state, the history and the log
    assert not any(PASSWORD[:6] in each for each in (*written, "".join(shown).encode()))


def test_options_win_and_a_users_text_stays_text(tmp_path, capsys):
    folder, user = 'my "logs"\\é', 'a"\n[pump]'
    options = ["--capacity-ah", "50", "--folder", folder, "--mqtt-host", "127.0.0.1", "--mqtt-username", user, "--json"]
    options += ["--mqtt-password-env", "UNSET_PASSWORD"]  # so no login is tried
    (tmp_path / "edgecell.toml").write_text("mine")
    with emulate("jk", plant=HouseBattery(cells=13, chemistry="nmc")) as emulator:
        assert main(["setup", emulator.port, *options]) == 2 and (tmp_path / "edgecell.toml").read_text() == "mine"
        assert main(["setup", emulator.port, *options, "--force"]) == 0
    config = load_config("edgecell.toml")
    assert (config.chemistry, config.capacity_ah, config.mqtt.username) == ("nmc", 50, user)
    assert config.log.folder == f"{folder}/logs"
    assert len(json.loads(capsys.readouterr().out)["reading"]["cell_voltages_v"]) == 13


def test_the_packs_of_a_bus_make_a_bank_that_runs(serve, until, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_ATTEMPTS", [("jk-pb", None)])  # haste would skip the serials
    with emulate("jk-pb", plant=ParallelPacks([280, 230, 304], cells=4, current_a=-30)) as emulator:
        for board, serial in zip(emulator.device.boards, ("40520001", "40520002", ""), strict=True):
            board.serial = serial
        assert main(["setup", emulator.port, "--kind", "jk-pb", "--name", "shed"]) == 0
        service = serve((tmp_path / "edgecell.toml").read_text())
        report = until(lambda: (each := service.reports.get(timeout=60)).get("left_out_packs") == {} and each)
        service.stop()
    packs = load_config("edgecell.toml").of_packs()
    assert [(each.name, each.source.address, each.capacity_ah, each.serial) for each in packs] == [
        ("shed-1", 1, 280, "40520001"),
        ("shed-2", 2, 230, "40520002"),
        ("shed-3", 3, 304, None),
    ]
    assert report["current_a"] == pytest.approx(-30, rel=0.03) and (tmp_path / "edgecell-shed.service").exists()


def test_a_serial_that_two_packs_share_is_not_written():
    bms = BmsConfig("jk-pb", "port")
    batteries = [Battery(bms, "lfp", 280, 4, serial) for serial in ("same", "own", "same")]
    packs = document_of(parser_of_setup().parse_args([]), batteries)["packs"]
    assert [each.get("serial") for each in packs] == [None, "own", None]


def test_several_ports_make_a_bank_and_a_unit_that_is_there_is_kept(tmp_path, capsys):
    (tmp_path / "edgecell.service").write_text("mine")
    with emulate("jbd", plant=HouseBattery(cells=8, capacity_ah=90)) as first, emulate("jbd") as second:
        assert main(["setup", first.port, second.port, "--kind", "jbd", first.port]) == 0
    packs = load_config("edgecell.toml").of_packs()
    assert [(each.source.port, each.capacity_ah) for each in packs] == [(first.port, 90), (second.port, 280)]
    said = capsys.readouterr().err
    assert (tmp_path / "edgecell.service").read_text() == "mine" and "no systemd unit" in said
    assert "cannot be in parallel" in said


@pytest.mark.parametrize("words", [["bluetooth"], ["bluetooth", "C0:00:00:00:00:01"]])
def test_bluetooth_on_an_older_python_says_which_it_needs(words, monkeypatch, capsys):
    monkeypatch.setattr("edgecell_runtime.devices.bms.bluetooth.library.sys", SimpleNamespace(version_info=(3, 11, 2)))
    assert main(["setup", *words]) == 2
    assert "needs Python 3.12 or later, and this is 3.11" in capsys.readouterr().err


def test_a_silent_port_is_an_error_that_writes_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(opening, "_ATTEMPTS", [(kind, 0.01) for kind in WIRED])
    other, port = os.openpty()
    tty.setraw(port)
    for given, cause in ((os.ttyname(port), "no BMS answers"), (str(tmp_path / "absent"), "absent")):
        assert main(["setup", given]) == 2
        assert cause in capsys.readouterr().err.splitlines()[-1] and not list(tmp_path.iterdir())
    os.close(other), os.close(port)


def cells_at(volts, soc):
    return BmsReading(cell_voltages_v=(volts,) * 4, voltage_v=4 * volts, current_a=0, temperatures_c=(), soc=soc)


@pytest.mark.parametrize(("volts", "soc", "chemistry"), [(3.3, 0.6, "lfp"), (3.55, 1, "lfp"), (3.9, 0.1, "nmc")])
def test_the_chemistry_is_taken_from_the_cells_where_they_show_it(volts, soc, chemistry):
    assert nameplate.chemistry_of(cells_at(volts, soc), 4, None)[0] == chemistry


@pytest.mark.parametrize(
    ("volts", "soc", "given", "cause"),
    [(3.25, 0.05, None, "do not show"), (3.55, 0.3, None, "do not show"), (4.1, 1, "lfp", "is no lfp")],
)
def test_a_chemistry_is_not_guessed_and_a_wrong_one_is_refused(volts, soc, given, cause):
    with pytest.raises(InputError, match=cause):
        nameplate.chemistry_of(cells_at(volts, soc), 4, given)


def limited_to(high_v, low_v=None, volts=3.2, soc=0.6):
    return replace(cells_at(volts, soc), max_cell_voltage_v=high_v, min_cell_voltage_v=low_v)


@pytest.mark.parametrize(
    ("reading", "chemistry"),
    [
        (limited_to(3.65), "lfp"),
        (limited_to(3.95), "sodium-ion"),
        (limited_to(4.0), "sodium-ion"),
        (limited_to(4.1, 1.5, volts=3.9, soc=0.95), "sodium-ion"),
        (limited_to(4.1, 3.0, volts=3.9), "nmc"),
        (limited_to(4.25, volts=3.8), "nmc"),
        (limited_to(4.35, volts=3.9), "lihv"),
        (limited_to(2.8, volts=2.3), "lto"),
    ],
)
def test_the_bmss_own_limits_choose_the_chemistry(reading, chemistry):
    assert nameplate.chemistry_of(reading, 4, None)[0] == chemistry


@pytest.mark.parametrize(
    ("reading", "cause"),
    [(limited_to(3.2), "suits no preset"), (limited_to(4.05, volts=3.8), "suits nmc and sodium-ion")],
)
def test_limits_that_suit_none_or_two_are_asked_about(reading, cause):
    with pytest.raises(InputError, match=cause):
        nameplate.chemistry_of(reading, 4, None)
