"""Local dates across a change of the clocks, and long files of ISO dates."""

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log
from edgecell_trainer.reading.formats.text import rows

TIME_S = 60 * np.arange(240)
READINGS = {"Voltage(V)": 3.9 - TIME_S / 1e5, "Current(A)": np.where(TIME_S < 300, 0, -0.5)}


def local(start, hours):
    """The clocks jump after two hours."""
    return (np.datetime64(start) + (TIME_S + 3600 * hours * (TIME_S >= 7200)).astype("m8[s]")).astype(str)


@pytest.mark.parametrize(("start", "hours"), [("2025-03-30T00:00:00", 1), ("2025-10-26T01:00:00", -1)])
@pytest.mark.parametrize("way", [1, -1])
def test_the_hour_of_summer_time_is_undone(saved, start, hours, way):
    log = read_log(saved({k: v[::way] for k, v in ({"Date Time": local(start, hours)} | READINGS).items()}))
    assert log.time_s.tolist() == TIME_S.tolist()
    assert f"clocks go {'forward' if hours > 0 else 'back'}" in log.notes[0]


@pytest.mark.parametrize("hours", [1, -1])
def test_a_step_clock_shows_a_change_on_any_day(saved, hours):
    clock = [f"{s // 3600}:{s // 60 % 60:02}:00" for s in TIME_S % 5400 + 60]
    log = read_log(saved({"Time": clock, "Date": local("2025-06-11T10:00:00", hours)} | READINGS))
    assert np.ptp(log.time_s) == 14340


def test_a_pause_of_an_hour_on_an_ordinary_day_is_kept(saved):
    assert read_log(saved({"Date Time": local("2025-06-11T10:00:00", 1)} | READINGS)).time_s[-1] == 14340 + 3600


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("zone", ["", "Z", "+02:00"])
def test_a_long_file_of_iso_dates_reads_as_a_short_one(saved, monkeypatch, large, zone):
    monkeypatch.setattr(rows, "_LARGE_BYTES", 0 if large else 1 << 30)
    time_ms = 250 * np.arange(3000)
    dates = [f"{each}{zone}" for each in np.datetime64("2025-01-31T23:55:00.000") + time_ms.astype("m8[ms]")]
    current_a = np.where(time_ms < 9000, 0, -2)
    columns = {"Date Time": dates, "Voltage / V": 3.9 + current_a / 20, "Current / A": current_a}
    np.testing.assert_array_equal(read_log(saved(columns)).time_s, time_ms / 1000)
    dates[2500] = dates[2500].replace("-02-01", "-02-30")
    with pytest.raises(InputError, match="line 2502"):
        read_log(saved(columns))


@pytest.mark.parametrize(
    ("label", "suffix", "beside"),
    [
        ("Time (UTC)", "", {}),
        ("timestamp_utc", "", {}),
        ("Date Time", " UTC", {}),
        ("Date Time", "+01:00", {}),
        ("Date Time", " CET", {}),
        ("Date Time", "", {"Time zone": ["UTC"] * 240}),
        ("Date Time", "", {"epoch": 1743292800 + TIME_S + 3600 * (TIME_S >= 7200)}),
        ("Date Time", "", {"Ah": -(TIME_S + 3600 * (TIME_S >= 7200)) / 7200}),
        ("Date Time", "", {"Voltage(V)": 3.9 - (TIME_S + 3600 * (TIME_S >= 7200)) / 1e5}),
    ],
)
def test_an_outage_on_the_night_of_the_change_is_kept_where_the_file_shows_it(saved, label, suffix, beside):
    dates = np.char.add(local("2025-03-30T00:00:00", 1), suffix)
    assert read_log(saved({label: dates} | READINGS | beside)).time_s[-1] == 14340 + 3600


@pytest.mark.parametrize(("start", "outage_s"), [("2025-03-16", 3600), ("2025-03-29", 3600), ("2025-03-09", 0)])
def test_clocks_go_forward_only_on_a_night_when_some_country_moves_them(saved, start, outage_s):
    assert read_log(saved({"Date Time": local(f"{start}T00:00:00", 1)} | READINGS)).time_s[-1] == 14340 + outage_s


def test_a_label_with_a_region_and_its_offset_is_local_time(saved):
    label = "Europe/Amsterdam (+01:00)"
    path = saved({label: local("2025-03-30T00:00:00", 1)} | READINGS)
    assert read_log(path, columns={"time": label}).time_s[-1] == 14340
