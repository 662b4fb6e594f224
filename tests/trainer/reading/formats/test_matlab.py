import numpy as np
import pytest
from scipy.io import savemat

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_logs

RUN = {"Time": [0.0, 1, 2], "Voltage": [4.1, 4.0, 4.0], "Current": [0, -2, -2]}


@pytest.fixture
def mat(tmp_path):
    def save(variables, name="log.dat"):
        savemat(tmp_path / name, variables, appendmat=False, do_compression=True)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "variables",
    [
        RUN,
        {"meas": RUN | {"Operator": "A"}},
        {"lab": {"cell": {"data": RUN}, "rates": [1, 2]}},
        {"test": {"Time": RUN["Time"], "signals": {"V": RUN["Voltage"], "I": RUN["Current"]}}},
        {name: {"values": values} for name, values in RUN.items()},
        {"cycle": [{"data": RUN}, {"data": RUN}]},
    ],
)
def test_fields_are_found_in_any_nesting(mat, variables):
    log = read_log(mat(variables))
    assert [log.time_s.tolist(), log.voltage_v.tolist(), log.current_a.tolist()] == list(RUN.values())
    assert log.temperature_c is None


def test_a_voltage_matrix_is_a_pack(mat):
    voltage_v = np.column_stack([RUN["Voltage"], [3.9, 3.8, 3.8]])
    np.testing.assert_array_equal(read_log(mat(RUN | {"Voltage": voltage_v})).voltage_v, voltage_v)


def test_an_ocv_file_gives_its_two_slow_runs(mat):
    scripts = {f"script{n}": RUN | {"Time": [n, 10, 20]} for n in (1, 2, 3, 4)}
    path = mat({"OCVData": scripts}, "a_N05.mat")
    assert [(log.time_s[0], log.temperature_c[0]) for log in read_logs(path)] == [(1, -5), (3, -5)]
    assert "script3" in read_log(path).notes[0]
    second = read_log(path, run="script2")
    assert (second.time_s[0], second.temperature_c) == (2, None)
    with pytest.raises(InputError, match="no run 'script5'"):
        read_log(path, run="script5")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"Voltage": [4, np.nan, 4]}, "row 2: 'Voltage'"), ({"Current": [0, 1]}, "'Current' has 2 values")],
)
def test_bad_vectors_are_named(mat, change, message):
    with pytest.raises(InputError, match=message):
        read_log(mat(RUN | change))


def test_a_cut_or_damaged_file_is_refused(mat):
    path = mat({"meas": RUN})
    data = path.read_bytes()
    for broken in [data[:size] for size in range(20, len(data), 7)] + [data[:170] + b"xxxx" + data[174:]]:
        path.write_bytes(broken)
        with pytest.raises(InputError, match="cut short or damaged"):
            read_log(path)


def test_a_damaged_type_in_an_uncompressed_file_is_refused_without_a_crash(tmp_path):
    savemat(tmp_path / "a.mat", {"meas": RUN})
    three_doubles = bytes([9, 0, 0, 0, 24, 0, 0, 0])
    data = (tmp_path / "a.mat").read_bytes().replace(three_doubles, b"\x49" + three_doubles[1:], 1)
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match="cut short or damaged"):
        read_log(tmp_path / "a.mat")


def test_a_v73_file_is_told_how_to_save_again(saved):
    with pytest.raises(InputError, match="-v7"):
        read_log(saved("MATLAB 7.3 MAT-file".ljust(512)))


def test_the_lg_pulse_test_keeps_its_charge_through_the_resets(data_dir):
    log = read_log(next(data_dir.glob("lg_18650hg2/10degC/*HPPC*")))
    assert len(log) == 44219
    assert log.charge_ah.min() == pytest.approx(-2.59535)
    assert log.charge_ah[-1] == pytest.approx(2.6102 - 2.59535, abs=1e-4)


def test_the_a123_dynamic_test_is_reversed(data_dir):
    (log,) = read_logs(data_dir / "a123_26650_lfp/DYNdata/A002_DYN_50_P25.mat")
    assert log.current_a.min() == pytest.approx(-10.138, abs=1e-3)
    assert log.charge_ah[-1] == pytest.approx(3.68701 - 5.73600, abs=1e-4)
