import os

import numpy as np
import pytest
from scipy.io import savemat

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import MAX_TEXT_BYTES, MAX_TOML_BYTES, read_text, read_toml
from edgecell_trainer.reading import read_log
from edgecell_trainer.reading.formats import matfile
from edgecell_trainer.reading.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_LINE_BYTES

START = "time_s,voltage_v,current_a\n0,3.7,0\n"


@pytest.mark.parametrize(
    ("read", "limit"), [(read_log, MAX_FILE_BYTES), (read_text, MAX_TEXT_BYTES), (read_toml, MAX_TOML_BYTES)]
)
def test_what_is_too_large_or_no_file_is_refused_unread(saved, tmp_path, read, limit):
    path = saved(START)
    os.truncate(path, limit + 1)
    with pytest.raises(InputError, match=r"too large.*limit"):
        read(path)
    path.unlink()
    os.mkfifo(path)
    for other in (path, tmp_path):
        with pytest.raises(InputError, match="a folder, a pipe or a device"):
            read(other)


@pytest.mark.parametrize(("before", "after"), [("", ""), (START, ""), (START, "\n1,3.7,0\n")])
def test_too_long_a_line_is_refused(saved, before, after):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_log(saved(before + "1" * (MAX_LINE_BYTES + 1) + after))


def test_too_many_columns_are_refused(saved):
    with pytest.raises(InputError, match="limit of 16,384 columns"):
        read_log(saved("a," * MAX_COLUMNS + START))


def test_matlab_variables_share_the_limit_on_unpacked_size(tmp_path, monkeypatch):
    columns = {"time": np.arange(1000.0), "voltage": np.full(1000, 3.7), "current": np.zeros(1000)}
    savemat(tmp_path / "a.mat", columns, do_compression=True)
    assert len(read_log(tmp_path / "a.mat")) == 1000
    monkeypatch.setattr(matfile, "MAX_UNPACKED_BYTES", 20000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_log(tmp_path / "a.mat")
