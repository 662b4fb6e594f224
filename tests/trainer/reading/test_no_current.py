"""A log of a board that has no current sensor."""

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_logs


def test_it_is_refused_with_the_method_that_needs_none(saved, good):
    del good["Current (A)"]
    with pytest.raises(InputError, match=r"no current column .* --method voltage"):
        read_log(saved(good))
    with pytest.raises(InputError, match=r"is blank .* --method voltage"):
        read_log(saved(good | {"Current (A)": [""] * 47}))


@pytest.mark.parametrize("current", [None, [0] * 47, [""] * 47, ["fault"] * 47, [1.5] * 47])
def test_when_asked_it_has_zeros_whatever_its_current_holds(saved, good, current):
    del good["Current (A)"]
    good |= {"Temperature (degC)": 20 + np.arange(47) / 10, "Ah": np.arange(47)}
    log = read_log(saved(good | ({"Current (A)": current} if current else {})), needs_current=False)
    assert log.current_a.tolist() == [0] * 47 and log.charge_ah is None and "current" not in log.columns
    assert log.voltage_v == pytest.approx(good["Voltage (V)"])
    assert log.temperature_c == pytest.approx(good["Temperature (degC)"])


def test_its_units_dates_and_batteries_are_still_read(saved):
    hours = np.datetime64("2025-06-01T00:00:00") + np.repeat(np.arange(12), 2).astype("m8[h]")
    columns = {"time": hours.astype(str), "battery": ["a", "b"] * 12, "voltage_mv": np.tile([3900, 3600], 12)}
    first, second = read_logs(saved(columns), needs_current=False)
    assert np.diff(first.time_s).tolist() == [3600] * 11
    assert [first.voltage_v[0], second.voltage_v[0]] == pytest.approx([3.9, 3.6])


def test_a_radios_bursts_are_not_taken_for_a_second_battery(saved):
    time_s = (60 * np.arange(40)[:, None] + [0, 0.5]).ravel()
    log = read_log(saved({"time_s": time_s, "voltage_v": np.tile([3.9, 3.7], 40)}), needs_current=False)
    assert len(log) == 80 and not log.notes
