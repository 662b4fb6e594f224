import numpy as np
import pytest

from edgecell_trainer.reading import read_log

INVERTER = ("Battery_Charge_Current", "Battery_Discharge_Current")


@pytest.fixture
def split(good):
    """The log without its current, that current, and its two directions."""
    current_a = good.pop("Current (A)")
    return good, current_a, np.maximum(current_a, 0), np.maximum(-current_a, 0)


@pytest.mark.parametrize(
    ("labels", "scales"),
    [
        (INVERTER, (1, 1)),
        (INVERTER, (1, -1)),
        (("I_chg (mA)", "I_dischg (mA)"), (1000, 1000)),
        (("Charging (A)", "Discharging (mA)"), (1, 1000)),
        (("Ladestrom", "Entladestrom"), (1, 1)),
    ],
)
def test_the_current_is_the_charge_less_the_discharge(saved, split, labels, scales):
    others, current_a, *ways = split
    columns = {label: way * scale for label, way, scale in zip(labels, ways, scales, strict=True)}
    log = read_log(saved(others | columns | {"PV_Charge_Current": [3] * 47}))
    np.testing.assert_allclose(log.current_a, current_a)
    assert not any("warning" in note for note in log.notes)


def test_the_idle_direction_may_be_blank(saved, split):
    others, current_a, _, discharge_a = split
    ways = [x if x >= 0 else "" for x in current_a], [x or "" for x in discharge_a]
    np.testing.assert_array_equal(read_log(saved(others | dict(zip(INVERTER, ways, strict=True)))).current_a, current_a)


def test_a_sensor_that_reports_only_changes_keeps_its_value(saved):
    rows = [f"{at},battery_voltage,52" for at in range(4)]
    rows += ["0,battery_charge_current,5", "2,battery_charge_current,0"]
    rows += ["0,battery_discharge_current,0", "3,battery_discharge_current,2"]
    path = saved("time,entity_id,state\n" + "".join(row.replace(",", ",sensor.home_", 1) + "\n" for row in rows))
    assert read_log(path).current_a.tolist() == [5, 5, 0, -2]


def test_a_logs_own_current_comes_first(saved, good):
    log = read_log(saved(good | dict.fromkeys(INVERTER, [50] * 47)))
    np.testing.assert_array_equal(log.current_a, good["Current (A)"])


def test_two_limits_give_a_warning(saved, split):
    log = read_log(saved(split[0] | dict(zip(INVERTER, ([50] * 47, [100] * 47), strict=True))))
    assert any("both flow on most rows" in note for note in log.notes)


def test_naming_one_direction_warns_of_the_other(saved):
    path = saved(f"time_s,voltage_v,{','.join(INVERTER)}\n0,52,1,0\n1,52,1,0\n")
    log = read_log(path, columns={"current": INVERTER[0]}, current_sign="charge")
    assert any(note.startswith(f"warning: {INVERTER[1]!r} is left out") for note in log.notes)
