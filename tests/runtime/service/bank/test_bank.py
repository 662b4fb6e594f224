from contextlib import ExitStack

import numpy as np
import pytest

from edgecell_hil import HouseBattery, emulate
from edgecell_runtime import InputError
from edgecell_runtime.service.bank.routing import Routes
from edgecell_runtime.service.bank.sharing import Sharing
from edgecell_runtime.service.bank.summary import Part, summary_of
from edgecell_runtime.service.config import load_config
from edgecell_runtime.service.inputs.sample import Sample

TOTALS = {"charged_ah": 10, "discharged_ah": 20, "charged_kwh": 1, "discharged_kwh": 2}


def part(name, ah, soc, current_a=-5.0, **more):
    report = {
        "voltage_v": 52.0,
        "current_a": current_a,
        "soc": soc,
        "soc_usable": soc,
        "soc_sigma": 0.02,
        "health": 1.0,
    }
    report |= {"remaining_ah": soc * ah, "remaining_wh": 50 * soc * ah, "discharge_limit_a": 100, "charge_limit_a": 50}
    report |= {"time_to_empty_s": 3600 * soc * ah / -current_a if current_a < 0 else None, "time_to_full_s": None}
    return Part(name, ah, report | TOTALS | more)


def test_a_bank_is_its_packs_by_capacity_and_its_limit_is_where_the_first_reaches_its_own():
    bank = summary_of([part("a", 100, 0.8), part("b", 300, 0.4, -15)], None)
    assert (bank["soc"], bank["remaining_ah"], bank["power_w"], bank["cycles"]) == (0.5, 200, -1040, 0.1)
    assert (bank["time_to_empty_s"], bank["time_to_full_s"]) == (36000, None)
    assert bank["discharge_limit_a"] == pytest.approx(100 / 0.75)
    stiff = summary_of([part("a", 100, 0.8, -90), part("b", 100, 0.8, -10)], None)
    assert stiff["discharge_limit_a"] == pytest.approx(100 / 0.9)


def test_a_pack_that_is_offline_or_switched_off_is_named_and_stays_only_in_the_totals():
    off = part("off", 100, 0.1, 0.0, charge_switch=False, discharge_switch=False)
    gone = Part("gone", 100, dict.fromkeys(off.report) | TOTALS)
    bank = summary_of([part("a", 100, 0.8), off, gone], None)
    assert (bank["soc"], bank["discharge_limit_a"], bank["discharged_ah"], bank["packs"]) == (0.8, 100, 60, ["a"])
    assert bank["left_out_packs"] == {"off": "switched off", "gone": "offline"}
    nothing = summary_of([off, gone], None)
    assert [nothing[key] for key in ("soc", "remaining_wh", "time_to_empty_s", "charge_limit_a")] == [
        None,
        None,
        None,
        0,
    ]


def test_a_cold_pack_stops_the_banks_charge_unless_its_own_switch_does():
    warm = part("warm", 100, 0.5)
    assert summary_of([warm, part("cold", 100, 0.5, charge_limit_a=0)], None)["charge_limit_a"] == 0
    bank = summary_of([warm, part("cold", 100, 0.7, charge_limit_a=0, charge_switch=False)], None)
    assert (bank["charge_limit_a"], bank["soc"]) == (50, 0.6)


def test_a_shunt_gives_the_packs_what_their_dead_bands_hide_while_all_are_read():
    sharing, idle = Sharing([100, 300]), Sample(np.array([3.3]), 0.0, dead_band_a=0.4)
    shared = [sharing.applied(row % 2, idle, -0.6, row) for row in range(600)]
    assert [each.current_a for each in shared[-2:]] == pytest.approx([-0.15, -0.45])
    sharing.lose(1)
    assert sharing.applied(0, idle, -30, 601) is idle


def test_packs_are_known_by_their_serial_numbers_unless_they_share_one():
    routes = Routes(3)
    assert routes.follow(0, "C", ["A", None, "C"]) and routes.packs == [2, 1, 0]
    routes.lose(0)
    assert routes.follow(2, "C", ["A", None, "C"]) and not routes.follow(1, "C", ["A", None, "C"])
    routes = Routes(3)
    assert not any(routes.follow(place, serial, ["A", "A", "C"]) for place, serial in ((2, "C"), (1, "A"), (0, None)))


def test_two_ports_are_served_saved_and_resumed_while_one_is_away(serve, tmp_path, fixed_path, until):
    def whole(service):
        return until(lambda: (report := service.reports.get(timeout=60))["name"] == "house" and report)

    with ExitStack() as stack:
        text = f"name = 'house'\nmodel = '{fixed_path}'\nreport_s = 0\n[state]\npath = 'house.json'\n"
        text += "[source]\nkind = 'jbd'\nsample_s = 0.02\n"
        boards = []
        for name, ah, soc in (("small", 100, 0.8), ("large", 300, 0.4)):
            plant = HouseBattery(cells=2, chemistry="nmc", capacity_ah=ah, soc=soc, current_a=-ah / 10)
            boards.append(stack.enter_context(emulate("jbd", plant=plant)))
            text += f"[[packs]]\nname = '{name}'\ncapacity_ah = {ah}\nsource.port = '{boards[-1].port}'\n"
        service = serve(text)
        first = until(lambda: (report := whole(service))["discharged_ah"] > 0.002 and report)
        assert first["soc"] == pytest.approx(0.5, abs=0.04) and first["current_a"] == pytest.approx(-40.4)
        service.stop()
        assert sorted(each.name for each in tmp_path.glob("*.json")) == ["large-state.json", "small-state.json"]
        boards[1].unplug()
        later = whole(serve(text))
    assert (later["left_out_packs"], later["failing"]) == ({"large": "offline"}, ["large: source"])
    assert later["soc"] == pytest.approx(0.8, abs=0.04) and later["discharged_ah"] >= first["discharged_ah"]


@pytest.mark.parametrize(
    ("packs", "cause"),
    [
        ("{name = 'a'}, {name = 'b'}", "'b' needs a port and address of its own"),
        ("{name = 'a'}, {name = 'A', source.address = 2}", "'A' needs a name of its own"),
        ("{name = 'a', serial = 'x'}, {name = 'b', serial = 'x', source.address = 2}", "serial of its own"),
        ("{name = 'a', source.adress = 2}", "pack 'a': unknown key 'source.adress'"),
        ("{name = 'a'}, {name = 'b', source = {kind = 'daly', address = 2}}", "must agree"),
        ("{name = 'a', source.kind = 'lines'}", "a BMS as source.kind"),
        ("{name = 'a/b'}", "only letters"),
    ],
)
def test_a_bank_that_cannot_work_is_refused(tmp_path, packs, cause):
    shared = "chemistry = 'lfp'\ncapacity_ah = 100\nsource = {kind = 'jk-pb', port = 'p'}\n"
    (tmp_path / "c.toml").write_text(f"{shared}packs = [{packs}]\n")
    with pytest.raises(InputError, match=cause):
        load_config(tmp_path / "c.toml")


def test_a_pack_takes_what_it_leaves_out_from_above(tmp_path):
    (tmp_path / "c.toml").write_text(
        "chemistry = 'lfp'\ncapacity_ah = 100\nsource = {kind = 'jk-pb', port = 'p'}\ngauge.max_charge_a = 50\n"
        "packs = [{name = 'a', gauge.max_soc = 0.9}, {name = 'b', model = 'b.json', Source.Address = 2}]\n"
    )
    a, b = load_config(tmp_path / "c.toml").of_packs()
    assert (a.capacity_ah, a.gauge.max_charge_a, a.gauge.max_soc, b.gauge.max_soc) == (100, 50, 0.9, 1)
    assert (b.model, b.capacity_ah, b.source.port, b.source.address) == (str(tmp_path / "b.json"), None, "p", 2)
