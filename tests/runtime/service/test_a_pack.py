import pytest


def test_a_first_sample_with_too_few_cells_does_not_discard_the_state(bench, tmp_path):
    pack = bench(initial_soc=0.9)
    pack.hold(0, cells_v=(3.33,) * 4)
    pack.restart()
    assert [pack.read(0, 1, (3.33,) * count) for count in (3, 1, 3)] == [None] * 3
    assert pack.read(0, 1, (3.33,) * 4)["soc"] == pytest.approx(0.9, abs=0.01)
    assert pack.hold(0, 30, cells_v=(3.33,) * 3) is None and not (tmp_path / "state.json.unused").exists()


def test_a_first_sample_with_too_few_cells_does_not_shut_the_others_out(bench):
    pack = bench()
    pack.read(0, cells_v=(3.3,) * 3)
    assert len(pack.hold(0, 10, cells_v=(3.3,) * 4)["cell_soc"]) == 4


def test_there_is_no_soc_or_energy_before_a_voltage_or_a_known_soc(bench):
    keys = ("soc", "soc_usable", "remaining_ah", "remaining_wh")
    pack = bench()
    for _ in range(2):
        report = pack.hold(-5, cells_v=(0.0, 0.0))
        assert [report[key] for key in keys] == [None] * 4 and report["failing"] == ["voltage"]
        pack.restart()
    assert None not in map(pack.read(-5).get, keys)
    assert bench(initial_soc=0.9, state=None).read(-5, cells_v=(0.0, 0.0))["soc"] == pytest.approx(0.9, abs=0.01)


def test_an_open_switch_is_a_limit_of_zero_and_the_bmss_limits_are_ceilings(bench):
    pack = bench(initial_soc=0.6)
    report = pack.hold(0, switches=(True, True), max_charge_a=25, warnings=("change the password",))
    assert (report["charge_limit_a"], report["failing"], report["flags"]) == (25, [], []) and not pack.pack.has_news
    report = pack.read(0, switches=(False, True), alarms=("cell overvoltage",))
    assert (report["charge_limit_a"], report["charge_switch"], report["failing"]) == (0, False, ["alarm"])
    assert (
        report["flags"] == ["cell overvoltage", "the BMS's charge switch is off"] and report["discharge_limit_a"] > 100
    )


def test_one_cold_probe_of_four_stops_a_charge_whatever_the_number_of_cells(bench):
    for cells in (2, 4):
        report = bench(state=None).hold(0, cells_v=(3.29,) * cells, temperatures_c=(20.0, 20.0, -5.0, 20.0))
        assert report["charge_limit_a"] == 0 and report["probes_c"] == [20, 20, -5, 20]


def test_another_bms_starts_afresh_with_the_totals_and_is_refused_if_one_was_named(bench, tmp_path):
    pack = bench(initial_soc=0.9)
    before = pack.hold(-50, serial="A", cells_v=(3.3,) * 2)
    pack.restart()
    after = pack.read(0, serial="B")
    assert after["soc_sigma"] == 0.5 and after["discharged_ah"] == before["discharged_ah"]
    assert (tmp_path / "state.json.unused").exists()
    pack.restart(serial="B")
    assert pack.read(0, serial="A") is None and pack.pack.report()["failing"] == ["source"]


def test_a_source_that_falls_silent_is_lost_and_only_its_totals_and_its_life_remain(bench):
    pack = bench(initial_soc=0.6)
    before = pack.hold(-5)
    for wait_s, lost in ((25, False), (10, True)):
        pack.now_s += wait_s
        pack.pack.check_silence()
        assert pack.pack.has_news == lost
    report = pack.pack.report()
    assert report.keys() == before.keys() and report["discharged_ah"] == before["discharged_ah"]
    assert {key for key, value in report.items() if value is not None} == {
        *("time_s", "failing", "cycles", "charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh"),
        *("diagnosis", "life"),
    }
