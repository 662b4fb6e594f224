import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log


def blanked(columns, label, rows, text=""):
    return columns | {label: [text if at in rows else value for at, value in enumerate(columns[label])]}


@pytest.mark.parametrize("skip_blank", [False, True])
def test_a_row_with_a_blank_reading_is_dropped_and_noted(saved, good, skip_blank):
    log = read_log(saved(blanked(good, "Voltage (V)", [9])), skip_blank=skip_blank)
    assert log.time_s.tolist() == np.delete(good["Time (s)"], 9).tolist()
    assert "dropped 1 row(s) with a blank in 'Voltage (V)', first at line 11" in log.notes


@pytest.mark.parametrize(
    ("label", "rows", "text"), [("Voltage (V)", range(10, 30), ""), ("Current (A)", [9], "NaN"), ("Time (s)", [9], "")]
)
def test_a_long_outage_a_nan_or_a_blank_time_needs_the_option(saved, good, label, rows, text):
    path = saved(blanked(good, label, rows, text))
    with pytest.raises(InputError, match=f"line {rows[0] + 2}.*--skip-blank"):
        read_log(path)
    assert len(read_log(path, skip_blank=True)) == 47 - len(rows)


def test_quantities_on_rows_of_their_own_are_brought_together(saved, good):
    lines = ["Time (s),Voltage (V),Current (A),Temperature (C)"]
    for time_s, voltage_v, current_a in zip(*good.values(), strict=True):
        lines += [f"{time_s},,{current_a},", f"{time_s + 0.2},{voltage_v},,", f"{time_s + 0.3},,,21"]
    log = read_log(saved("\n".join([*lines, ""])))
    np.testing.assert_array_equal([log.time_s, log.voltage_v, log.current_a], list(good.values()))
    assert set(log.temperature_c) == {21}


def test_a_column_that_is_blank_throughout_is_refused(saved, good):
    with pytest.raises(InputError, match=r"'Voltage \(V\)' is blank.*another column"):
        read_log(saved(blanked(good, "Voltage (V)", range(47))), skip_blank=True)


def test_a_blank_date_is_a_blank_time(saved, good):
    good["Date Time"] = (np.datetime64("2025-01-14T08:00:00") + good.pop("Time (s)").astype("m8[s]")).astype(str)
    path = saved(blanked(good, "Date Time", [9]))
    with pytest.raises(InputError, match=r"line 11.*--skip-blank"):
        read_log(path)
    assert read_log(path, skip_blank=True).time_s[8:10].tolist() == [480, 600]


@pytest.mark.parametrize("text", ["unavailable", "-9999", "655.35"])
def test_a_word_or_a_code_for_a_missed_current_is_dropped(saved, good, text):
    log = read_log(saved(blanked(good, "Current (A)", [9], text)))
    assert log.current_a.tolist() == np.delete(good["Current (A)"], 9).tolist()


def test_a_cranking_pulse_of_one_row_is_kept(saved, good):
    pulse = blanked(blanked(good, "Current (A)", [9], "-400"), "Voltage (V)", [9], "3.1")
    assert read_log(saved(pulse)).current_a.min() == -400


@pytest.mark.parametrize(("burst_ma", "sag_v"), [(-500, 0.02), (-999, 0.02), (-500, 0)])
def test_a_radios_bursts_are_no_error_codes(saved, burst_ma, sag_v):
    rows = np.arange(600)
    burst = rows % 50 == 25
    columns = {"Time (s)": rows, "Voltage (V)": (4.1 - rows / 1000 - sag_v * burst).round(3)}
    log = read_log(saved(columns | {"Current (mA)": np.where(burst, burst_ma, -5)}), current_sign="charge")
    assert np.count_nonzero(log.current_a == burst_ma / 1000) == 12
