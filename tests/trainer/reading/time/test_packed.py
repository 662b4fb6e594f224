"""Dates and times of day that are written as one number."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log


def packed(good, form, start, times_s, label="time"):
    cells = [(datetime.fromisoformat(start) + timedelta(seconds=float(each))).strftime(form) for each in times_s]
    cells = [each[:-3] if form.endswith("%f") else each for each in cells]
    return {label: [each.lstrip("0") or "0" for each in cells]} | {k: v for k, v in good.items() if k != "Time (s)"}


@pytest.mark.parametrize("label", ["time", "timestamp", "DateTime"])
@pytest.mark.parametrize("start", ["2024-05-07 00:58:00", "2024-02-29 23:58:00", "2024-12-31 23:57:10"])
@pytest.mark.parametrize(
    "form",
    ["%H%M%S", "%H%M%S%f", "%m%d%H%M%S", "%y%m%d%H%M%S", "%d%m%y%H%M%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S%f"],
)
def test_packed_digits_are_unpacked(saved, good, label, start, form):
    time_s = read_log(saved(packed(good, form, start, 10 * np.arange(47), label))).time_s
    np.testing.assert_allclose(time_s - time_s[0], 10 * np.arange(47))


@pytest.mark.parametrize(
    ("form", "label", "step_s"),
    [("%Y%m%d%H%M", "time", 60), ("%H%M%S", "time", 300), ("%H%M%S", "Time (hhmmss)", 1), ("%d%H%M%S", "Time (s)", 10)],
)
def test_other_paces_and_labels(saved, good, form, label, step_s):
    time_s = read_log(saved(packed(good, form, "2025-01-14 08:00:00", step_s * np.arange(47), label))).time_s
    np.testing.assert_allclose(time_s - time_s[0], step_s * np.arange(47))


def test_a_time_of_day_takes_its_day_from_a_column_of_dates(saved, good):
    times_s = 10 * np.arange(47) + 2 * 86400 * (np.arange(47) > 30)
    columns = packed(good, "%Y-%m-%d", "2025-01-14 08:00:00", times_s, "date")
    assert read_log(saved(packed(columns, "%H%M%S", "2025-01-14 08:00:00", times_s))).time_s.tolist() == [*times_s]


def test_four_digits_need_the_unit_of_their_last_two(saved, good):
    path = saved(packed(good, "%H%M", "2025-01-14 08:00:00", 600 * np.arange(47)))
    with pytest.raises(InputError, match="--unit time=s or --unit time=min"):
        read_log(path)
    assert np.ptp(read_log(path, units={"time": "min"}).time_s) == 46 * 600


def test_whole_minutes_within_one_hour_are_doubted(saved, good):
    log = read_log(saved(packed(good, "%H%M%S", "2025-01-14 12:00:00", 60 * np.arange(47))))
    assert "may be packed digits" in log.notes[0]


@pytest.mark.parametrize("times_s", [np.arange(47), 100 * np.arange(47), 50 * np.arange(47), np.r_[:20, 300:327]])
@pytest.mark.parametrize("first_s", [0, 120_000, 1_701_010_000])
def test_counts_that_happen_to_stay_under_sixty_are_kept(saved, good, times_s, first_s):
    del good["Time (s)"]
    assert read_log(saved(good | {"time": first_s + times_s})).time_s.tolist() == [*(first_s + times_s)]
