from datetime import datetime, timedelta

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.predictors.series import whole_days
from edgecell_trainer.reading import read_series

TIMES = [datetime(2024, 1, 13) + timedelta(minutes=15 * step) for step in range(96)]
KW = 1.0 + np.arange(96) % 4


def read(tmp_path, header, row, values=KW, **options):
    path = tmp_path / "meter.csv"
    path.write_text("\n".join([header, *(row.format(t=t, v=v) for t, v in zip(TIMES, values, strict=True))]) + "\n")
    return read_series(path, **options)


@pytest.mark.parametrize(
    ("header", "row", "values"),
    [
        ("timestamp,power_kW", "{t},{v}", KW),
        ("Timestamp,Power K W", "{t},{v}", KW),
        (",Load (W)", "{t},{v}", 1000 * KW),
        ("time,Demand [MW]", "{t},{v}", KW / 1000),
        ("Date;Time;Global_active_power;Global_reactive_power", "{t:%d/%m/%Y};{t:%X};{v};0.1", KW),
        ("Meter 7, power by time\nstart,end,Energy (kWh)", '"{t:%b %d, %Y %I:%M %p}",x,{v}', KW / 4),
        ("time,consumption\n,Wh", "{t},{v}", 250 * KW),
    ],
)
def test_any_layout_and_unit_gives_the_same_series(tmp_path, header, row, values):
    series = read(tmp_path, header, row, values)
    assert series.time.tolist() == TIMES
    np.testing.assert_allclose(series.power_kw, KW)


def test_a_running_total_is_differenced(tmp_path):
    series = read(tmp_path, "time,kWh", "{t},{v}", 5000 + np.cumsum(KW / 4) - KW / 4)
    np.testing.assert_allclose(series.power_kw, [*KW[:-1], np.nan])


def test_times_that_end_their_interval_are_moved_to_its_start(tmp_path):
    assert read(tmp_path, "Interval End,kW", "{t},{v}").time[1] == np.datetime64(TIMES[0])


def test_a_closing_total_is_skipped(tmp_path):
    (tmp_path / "meter.csv").write_text("time,kW\n2024-01-01 00:00,1\n2024-01-01 01:00,2\nTotal,3\n")
    assert read_series(tmp_path / "meter.csv").power_kw.tolist() == [1, 2]


def test_a_blank_reading_keeps_its_row(tmp_path):
    series = read(tmp_path, "time,kW", "{t},{v}", ["", "?", *KW[2:-1], ""])
    assert np.flatnonzero(np.isnan(series.power_kw)).tolist() == [0, 1, 95]


@pytest.mark.parametrize(
    ("header", "row", "remedy"),
    [
        ("time,power", "{t},1500", "--unit power="),
        ("time,a,b", "{t},1,2", "--column power="),
        ("a,kW", "x,{v}", "--column time="),
        ("time,kW", "{t},", "blank throughout"),
    ],
)
def test_what_the_file_leaves_open_is_refused_with_the_remedy(tmp_path, header, row, remedy):
    with pytest.raises(InputError, match=remedy):
        read(tmp_path, header, row)


def test_options_settle_columns_and_units(tmp_path):
    series = read(tmp_path, "a,b,c", "{t},0,{v}", columns={"time": "a", "power": "c"}, units={"power": "W"})
    np.testing.assert_allclose(series.power_kw, KW / 1000)


def hourly(saved, header, *rows, hours=range(72)):
    start = datetime(2024, 1, 13)
    lines = (row.format(t=start + timedelta(hours=h), total=5000 + 0.3 * h) for row in rows for h in hours)
    return saved("\n".join([header, *lines, ""]))


def test_a_running_total_covers_the_night_without_rows(saved):
    hours = [h for h in range(73) if h % 24 >= 6 or h % 72 == 0]
    path = hourly(saved, "entity_id,state,last_changed", "sensor.meter,{total:.2f},{t}Z", hours=hours)
    for columns in ({}, {"time": "last_changed", "power": "state"}):
        series = read_series(path, columns=columns, units={"power": "kWh"})
        np.testing.assert_allclose(whole_days(series, 6).power_kw, np.full((3, 6), 0.3))
    assert any("3 gap(s) of up to 7 h" in note for note in series.notes)


def test_a_day_without_rows_is_not_made_up_from_a_running_total(saved):
    series = read_series(hourly(saved, "time,kWh", "{t},{total:.2f}", hours=[*range(25), *range(48, 73)]))
    assert whole_days(series, 6).dates.astype(str).tolist() == ["2024-01-13", "2024-01-15"]


@pytest.mark.parametrize("label", ["register", "kind"])
def test_of_two_registers_the_one_drawn_from_the_grid_is_the_load(saved, label):
    path = hourly(saved, f"timestamp,{label},energy_kWh", "{t},Offtake,1.00", "{t},Injection,0.25")
    assert read_series(path).power_kw.tolist() == [1.0] * 72
    assert read_series(path, run="injection").power_kw.tolist() == [0.25] * 72


def test_tariffs_that_take_turns_are_one_series_with_the_unit_beside_them(saved):
    rows = [f"22/10/2023;{h:02}:00:00;Offtake {'Day' if h > 6 else 'Night'};{'0,173' * (h > 0)};kWh;" for h in range(9)]
    series = read_series(saved("\n".join(["From (date);From (time);Register;Volume;Unit;Description", *rows, ""])))
    np.testing.assert_allclose(series.power_kw, [np.nan, *[0.173] * 8])


def test_a_sensor_is_found_or_named_among_others(saved):
    rows = ["sensor.house_power,500,{t}", "sensor.solar_power,90,{t}", "switch.pump,on,{t}"]
    path = hourly(saved, "entity_id,state,last_changed", "sensor.house_power,unavailable,2024-01-12 23:00:00", *rows)
    assert np.nanmean(read_series(path, units={"power": "W"}).power_kw) == 0.5
    assert read_series(path, units={"power": "W"}, columns={"power": "sensor.solar_power"}).power_kw[0] == 0.09
    with pytest.raises(InputError, match="--unit power="):
        read_series(path, run="solar")


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("time,phase,kW", ["{t},1,1", "{t},2,2"], "several series, '1', '2'.*--run"),
        ("time,kWh", ["{t},1", "{t},0"], "several energies"),
        ("time,register,kWh", ["{t},Day,{total:.1f}", "{t:%F %H}:30:00,Night,1{total:.1f}"], "--run"),
    ],
)
def test_rows_of_several_series_are_not_mixed(saved, header, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_series(hourly(saved, header, *rows))


def test_a_total_that_starts_again_each_day_is_not_energy_per_interval(saved):
    power_kw = read_series(hourly(saved, "time,kWh", "{t},{t.hour}")).power_kw
    np.testing.assert_array_equal(power_kw, [*[1] * 23, np.nan] * 3)


def test_a_total_that_drops_to_zero_for_one_row_makes_no_peak(tmp_path):
    series = read(tmp_path, "time,kWh", "{t},{v}", [0 if at == 40 else 5000 + at / 4 for at in range(96)])
    np.testing.assert_allclose(series.power_kw[:-1], 1)


@pytest.mark.parametrize("asked", ["W", "MW", "kWh"])
@pytest.mark.parametrize(("header", "row"), [("time,power", "{t},{v} kW"), ("time,name,value", "{t},power,{v} kW")])
def test_units_in_the_cells_outrank_the_option(tmp_path, header, row, asked):
    np.testing.assert_allclose(read(tmp_path, header, row, units={"power": asked}).power_kw, KW)


def test_cells_in_no_unit_of_power_are_refused_whatever_the_option(tmp_path):
    with pytest.raises(InputError, match="no unit of power"):
        read(tmp_path, "time,power", "{t},{v} V", units={"power": "kW"})


@pytest.mark.parametrize("form", ["%y%m%d%H%M", "%y%m%d%H%M%S", "%d%m%Y%H%M", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_a_time_of_packed_digits_is_not_taken_for_unix_time(saved, form):
    times = [datetime(2024, 1, 30) + timedelta(minutes=15 * step) for step in range(288)]
    series = read_series(saved({"time": [f"{each:{form}}" for each in times], "power_kW": np.tile(KW, 3)}))
    assert series.time.tolist() == times


def test_packed_digits_with_no_year_are_refused_unless_the_check_is_off(tmp_path):
    with pytest.raises(InputError, match=r"packed digits.*no year.*--skip-check packed-time"):
        read(tmp_path, "time,power_kW", "12{t:%d%H%M%S},{v}")
    as_unix = read(tmp_path, "time,power_kW", "12{t:%d%H%M%S},{v}", skip_checks=["packed-time"])
    assert as_unix.time[0] == np.datetime64(1213000000, "s")


@pytest.mark.parametrize("step_s", [1, 10, 60, 900, 3600])
def test_unix_time_is_not_taken_for_packed_digits(saved, step_s):
    time_s = 1701010000 + step_s * np.arange(96)
    series = read_series(saved({"time": time_s, "power_kW": KW}))
    np.testing.assert_array_equal(series.time, time_s.astype("datetime64[s]"))
