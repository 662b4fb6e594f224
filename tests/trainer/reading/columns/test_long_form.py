import json
from functools import partial

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_table
from edgecell_trainer.reading.columns.roles import count_labels
from edgecell_trainer.reading.sources import open_sheets

READINGS = {"voltage": [13.2, 13.0, 13.2], "current": [0, -1.5, 0]}
ROWS = [(name, value, f"2024-01-13T06:0{at}:00Z") for name, some in READINGS.items() for at, value in enumerate(some)]
HISTORY = "entity_id,state,last_changed\n"


def lines(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        HISTORY + lines("sensor.shed_{},{},{}") + "switch.heater,on,2024-01-13T06:00:30Z\n",
        HISTORY + lines("sensor.solar_{0},7,{2}") + lines("sensor.smart_shunt_{},{},{}"),
        "#datatype,string,long,dateTime:RFC3339,double,string,string\n#default,_result,,,,,\n"
        ",result,table,_time,_value,_field,_measurement\n" + lines(",,0,{2},{1},{0},bms"),
        "time;topic;payload\n" + lines("{2};home/pack/{0};{1}", ROWS[::-1]).replace(".", ","),
        "".join(json.dumps({"time": time, "name": name, "value": value}) + "\n" for name, value, time in ROWS),
    ],
    ids=["home-assistant", "two-devices", "influxdb", "mqtt", "json"],
)
def test_rows_of_one_quantity_each_become_a_log(saved, text):
    log = read_log(saved(text))
    assert [log.time_s.tolist(), log.voltage_v.tolist(), log.current_a.tolist()] == [[0, 60, 120], *READINGS.values()]


def test_a_quantity_is_blank_where_it_has_no_reading(saved):
    path = saved("name,value,time\na,unavailable,30\na,1,10\nb,2,20\nb,unknown,10\nb,4,30\n")
    table = read_table(path, ["time", "a", "b"], allow_blank=True)
    np.testing.assert_array_equal([*table.columns.values()], [[10, 20, 30], [1, np.nan, np.nan], [np.nan, 2, 4]])


def test_a_column_of_units_is_heeded(saved):
    rows = [(*row, "V" if row[0] == "voltage" else "mA") for row in ROWS]
    assert read_log(saved("name,value,time,unit\n" + lines("{},{},{},{}", rows))).current_a[1] == -0.0015


def test_a_sensor_is_chosen_by_its_whole_name(saved):
    path = saved(HISTORY + lines("sensor.a_{0},7,{2}") + lines("sensor.b_{},{},{}"))
    with pytest.raises(InputError, match=r"sensor\.a_voltage.*--column"):
        read_log(path)
    assert read_log(path, columns={role: f"sensor.b_{role}" for role in READINGS}).voltage_v[1] == 13.0


def test_the_long_columns_themselves_can_still_be_read(saved):
    path = saved(HISTORY + lines("{},{},{}"))
    assert open_sheets(path, partial(count_labels, ["state"]))[0][0].labels == ("entity_id", "state", "last_changed")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HISTORY + lines("{},{},{}").replace("13.0", "low"), "line 3: 'state' is 'low'"),
        (HISTORY + lines("{},{},{}") + lines("{0},7,{2}"), "several values at one time"),
        (
            "name,value,time,unit\n" + lines("{},{},{},").replace("Z,\n", "Z,mV\n", 1).replace("Z,\n", "Z,V\n", 1),
            "changes",
        ),
    ],
    ids=["word", "two-batteries", "units"],
)
def test_rows_that_are_not_one_quantity_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(text))


@pytest.mark.parametrize("columns", [{}, {"voltage": "V battery_voltage", "current": "mA battery_current"}])
def test_a_measurement_that_is_a_unit_gives_the_sensors_unit(saved, columns):
    sensors = [("V", "battery_voltage", 52.5), ("mA", "battery_current", -250), ("state", "relay", 1)]
    rows = [f"2025-06-10T05:0{at}:00Z,{x},value,{unit},{name}\n" for unit, name, x in sensors for at in range(3)]
    path = saved("_time,_value,_field,_measurement,entity_id\n" + "".join(rows))
    log = read_log(path, columns=columns, current_sign="charge")
    assert (log.voltage_v.tolist(), log.current_a.tolist()) == ([52.5] * 3, [-0.25] * 3)
