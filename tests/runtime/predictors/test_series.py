import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.predictors.series import Series, whole_days


def series(minutes, power_kw, offset_s=None):
    return Series(np.datetime64("2024-03-31T00:00") + np.array(minutes), power_kw, offset_s)


def test_zone_means_weigh_readings_by_time_when_the_rate_changes():
    minutes = np.array([*range(0, 120, 5), *range(120, 1440, 60)])
    days = whole_days(series(minutes[::-1], np.where(minutes < 120, 3.0, 1.0)[::-1]), 6)
    np.testing.assert_allclose(days.power_kw, [[2, 1, 1, 1, 1, 1]])


def test_a_blank_or_missing_hour_leaves_its_day_out():
    power_kw = np.ones(96)
    power_kw[30] = np.nan
    days = whole_days(series(60 * np.arange(96), power_kw).select(np.arange(96) != 60), 6)
    assert days.dates.astype(str).tolist() == ["2024-03-31", "2024-04-03"]


def test_an_hour_that_the_clock_repeats_is_averaged():
    assert whole_days(series([*range(0, 1440, 60), 120], [1.0] * 24 + [9.0]), 6).power_kw[0, 0] == 2


def test_an_hour_that_the_clock_skips_is_no_gap_if_offsets_show_it():
    hours = np.delete(np.arange(24), 2)
    assert len(whole_days(series(60 * hours, np.ones(23), 3600.0 * (hours > 2)), 6).dates) == 1
    assert len(whole_days(series(60 * hours, np.ones(23)), 6).dates) == 0


def test_readings_coarser_than_a_zone_are_refused():
    with pytest.raises(InputError, match="fewer --zones"):
        whole_days(series(1440 * np.arange(9), np.ones(9)), 6)
