import gzip
import os
import signal
import subprocess
import sys

import pytest

from edgecell_trainer.reading.containers.scratch import scratch_folder

# The signal comes while the unpacked file is on the disk.
ENDED = """
import os, signal, sys, tempfile
from edgecell_trainer.reading.sources import open_sheets
signal.signal(int(sys.argv[2]), signal.SIG_DFL)
sheets = open_sheets(sys.argv[1], len)
assert os.listdir(tempfile.gettempdir())
signal.raise_signal(int(sys.argv[2]))
"""


@pytest.mark.skipif(os.name != "posix", reason="Windows ends a process without a signal")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_still_ends_the_process_and_leaves_no_files(tmp_path, name):
    (folder := tmp_path / "temporary").mkdir()
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(b"time_s,voltage_v,current_a\n0,3.7,0\n"))
    number = int(getattr(signal, name))
    command = [sys.executable, "-c", ENDED, str(path), str(number)]
    done = subprocess.run(command, env=os.environ | {"TMPDIR": str(folder)}, check=False)
    assert (done.returncode, list(folder.iterdir())) == (-number, [])


def test_a_programs_own_handler_stays():
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with scratch_folder() as folder:
            assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
        assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
        assert not folder.exists()
    finally:
        signal.signal(signal.SIGTERM, before)
