"""A 280 Ah LFP pack on its plateau, where only the count can tell what an outage moved."""

import json

import pytest

from edgecell_runtime.service.state import timeline

HOUR_S = 3600


@pytest.mark.parametrize("soc", [0.7, None])
def test_one_heavy_reading_is_not_counted_for_a_whole_outage(bench, soc):
    pack = bench(initial_soc=0.7)
    before = pack.hold(-5, soc=soc)
    after = pack.read(-100, 14 * 60, (3.25,) * 2, soc=soc and 0.69)
    assert after["discharged_ah"] - before["discharged_ah"] == pytest.approx(5 * 14 / 60)
    assert after["soc"] == pytest.approx(0.695, abs=0.01)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"soc": 0.8}, {"soc": 0.58}),
        ({"remaining_ah": 200, "capacity_ah": 300}, {"remaining_ah": 138.4, "capacity_ah": 300}),
        ({"used_ah": 50}, {"used_ah": 111.6}),
    ],
)
def test_the_change_of_a_count_that_has_drifted_bridges_two_hours(bench, before, after, restarts):
    pack = bench(initial_soc=0.62)
    first = pack.hold(-10, **before)
    if restarts:
        pack.restart()
    report = pack.read(0, 2 * HOUR_S, (3.27,) * 2, **after)
    assert report["soc"] == pytest.approx(0.4, abs=0.015)
    assert report["discharged_ah"] - first["discharged_ah"] == pytest.approx(61.6, abs=0.1)


def test_without_a_count_sigma_covers_what_the_use_could_have_moved_and_a_parked_pack_keeps_its_own(bench):
    used, parked = bench(initial_soc=0.62, state=None), bench(initial_soc=0.62, state=None)
    used.hold(-10), parked.hold(0)
    report = used.read(0, 2 * HOUR_S, (3.27,) * 2)
    assert abs(report["soc"] - 0.4) < 2 * report["soc_sigma"] and report["discharged_ah"] < 0.2
    assert parked.read(0, 2 * HOUR_S)["soc_sigma"] < 0.06


def test_a_long_outage_shows_all_of_its_doubt_in_the_first_report(bench):
    pack = bench(initial_soc=0.62)
    pack.hold(-30, cells_v=(3.28,) * 2)
    assert pack.read(0, 5 * HOUR_S)["soc_sigma"] > 0.24  # the most that this preset reports


@pytest.mark.parametrize(
    ("bms_before", "bms_after", "current_a", "volts", "soc"),
    [
        (0.6, 0.97, -10, 3.33, 0.97),  # it read low, and jumped at the full charge
        (0.95, 1.0, 0, 3.45, 1.0),  # it read high, and waited at its top
        (0.6, 0.7, 30, 3.36, 0.9),  # it has not been full
    ],
)
def test_a_counts_reset_at_full_is_not_taken_for_charge(bench, bms_before, bms_after, current_a, volts, soc):
    pack = bench(initial_soc=0.8)
    pack.hold(30, cells_v=(3.36,) * 2, soc=bms_before)
    report = pack.read(current_a, 3 * HOUR_S, (volts,) * 2, soc=bms_after)
    assert report["soc"] == pytest.approx(soc, abs=0.02)


def test_a_count_that_leaps_is_not_believed(bench):
    pack = bench(initial_soc=0.62)
    pack.hold(-10, soc=0.62)
    assert pack.read(-10, 60, soc=0.3)["soc"] == pytest.approx(0.62, abs=0.005)


@pytest.mark.parametrize(("bms_ah", "moved"), [(200, 0.1 * 200 / 280), (1e9, 0)])
def test_a_wrong_capacity_in_the_bms_is_learned_and_a_soc_that_never_moves_is_not_used(bench, bms_ah, moved):
    pack, soc = bench(initial_soc=0.95, state=None), 0.95
    for row in range(120):
        current_a = 100 if row // 20 % 2 else -100
        soc += current_a / 12 / bms_ah
        before = pack.read(current_a, 300 * (row > 0), (3.3 + current_a / 2000,) * 2, soc=min(soc, 0.99))
    before = pack.hold(-20, rows=2, after_s=300, soc=0.9 if moved else soc)
    after = pack.read(-20, HOUR_S, soc=0.8 if moved else soc)
    assert (after["discharged_ah"] - before["discharged_ah"]) / 280 == pytest.approx(moved, abs=0.004)


@pytest.mark.parametrize(("knows_date", "soc", "sure"), [(True, None, True), (False, 0.62, True), (False, None, False)])
def test_a_reboot_under_load_keeps_sigma_given_the_date_or_a_count(bench, monkeypatch, knows_date, soc, sure):
    pack = bench(initial_soc=0.62)
    monkeypatch.setattr(timeline, "wall_s", lambda: pack.now_s + offset_s if knows_date else None)
    offset_s = 2e9
    before = pack.hold(-50, cells_v=(3.27,) * 2, soc=soc)
    pack.pack.cells.save()
    offset_s, pack.now_s, pack.pack = offset_s + pack.now_s + 30, 20, None
    monkeypatch.setattr(timeline, "boot", lambda: "another")
    pack.restart()
    after = pack.read(-50, cells_v=(3.27,) * 2, soc=soc)
    assert (after["soc_sigma"] < before["soc_sigma"] + 0.02) == sure
    if knows_date:
        assert after["discharged_ah"] - before["discharged_ah"] == pytest.approx(50 / 60)


def test_a_date_that_may_have_been_restored_from_a_file_is_not_believed(monkeypatch, tmp_path):
    monkeypatch.setattr(timeline, "_LAST_KNOWN_TIMES", [tmp_path / "clock"])
    monkeypatch.setattr(timeline, "_UNSYNCHRONISED", 0)
    assert timeline.wall_s() > 1e9
    (tmp_path / "clock").touch()
    assert timeline.wall_s() is None


def test_a_snapshot_whose_memory_is_impossible_is_set_aside(bench, tmp_path, capsys):
    pack = bench(initial_soc=0.62)
    pack.hold(-10, soc=0.6)
    pack.pack.cells.save()
    saved = json.loads((tmp_path / "state.json").read_text())
    saved["outages"]["use"]["read_s"] = -5
    (tmp_path / "state.json").write_text(json.dumps(saved))
    pack.pack = None
    pack.restart()
    assert "damaged" in capsys.readouterr().err and pack.hold(-10)["soc"] > 0
