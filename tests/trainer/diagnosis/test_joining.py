from dataclasses import replace

import numpy as np
import pytest

from edgecell import InputError, Log, read_log
from edgecell_runtime.cell.gaps import are_gaps
from edgecell_trainer.diagnosis.joining import as_one


def hour(start_s=0, voltage_v=3.3, counted_ah=None, cells=2):
    """At 1 A, from a row at `start_s` to one an hour later."""
    charge_ah = None if counted_ah is None else np.linspace(0, counted_ah, 61)
    return Log(start_s + 60.0 * np.arange(61), np.full((61, cells), voltage_v), np.ones(61), charge_ah=charge_ah)


def test_logs_that_share_a_time_are_put_in_its_order():
    whole = as_one([hour(86400, 3.4), hour()])
    assert whole.time_s[[0, 60, 61, -1]].tolist() == [0, 3600, 86400, 90000]
    assert whole.voltage_v[[0, -1], 0].tolist() == [3.3, 3.4]
    assert whole.charge_ah is None and whole.notes == ()


def test_logs_that_each_start_from_zero_follow_as_given_with_no_charge_between_them():
    whole = as_one([hour(0, 3.4, 1.1), hour(0, 3.2, 0.9), hour(3660, 3.3, 1.0)])
    assert whole.voltage_v[::61, 0].tolist() == [3.4, 3.2, 3.3]
    assert np.flatnonzero(are_gaps(np.diff(whole.time_s, prepend=0))).tolist() == [61]
    assert whole.charge_ah[[60, 61, 121, -1]] == pytest.approx([1.1, 1.1, 2, 3 + 1 / 60])
    assert "in the order given" in whole.notes[0]


def test_a_log_without_a_counter_or_a_temperature_costs_the_others_neither():
    first = replace(hour(counted_ah=1.1), temperature_c=np.tile([10.0, 12.0], (61, 1)))
    whole = as_one([first, hour(3660)])
    assert whole.charge_ah[[60, -1]] == pytest.approx([1.1, 1.1 + 61 / 60])
    assert set(whole.temperature_c) == {11}


def test_rows_that_two_exports_hold_count_once():
    whole = as_one([hour(0, counted_ah=1), hour(1800, counted_ah=1), hour(0, counted_ah=1)])
    assert whole.time_s.tolist() == list(range(0, 5401, 60))
    assert whole.charge_ah[-1] == pytest.approx(1.5)


def test_logs_that_only_begin_alike_are_no_repeats():
    assert len(as_one([hour(), replace(hour(), time_s=61.0 * np.arange(61))])) == 122


def test_dated_files_keep_the_time_between_them(tmp_path):
    for day in ("03-01", "01-01"):
        rows = "".join(f"2025-{day} 10:0{minute}:00,3.3,0\n" for minute in range(5))
        (tmp_path / f"{day}.csv").write_text(f"time,voltage_v,current_a\n{rows}")
    whole = as_one([read_log(tmp_path / f"{day}.csv") for day in ("03-01", "01-01")])
    assert whole.time_s[5] == (31 + 28) * 86400
    assert whole.name == "01-01.csv to 03-01.csv"


@pytest.mark.parametrize("logs", [[hour(), hour(4000, cells=3)], [hour(1.7e9), hour(1.7e9 + 7, 3.4)]])
def test_logs_of_two_packs_are_refused(logs):
    with pytest.raises(InputError, match="give the logs of one pack"):
        as_one(logs)
