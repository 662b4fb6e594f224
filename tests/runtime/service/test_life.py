import pytest

from edgecell_runtime import InputError
from edgecell_runtime.service.config import Config, State


def test_a_life_is_null_until_it_is_known(bench):
    life = bench(made_on="2024-05-01").read(0, temperatures_c=())["life"]
    assert {key: value for key, value in life.items() if value is not None} == {
        "made_on": "2024-05-01",
        "watched_s": 0,
        "deep_discharges": 0,
    }
    with pytest.raises(InputError, match="made_on must be a date"):
        Config(chemistry="lfp", capacity_ah=1, made_on="May 2024")


def test_harmful_events_outlast_a_restart_but_not_the_battery_and_an_outage_adds_none(bench):
    pack = bench(initial_soc=0.5)
    pack.hold(0, 2, serial="A")
    pack.hold(20, 3, temperatures_c=(20.0, -5.0))
    pack.hold(-20, 2, temperatures_c=(50.0,))
    pack.read(20, 3600, temperatures_c=(50.0,))
    pack.read(-5, cells_v=(3.2, 1.9))
    assert pack.read(-5)["life"]["deep_discharges"] == 0
    for _ in range(2):
        pack.hold(-5, 2, cells_v=(3.2, 1.9))
        pack.restart()
        life = pack.read(0)["life"]
        assert (life["extreme_charging_s"], life["extreme_temperature_s"], life["deep_discharges"]) == (30, 20, 1)
    assert pack.read(0, serial="B")["life"]["deep_discharges"] == 0


def test_the_round_trip_efficiency_comes_after_ten_cycles(bench):
    pack = bench(capacity_ah=1, state=None)
    found = [
        pack.read(current_a, 1800, cells_v=(volts,))["life"]["round_trip_efficiency"]
        for current_a, volts in [(1.5, 3.4), (-1.5, 3.2)] * 17
    ]
    assert found[20] is None and found[-1] == pytest.approx(3.2 / 3.4, abs=1e-4)


def test_a_folder_that_cannot_be_written_is_reported_and_estimation_goes_on(bench, tmp_path):
    (tmp_path / "file").touch()
    report = bench(state=State(path=str(tmp_path / "file" / "s.json"))).hold(-5, 14, after_s=300)
    assert report["failing"] == ["history", "state"] and report["soc"] is not None
