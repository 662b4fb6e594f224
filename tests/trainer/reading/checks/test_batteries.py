import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_logs


def by_turns(first, second):
    return {label: np.column_stack([first[label], second[label]]).ravel() for label in first}


@pytest.fixture
def two(good):
    other = good | {"Voltage (V)": good["Voltage (V)"] - 0.4, "Current (A)": good["Current (A)"] / 3}
    return by_turns(good, other)


@pytest.mark.parametrize(("label", "names"), [("Slot", "12"), ("Inst", "01"), ("battery_id", ["port", "stern"])])
def test_a_column_that_names_the_batteries_makes_a_run_of_each(saved, two, label, names):
    path = saved(two | {label: [*names] * 47})
    assert [(len(log), log.current_a.max()) for log in read_logs(path)] == [(47, 1.5), (47, 0.5)]
    assert read_log(path, run=names[1]).current_a.max() == 0.5
    assert "2 batteries" in read_log(path).notes[0]
    with pytest.raises(InputError, match=f"no run '7'; choose from '{names[0]}', '{names[1]}'"):
        read_log(path, run="7")


def test_batteries_that_no_known_column_names_are_refused_until_it_is_named(saved, two):
    path = saved(two | {"Which": ["a", "b"] * 47})
    with pytest.raises(InputError, match=r"2 batteries.*--column battery=NAME"):
        read_log(path)
    assert [len(log) for log in read_logs(path, columns={"battery": "Which"})] == [47, 47]


def test_a_battery_at_a_steady_current_takes_the_sign_that_the_other_shows(saved, good):
    first = good | {"Current (A)": -good["Current (A)"]}
    second = good | {"Voltage (V)": np.full(47, 8.2), "Current (A)": np.full(47, 0.3)}
    assert read_log(saved(by_turns(first, second) | {"Inst": [0, 1] * 47}), run="1").current_a.max() == -0.3


@pytest.mark.parametrize("values", [np.full(47, 3), np.arange(47), 3.7 + np.arange(47) % 2 / 10])
def test_a_constant_a_count_or_a_measurement_names_no_batteries(saved, good, values):
    assert [len(log) for log in read_logs(saved(good | {"Channel": values}))] == [47]


@pytest.mark.parametrize(
    ("label", "values"), [("Battery", 100 - np.arange(47) // 4), ("Cell", np.random.default_rng(0).integers(1, 3, 47))]
)
def test_a_percentage_or_the_lowest_cells_number_names_no_batteries(saved, good, label, values):
    assert [len(log) for log in read_logs(saved(good | {label: values}))] == [47]


@pytest.mark.parametrize("later_s", [0, 3000])
def test_batteries_one_after_the_other_are_runs(saved, good, later_s):
    second = good | {"Time (s)": good["Time (s)"] + later_s, "Voltage (V)": good["Voltage (V)"] - later_s / 6000}
    both = {label: np.append(good[label], second[label]) for label in good}
    assert [len(log) for log in read_logs(saved(both | {"Slot": np.repeat([1, 2], 47)}))] == [47, 47]


@pytest.mark.parametrize(
    ("steps_s", "currents_a", "sags_v"),
    [
        ([600, 10], [-3, 0], [0.06, 0]),
        ([10, 10], [-3, 0], [0.06, 0]),
        ([600, 10, 40, 10], [-3, 0, 2, 0], [0.06, 0.005, -0.04, 0]),
        ([0, 10, 0, 600], [-3, -3, 0, 0], [0.08, 0.11, 0.03, 0]),
    ],
)
def test_a_pulse_test_is_one_battery_since_its_current_explains_the_turns(saved, steps_s, currents_a, sags_v):
    time_s, current_a = np.cumsum(np.tile(np.roll(steps_s, 1), 50)), np.tile(currents_a, 50)
    voltage_v = np.linspace(4.1, 3.5, len(time_s)) - np.tile(sags_v, 50) * np.linspace(1, 2, len(time_s))
    log = read_log(saved({"Test Time / s": time_s, "Voltage / V": voltage_v, "Current / A": current_a}))
    assert log.current_a.tolist() == current_a.tolist()
    assert not any("warning" in note for note in log.notes)


def test_two_batteries_at_steady_currents_are_no_pulse_test(saved):
    rows = np.arange(60)
    first = {"Time (s)": 10 * rows, "Voltage (V)": 4.1 - rows / 1000, "Current (A)": 0 * rows - 0.5}
    second = first | {"Voltage (V)": 4 - rows / 200, "Current (A)": 0 * rows - 2}
    with pytest.raises(InputError, match="--skip-check batteries"):
        read_log(saved(by_turns(first, second)))
    log = read_log(saved(by_turns(first, second | {"Time (s)": 10 * rows + 5})))
    assert "2 batteries" in log.notes[0]
