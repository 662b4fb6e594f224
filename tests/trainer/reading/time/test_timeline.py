"""Time that is written in another way than as a count that runs forwards."""

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log


def with_time(good, label, cells):
    return {label: cells, **{key: values for key, values in good.items() if key != "Time (s)"}}


@pytest.mark.parametrize("dated", [False, True])
def test_a_log_with_the_newest_row_first_is_turned_round(saved, good, dated):
    dates = (np.datetime64("2025-01-14T08:00:00") + good["Time (s)"].astype("m8[s]")).astype(str)
    columns = with_time(good, "Timestamp", dates) if dated else good
    log = read_log(saved({label: values[::-1] for label, values in columns.items()}))
    np.testing.assert_array_equal([log.time_s, log.voltage_v, log.current_a], list(good.values()))


@pytest.mark.parametrize(
    ("label", "form", "unit", "step_s"),
    [
        ("Time (mm:ss)", "{:02}:00", None, 60),
        ("Time", "{:02}:00.0", None, 60),
        ("Time", "{}:00", "s", 60),
        ("Time", "{}:00", "min", 3600),
        ("Time (hh:mm)", "00:{:02}", None, 60),
    ],
)
def test_a_time_in_two_parts_is_settled_by_its_label_its_tenths_or_the_option(saved, good, label, form, unit, step_s):
    path = saved(with_time(good, label, [form.format(at) for at in range(47)]))
    assert read_log(path, units={"time": unit} if unit else {}).time_s.tolist() == [step_s * at for at in range(47)]


def test_a_spreadsheets_minutes_and_seconds_go_on_past_the_hour(saved, good):
    cells = [f"{(2 * at) % 60:02}:00.0" for at in range(47)]
    assert read_log(saved(with_time(good, "Time", cells))).time_s[-1] == 46 * 120


@pytest.mark.parametrize(("label", "marks"), [("Time", "Step Index"), ("Step Time (s)", "Note")])
def test_a_step_clock_alone_is_laid_end_to_end(saved, label, marks):
    step_s, step = np.tile(60 * np.arange(11), 12), np.repeat([1, 2, 3, 4] * 3, 11)
    current_a = np.choose(step - 1, [1, 0, -1, 0])
    log = read_log(saved({label: step_s, marks: step, "Voltage(V)": 3.7 + current_a / 20, "Current(A)": current_a}))
    assert log.time_s[-1] == 7200
    assert any("starts again with each step" in note for note in log.notes)


def test_a_time_that_starts_again_for_no_known_reason_names_the_option(saved, good):
    columns = good | {"Time (s)": good["Time (s)"] % 1500, "Part": good["Time (s)"] // 1500}
    with pytest.raises(InputError, match="--column step=NAME"):
        read_log(saved(columns))
    assert read_log(saved(columns), columns={"step": "Part"}).time_s[-1] == 2700


@pytest.mark.parametrize("step_s", [-60, 3600])
def test_a_spreadsheets_day_numbers_are_no_seconds_in_either_order(saved, good, step_s):
    with pytest.raises(InputError, match="--unit time=d"):
        read_log(saved(with_time(good, "Timestamp", 45671.25 + np.arange(47) * step_s / 86400)))
