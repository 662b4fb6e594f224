"""The units of time and current, against a wall clock or a charge counter."""

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log


def counted_ah(good):
    return np.cumsum(good["Current (A)"]) / 60


@pytest.mark.parametrize(("per_s", "factor"), [(1e3, "1000"), (1e6, "1e+06")])
@pytest.mark.parametrize("clock", ["Date Time", "Unix Time / s"])
def test_a_wall_clock_corrects_a_label_of_seconds(saved, good, per_s, factor, clock):
    time_s = good["Time (s)"]
    dates = np.datetime64("2025-01-14T08:00:00") + time_s.astype("m8[s]")
    wall = dates.astype(str) if clock == "Date Time" else dates.astype(int)
    log = read_log(saved(good | {"Time (s)": time_s * per_s, clock: wall}))
    np.testing.assert_allclose(log.time_s, time_s)
    assert any(note.startswith("warning") and f"{factor} times as fast as {clock!r}" in note for note in log.notes)


def test_the_users_unit_stands_against_the_wall_clock_with_a_warning(saved, good):
    path = saved(good | {"Time (s)": good["Time (s)"] * 1000, "Unix Time / s": 1.7e9 + good["Time (s)"]})
    log = read_log(path, units={"time": "s"})
    assert log.time_s[-1] == 2760_000
    assert "1000 times as fast" in log.notes[0]


def test_a_counter_settles_a_drones_timestamp_in_microseconds(saved):
    time_s = 0.3 * np.arange(21)
    columns = {"timestamp": 20_630_667 + 1e6 * time_s, "voltage_v": 16.4 - time_s / 300, "current_a": 6 + 0 * time_s}
    log = read_log(saved(columns | {"discharged_mah": 6 * time_s / 3.6, "temperature": np.nan * time_s}))
    assert np.ptp(log.time_s) == pytest.approx(6)
    assert log.current_a.tolist() == [-6] * 21
    assert log.temperature_c is None


def test_a_counter_settles_a_current_without_a_unit(saved, good):
    columns = good | {"Net Capacity / Ah": counted_ah(good)}
    columns["Current"] = 1000 * columns.pop("Current (A)")
    np.testing.assert_allclose(read_log(saved(columns)).current_a, good["Current (A)"])


def test_stated_units_that_contradict_the_counter_are_refused(saved, good):
    path = saved(good | {"Time (s)": good["Time (s)"] * 1000, "Net Capacity / Ah": counted_ah(good)})
    with pytest.raises(InputError, match=r"1000 times as slowly as the current.*--unit time=ms"):
        read_log(path)
    assert read_log(path, units={"time": "ms"}).time_s[-1] == 2760


@pytest.mark.parametrize(("step", "hint"), [(1000, "ms"), (100_000, "us"), (60, ""), (900, ""), (3600, "")])
@pytest.mark.parametrize("label", ["time", "Time (s)"])
def test_an_unlikely_step_with_nothing_to_check_it_is_doubted(saved, good, label, step, hint):
    good[label] = good.pop("Time (s)") / 60 * step
    assert any(f"--unit time={hint}" in note for note in read_log(saved(good)).notes) == bool(hint)


@pytest.mark.parametrize(("label", "form"), [("recorded_at", np.s_[:]), ("Wall clock", np.s_[11:])])
def test_a_wall_clock_is_found_under_any_likely_name_and_without_its_day(saved, good, label, form):
    dates = (np.datetime64("2025-01-14T23:40:00") + good["Time (s)"].astype("m8[s]")).astype(str)
    columns = good | {"Time (s)": good["Time (s)"] * 1000, label: [each[form] for each in dates]}
    assert read_log(saved(columns)).time_s[-1] == 2760


def test_a_label_of_seconds_on_unix_milliseconds_is_refused(saved, good):
    with pytest.raises(InputError, match="too much for s; give --unit time=ms"):
        read_log(saved(good | {"Time (s)": [f"{1.7e12 + 1000 * each:.0f}" for each in good["Time (s)"]]}))


@pytest.mark.parametrize(("label", "doubt"), [("Current (A)", "1000 times 'Power (W)'"), ("Voltage (V)", "voltage=mV")])
def test_milli_under_a_plain_label_is_doubted(saved, good, label, doubt):
    good["Power (W)"] = good["Voltage (V)"] * good["Current (A)"]
    assert not any("warning" in note for note in read_log(saved(good)).notes)
    assert any(doubt in note for note in read_log(saved(good | {label: 1000 * good[label]})).notes)
