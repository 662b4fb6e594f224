import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import ReadOptions, read_log

REST = {"time_s": [0, 1], "current_a": [0, 0]}
CELL = REST | {"voltage_v": [3.7, 3.7]}


def test_units_come_from_the_header(saved):
    log = read_log(saved("Time (min),U [mV],I/µA,Temp °F,Flow (mL/min),SOC %\n2,3700,-250,77,30,40\n"))
    row = [
        log.time_s,
        log.voltage_v,
        log.current_a,
        log.temperature_c,
        log.extra["flow_l_s"],
        log.extra["soc"],
    ]
    np.testing.assert_allclose(np.ravel(row), [120, 3.7, -0.00025, 25, 0.0005, 0.4])


@pytest.mark.parametrize(
    ("label", "per_volt"), [("voltage_{}_v", 1), ("Cell {} Voltage / V", 1), ("V{}", 1), ("cell{}_mv", 1000)]
)
@pytest.mark.parametrize("total", ["voltage_v", "Pack Voltage (V)"])
def test_a_pack_has_its_cells_in_order_and_not_its_total(saved, label, per_volt, total):
    cells = {label.format(cell): [(3 + cell / 100) * per_volt] * 2 for cell in (10, 2, 1)}
    sensors = {f"temperature_{cell}_c": [20 + cell] * 2 for cell in (1, 10, 2)}
    log = read_log(saved(REST | {total: [9.13] * 2} | cells | sensors))
    assert log.voltage_v[0].tolist() == [3.01, 3.02, 3.1]
    assert log.temperature_c[0].tolist() == [21, 22, 30]


def test_the_cells_own_temperature_comes_before_the_chambers(saved):
    path = saved(CELL | {"Ambient Temperature / degC": [20, 20], "Surface Temperature / degC": [23, 24]})
    assert read_log(path, temperature_c=0).temperature_c.tolist() == [23, 24]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("a_N05.csv", -5), ("a_P25.csv", 25), ("a_n10degC_b", -10), ("25degC.csv", 25), ("a_-5degC", -5)],
)
def test_the_name_gives_a_temperature_as_a_last_resort(saved, name, expected):
    log = read_log(saved(CELL, name))
    assert log.temperature_c.tolist() == [expected] * 2
    assert any("file's name" in note for note in log.notes)
    assert read_log(saved(CELL, name), temperature_c=7).temperature_c.tolist() == [7, 7]


@pytest.mark.parametrize("name", ["discharge_2C.csv", "cell-10degC.csv", "10degC_to_40degC.csv", "a_P250.csv"])
def test_a_doubtful_name_gives_no_temperature(saved, name):
    assert read_log(saved(CELL, name)).temperature_c is None


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (REST | {"voltage": [3700, 3700]}, "--unit voltage=mV"),
        (CELL | {"TestTime": [0, 1]}, "--unit time="),
        (CELL | {"current_ma": [0, 0]}, "current could be any of"),
        (REST | {"Voltage / kV": [1, 1]}, "no voltage column"),
    ],
)
def test_an_open_question_is_not_guessed(saved, columns, message):
    with pytest.raises(InputError, match=message):
        read_log(saved(columns))


def test_options_name_columns_and_units(saved):
    path = saved("Zeit;Spannung [mV];Strom\n1;3700;500\n")
    options = ReadOptions(columns={"time": "zeit", "voltage": "Spannung [mV]", "current": "Strom"})
    log = read_log(path, options=options, units={"time": "h", "current": "mA"}, current_sign="discharge")
    assert (log.time_s[0], log.voltage_v[0], log.current_a[0]) == (3600, 3.7, -0.5)


@pytest.mark.parametrize(
    "option",
    [{"columns": {"volt": "a"}}, {"units": {"time": "V"}}, {"current_sign": "+"}, {"temperature_c": np.nan}],
)
def test_a_wrong_option_is_refused(option):
    with pytest.raises(InputError):
        ReadOptions(**option)


@pytest.mark.parametrize("sensor", ["Ts1", "T1", "Ambient Temperature / degC"])
def test_a_subscript_is_not_taken_for_fahrenheit_beside_another_sensor(saved, sensor):
    assert list(read_log(saved(CELL | {"Tf": [26, 26], sensor: [26.5, 26.5]})).temperature_c) == [26.5, 26.5]


def test_a_unit_that_may_be_a_subscript_is_noted_and_can_be_corrected(saved):
    path = saved(CELL | {"Tf": [77, 77]})
    guessed, told = read_log(path), read_log(path, options=ReadOptions(units={"temperature": "degC"}))
    assert (guessed.temperature_c[0], told.temperature_c[0]) == pytest.approx((25, 77))
    assert ["guessed" in " ".join(log.notes) for log in (guessed, told)] == [True, False]


@pytest.mark.parametrize("label", ["Temperature (C)_1", "LogTemp001", "Temperature A1", "TempBottom [C]"])
def test_temperatures_are_found_under_the_names_of_real_files(saved, good, label):
    assert set(read_log(saved(good | {label: [31] * 47})).temperature_c) == {31}


@pytest.mark.parametrize("labels", [("Time [ss.xxx]", "hv_voltage", "hv_current"), ("Time (s)", "AvgVolts", "AvgAmps")])
def test_time_voltage_and_current_are_found_under_the_names_of_real_files(saved, good, labels):
    log = read_log(saved(dict(zip(labels, good.values(), strict=True))))
    np.testing.assert_array_equal([log.time_s, log.voltage_v, log.current_a], list(good.values()))


def test_cells_with_a_letter_before_their_number_are_a_pack(saved, good):
    voltage_v = good.pop("Voltage (V)")
    log = read_log(saved(good | {f"Cell Voltage A{at}": voltage_v + at / 100 for at in range(1, 7)}))
    np.testing.assert_allclose(log.voltage_v[0], 4.1 + np.arange(1, 7) / 100)


def test_a_column_is_chosen_by_its_number(saved):
    path = saved("Time (s),Voltage,Current,Voltage\n0,12.1,0,3.9\n60,12.2,-1,3.8\n")
    with pytest.raises(InputError, match=r"'Voltage' \(column 2\), 'Voltage' \(column 4\)"):
        read_log(path)
    assert read_log(path, columns={"voltage": "4"}, current_sign="charge").voltage_v.tolist() == [3.9, 3.8]


def test_a_letter_in_brackets_is_the_unit_though_it_could_be_the_name(saved, good):
    voltage_v = good.pop("Voltage (V)")
    assert read_log(saved(good | {"Cell 1 (V)": voltage_v, "Cell 2 [V]": voltage_v})).cells == 2


@pytest.mark.parametrize(
    ("labels", "per_unit"),
    [
        (("timestamp", "batteryVoltage", "batteryMilliAmps"), (1, 1, 1000)),
        (("milliseconds", "Voltage (Calibrated)", "Bat_A"), (1000, 1, 1)),
        (("ms_since_boot", "packMilliVolts", "filteredCurrent_mA"), (1000, 1000, 1000)),
        (("seconds_of_day", "bat_mV", "bat_mA"), (1, 1000, 1000)),
        (("ms", "mV", "mA"), (1000, 1000, 1000)),
    ],
)
def test_a_loggers_own_labels_give_their_quantity_and_unit(saved, good, labels, per_unit):
    columns = {label: values * scale for label, values, scale in zip(labels, good.values(), per_unit, strict=True)}
    log = read_log(saved({"Voltage (Raw)": [630] * 47} | columns))
    np.testing.assert_allclose([log.time_s, log.voltage_v, log.current_a], list(good.values()))


@pytest.mark.parametrize(
    ("role", "label", "per_unit"),
    [
        ("time", "ms_tick", 1000),
        ("time", "tickMillisLocal", 1000),
        ("time", "d_clock", 1),
        ("voltage", "mV_shunt_side", 1000),
        ("current", "load mA avg", 1000),
        ("current", "loadMicroAmps", 1e6),
    ],
)
def test_a_named_column_has_its_unit_anywhere_in_the_label(saved, good, role, label, per_unit):
    expected = list(good.values())
    good[label] = good.pop(next(each for each in good if each.lower().startswith(role))) * per_unit
    log = read_log(saved(good), columns={role: label})
    np.testing.assert_allclose([log.time_s, log.voltage_v, log.current_a], expected)


def test_the_letter_of_one_of_two_batteries_is_not_amperes(saved):
    with pytest.raises(InputError, match="no current column"):
        read_log(saved("time_s,voltage_v,Battery A,Battery B\n0,24,12,12\n1,24,12,12\n"))


def test_only_a_vescs_input_voltage_is_the_batterys(saved):
    text = "ms_today;input_voltage;current_motor;current_in;erpm;\n40000000;48;0;0;0;\n40000050;47;9;5;900;\n"
    log = read_log(saved(text), current_sign="discharge")
    np.testing.assert_allclose([log.time_s, log.voltage_v, log.current_a], [[40000, 40000.05], [48, 47], [0, -5]])
    with pytest.raises(InputError, match="no voltage column"):
        read_log(saved(text.replace("erpm", "fan")))


DIGATRON = "Step,Status,Prog Time,Voltage,Current,LogTemp001,\n,,,[V],[A],{},\n1,PAU,0:00:01,3.7,0,24.5,\n"


@pytest.mark.parametrize("channel", ["[T1]", "[C1]", "Temp 02", "[LogTemp001]"])
def test_a_channels_name_in_the_row_of_units_is_no_unit(saved, channel):
    log = read_log(saved(DIGATRON.format(channel)))
    assert (log.format, log.temperature_c.tolist()) == ("Digatron text", [24.5])


@pytest.mark.parametrize("unit", ["[x10]", "[K1]", "[0.1C]"])
def test_what_may_be_a_unit_is_not_taken_for_a_channels_name(saved, unit):
    with pytest.raises(InputError, match="not a known unit of temperature"):
        read_log(saved(DIGATRON.format(unit)))
