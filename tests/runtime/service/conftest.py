import json
import os
import queue
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

import edgecell
from edgecell_runtime.devices import BmsReading
from edgecell_runtime.service.config import Config, Source, State
from edgecell_runtime.service.inputs.sources import sample_of
from edgecell_runtime.service.pack import Pack
from edgecell_runtime.service.process.alerts import Alerts

PROGRAM = "import sys; from edgecell_runtime.service.program import main; sys.exit(main())"


@pytest.fixture(scope="session")
def fixed_path(once, cell_model):
    return once("cell.fixed", lambda: edgecell.quantise(cell_model))


@pytest.fixture
def until():
    """Wait for a condition. The limit only keeps a failure from hanging."""

    def wait(condition):
        deadline = time.monotonic() + 60
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)
        return found

    return wait


class Service:
    """The service in a thread, with its reports in a queue."""

    def __init__(self, path):
        self.reports, self._stop = queue.Queue(), threading.Event()
        options = {"on_report": self.reports.put, "stop": self._stop}
        self._thread = threading.Thread(target=edgecell.run, args=(path,), kwargs=options)
        self._thread.start()

    def next_report(self):
        while not self.reports.empty():
            self.reports.get()
        return self.reports.get(timeout=60)

    def stop(self):
        self._stop.set()
        self._thread.join()


@pytest.fixture
def serve(tmp_path):
    started = []

    def start(text):
        (tmp_path / "config.toml").write_text(text)
        started.append(Service(tmp_path / "config.toml"))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture
def feed(tmp_path, fixed_path):
    def run(text, config="", model=fixed_path, before="", env=None, encoding="utf-8"):
        (tmp_path / "c.toml").write_text(f"model = '{model}'\n" * bool(model) + config)
        command = [sys.executable, "-c", before + PROGRAM, tmp_path / "c.toml", "--json"]
        done = subprocess.run(command, input=text.encode(encoding), capture_output=True, env=os.environ | (env or {}))
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()], done.stderr.decode()

    return run


class Bench:
    """A pack of the service in this process, on a clock that the test moves."""

    def __init__(self, folder, stack, **keys):
        self.now_s, self._stack = 1000.0, stack
        self._keys = {"chemistry": "lfp", "capacity_ah": 280, "state": State(path=str(folder / "state.json"))} | keys
        self.pack = None
        self.restart()

    def close(self):
        self.pack.cells.save()
        self.pack.cells.examiner.close()

    def restart(self, **keys):
        if self.pack:
            self.close()
        config = Config(**{"source": Source(kind="jk-pb", port="none")} | self._keys | keys)
        self.pack = Pack(config, Alerts(), lambda: self.now_s, self._stack)
        self.pack.cells.resume()

    def read(self, current_a, after_s=10, cells_v=(3.29,) * 2, soc=None, **more):
        """Returns the report, or None if the reading was skipped."""
        self.now_s += after_s
        fields = {"cell_voltages_v": cells_v, "voltage_v": sum(cells_v), "temperatures_c": (21.0,), "soc": soc} | more
        sample = self.pack.measured(sample_of(BmsReading(current_a=current_a, **fields), None))
        if not self.pack.accepts(sample):
            return None
        self.pack.take(sample, self.now_s)
        return self.pack.report()

    def hold(self, current_a, rows=6, **reading):
        return [self.read(current_a, **reading) for _ in range(rows)][-1]


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield lambda **keys: Bench(tmp_path, stack, **keys)
