import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import limits, read_log, read_series, read_table

pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

STEPS = [timedelta(seconds=s) for s in (0, 1.5, 60)]
READINGS = {"Voltage / V": [3.7, 3.6, 3.7], "Current / A": [0, -1, 0]}


@pytest.fixture
def stored(tmp_path):
    def save(columns):
        parquet.write_table(pyarrow.table(columns), tmp_path / "log.parquet", row_group_size=2)
        return tmp_path / "log.parquet"

    return save


@pytest.mark.parametrize(
    "time",
    [
        {"Test Time / s": [0, 1.5, 60]},
        {"Test Time / s": [Decimal(0), Decimal("1.5"), Decimal(60)]},
        {"Test Time / s": ["0", "1,5", "60"]},
        {"time": STEPS},
        {"Test Time / ms": STEPS},
        {"time": [datetime(2024, 1, 2) + step for step in STEPS]},
        {"__index_level_0__": [datetime(2024, 1, 2, tzinfo=UTC) + step for step in STEPS]},
    ],
)
def test_time_of_any_type_is_read_in_seconds(stored, time):
    log = read_log(stored(time | READINGS))
    assert log.time_s == pytest.approx([0, 1.5, 60])
    assert log.current_a.tolist() == [0, -1, 0]


def test_nulls_are_blank_and_lists_are_numbered(stored):
    path = stored({"a": [1, None, 3], "v": [[1.0, 2.0], None, [3.0]]})
    found = read_table(path, ["a", "v_1", "v_2"], allow_blank=True).columns.values()
    np.testing.assert_array_equal([*found], [[1, np.nan, 3], [1, np.nan, 3], [2, np.nan, np.nan]])


def test_a_column_of_words_gives_the_current_its_sign(stored):
    mode = pyarrow.array(["Charge", "Discharge", "Rest"]).dictionary_encode()
    log = read_log(stored({"time_s": [0, 1, 2], "voltage_v": [3.8, 3.6, 3.7], "Current (A)": [1, 1, 0], "Mode": mode}))
    assert log.current_a.tolist() == [1, -1, 0]


def test_a_series_keeps_the_clock_of_its_zone(stored):
    times = pyarrow.array([0, 3600], pyarrow.timestamp("s", "+02:00"))
    assert read_series(stored({"time": times, "kW": [1, 2]})).time[0] == np.datetime64("1970-01-01T02:00")


def test_a_cut_or_too_large_file_is_refused(stored, monkeypatch):
    path = stored({"time_s": [0, 1, 2]} | READINGS)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 2)
    with pytest.raises(InputError, match="limit of 2 columns"):
        read_log(path)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_log(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="Parquet file is cut short"):
        read_log(path)


def test_without_pyarrow_the_message_says_so(stored, monkeypatch):
    path = stored(READINGS)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="needs pyarrow"):
        read_log(path)
