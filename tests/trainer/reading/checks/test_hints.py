"""A unit is offered only if the file reads with it, and a unit that is given is checked too."""

import re

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log

PER_S = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def timed(good, label, unit, first_s=1_749_513_600):
    cells = [str((first_s + int(each)) * PER_S[unit]) for each in good["Time (s)"]]
    return {label: cells} | {key: values for key, values in good.items() if key != "Time (s)"}


def warnings(log):
    return " ".join(note for note in log.notes if note.startswith("warning"))


def hints(path, **options):
    with pytest.raises(InputError) as refusal:
        read_log(path, **options)
    return re.findall(r"--unit (\w+=\w+)", str(refusal.value))


@pytest.mark.parametrize("unit", PER_S)
def test_unix_time_is_known_by_its_size(saved, good, unit):
    log = read_log(saved(timed(good, "time", unit)))
    assert np.ptp(log.time_s) == pytest.approx(2760)
    assert not warnings(log)


@pytest.mark.parametrize(("unit", "given"), [("ns", "ms"), ("ns", "us"), ("us", "ms"), ("ms", "s")])
def test_a_given_unit_that_makes_unix_time_too_long_is_refused(saved, good, unit, given):
    assert hints(saved(timed(good, "time", unit)), units={"time": given}) == [f"time={unit}"]


@pytest.mark.parametrize(("unit", "given"), [("s", "ms"), ("ms", "us"), ("ms", "ns"), ("us", "ns")])
def test_a_given_unit_that_makes_unix_time_too_short_is_doubted(saved, good, unit, given):
    assert f"--unit time={unit} " in warnings(read_log(saved(timed(good, "time", unit)), units={"time": given}))


def test_only_the_unit_that_the_counter_agrees_with_is_offered(saved, good):
    columns = timed(good, "time", "ns", first_s=0) | {"Ah": np.cumsum(good["Current (A)"]) / 60}
    assert hints(saved(columns)) == ["time=ns"]


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "mV"), (1e6, "uV")])
def test_a_voltage_is_offered_the_unit_that_fits(saved, good, factor, unit):
    good["Voltage"] = good.pop("Voltage (V)") * factor
    assert hints(saved(good)) == [f"voltage={unit}"]


def test_volts_that_are_given_as_millivolts_are_refused(saved, good):
    assert hints(saved(good), units={"voltage": "mV"}) == ["voltage=V"]


@pytest.mark.parametrize(("role", "unit", "right"), [("current", "mA", "A"), ("time", "ms", "s")])
def test_a_given_unit_that_the_readings_contradict_is_doubted(saved, good, role, unit, right):
    path = saved(
        {label.split()[0]: values for label, values in good.items()} | {"Ah": np.cumsum(good["Current (A)"]) / 60}
    )
    assert f"--unit {role}={right} " in warnings(read_log(path, units={role: unit}))
    assert not warnings(read_log(path, units={role: right}))


@pytest.mark.parametrize(
    ("step", "warned"), [(101, True), (250, True), (55, True), (10, False), (61, False), (300, False)]
)
def test_an_odd_step_without_a_unit_is_likelier_in_milliseconds(saved, good, step, warned):
    good["time"] = good.pop("Time (s)") / 60 * step
    assert ("--unit time=ms" in warnings(read_log(saved(good)))) == warned
    assert not warnings(read_log(saved(good), units={"time": "s"}))


def test_day_numbers_under_a_label_with_a_zone_are_offered_days(saved, good):
    good["Time (UTC)"] = 45732 + good.pop("Time (s)") / 86400
    assert hints(saved(good))[0] == "time=d"
