import json
import shutil
import sys

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log

NAMES = ["neware_bts9.nda", "neware_v29.nda", "neware_cycling.ndax"]


@pytest.fixture
def exports(data_dir):
    pytest.importorskip("fastnda")
    return data_dir / "cycler_exports"


@pytest.mark.parametrize("name", NAMES)
def test_a_binary_under_any_name_matches_newares_own_export(exports, name, tmp_path, caplog):
    expected = json.loads((exports / "expected.json").read_text())["files"][name]
    log = read_log(shutil.copyfile(exports / name, tmp_path / "cell.csv"))
    assert len(log) == expected["rows"]
    assert log.time_s[[0, -1]] == pytest.approx([expected["time_first_s"], expected["time_last_s"]], abs=0.1)
    for values, key, tolerance in ((log.voltage_v, "voltage_{}_V", 1e-4), (log.current_a, "current_{}_A", 5e-5)):
        extremes = [expected[key.format("min")], expected[key.format("max")]]
        assert [values.min(), values.max()] == pytest.approx(extremes, abs=tolerance)
    assert not caplog.records


def test_the_probe_the_counter_and_a_pause_are_read(exports):
    log = read_log(exports / "neware_bts9.nda")
    assert 20 < log.temperature_c.min() < log.temperature_c.max() < 35
    integral_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=0)) / 3600
    assert log.charge_ah == pytest.approx(integral_ah, abs=0.03)
    assert any("pause(s) of 4.8 h" in note for note in log.notes)


@pytest.mark.parametrize("name", NAMES)
def test_a_binary_cut_inside_its_header_is_refused(exports, name, tmp_path):
    (tmp_path / name).write_bytes((exports / name).read_bytes()[:300])
    with pytest.raises(InputError, match=r"cut short|no records"):
        read_log(tmp_path / name)


def test_without_fastnda_the_message_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    (tmp_path / "cell.nda").write_bytes(b"NEWARE" + bytes(2000))
    with pytest.raises(InputError, match=r'pip install "edgecell\[neware\]"'):
        read_log(tmp_path / "cell.nda")


def test_text_with_the_makers_name_as_its_title_is_not_a_binary(saved):
    assert len(read_log(saved("NEWARE export\nTime (s),Voltage (V),Current (A)\n0,3.6,0\n1,3.6,0\n"))) == 2


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_binary_cut_among_its_records_is_warned_of(exports, name, tmp_path):
    content = (exports / name).read_bytes()
    (tmp_path / name).write_bytes(content[: 9 * len(content) // 10])
    assert any(note.startswith("warning: the file is cut short") for note in read_log(tmp_path / name).notes)
    assert not any("cut short" in note for note in read_log(exports / name).notes)
