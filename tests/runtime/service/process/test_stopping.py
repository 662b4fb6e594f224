"""However the service ends, its emulated devices are left safe; and none of them keeps another waiting."""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import tty
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace

import pytest

import edgecell
from edgecell.main import main
from edgecell_hil import emulate
from edgecell_hil.emulators import DEVICES
from edgecell_hil.plants.lithium import LithiumPack
from edgecell_runtime.devices import DeviceError, SerialTransport
from edgecell_runtime.devices.bms import vedirect
from edgecell_runtime.service import program
from edgecell_runtime.service.inputs import sources
from edgecell_runtime.service.state.snapshot import load_snapshot

CELL = "chemistry = 'nmc'\ncapacity_ah = 3\nreport_s = 0\n"
PATIENCE_S = 30  # it only keeps a failure from hanging
FIRST_SAMPLES = 2  # these come at once, whatever `sample_s` is


def cycler_table(cycler, sample_s=0.01):
    limits = "limits = { min_voltage_v = 3, max_voltage_v = 4, max_current_a = 1 }"
    return f"[source]\nkind = 'keithley2400'\nport = '{cycler.port}'\nsample_s = {sample_s}\n{limits}\n"


def pump_table(pump, **changes):
    settings = asdict(replace(pump.config, **changes))
    return "[pump]\n" + "".join(f"{key} = {value!r}\n" for key, value in settings.items() if value is not None)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def flow_key(flow_model_path, tmp_path):
    document = json.loads(flow_model_path.read_text())
    document["parameters"]["control"] |= {"step_s": 0.1, "rise_l_s2": 20, "fall_l_s2": 20}
    (tmp_path / "flow.json").write_text(json.dumps(document))
    return "flow_model = 'flow.json'\n"


@pytest.fixture
def safe_flow(flow_model):
    return pytest.approx(flow_model.control.safe_flow_l_s, abs=0.005)


@pytest.fixture
def start(tmp_path, stack):
    """The service in a process, with the signals and the buffering that a terminal's shell would give it."""

    def started(text, **streams):
        (tmp_path / "c.toml").write_text(text)
        script = "import signal as s, edgecell_runtime.service.program as p\n"
        script += "s.signal(s.SIGHUP, s.SIG_DFL), s.signal(s.SIGQUIT, s.SIG_DFL); raise SystemExit(p.main())"
        command, env = [sys.executable, "-c", script, "c.toml", "--json"], os.environ | {"PYTHONUNBUFFERED": ""}
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=env, **streams))
        stack.callback(process.kill)
        return process

    return started


@pytest.fixture
def meter(stack):
    """A `[source]` of lines, and a function that sends it one of a stack at this current."""
    near, far = os.openpty()
    tty.setraw(far)
    stack.callback(os.close, near)
    stack.callback(os.close, far)

    def send(current_a):
        os.write(near, b'{"voltage_v": 25.6, "current_a": %d}\n' % current_a)

    return f"[source]\nport = '{os.ttyname(far)}'\n", send


class Gate:
    """Holds up a method's callers while it is shut."""

    def __init__(self, monkeypatch, owner, name):
        self.open, self.reached, method = threading.Event(), threading.Event(), getattr(owner, name)
        self.open.set()

        def gated(*arguments):
            if not self.open.is_set():
                self.reached.set()
                self.open.wait(PATIENCE_S)
                self.open.set()
            return method(*arguments)

        monkeypatch.setattr(owner, name, gated)

    def shut(self):
        self.open.clear()
        assert self.reached.wait(PATIENCE_S)


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGQUIT])
def test_a_signal_and_more_during_the_stop_leave_the_output_off_and_the_state_saved(
    start, stack, tmp_path, monkeypatch, until, number
):
    gate, state = Gate(monkeypatch, DEVICES["keithley2400"], "receive"), tmp_path / "state"
    cycler = stack.enter_context(emulate("keithley2400"))
    service = start(CELL + cycler_table(cycler, sample_s=20) + "[state]\npath = 'state'\n", stdout=subprocess.PIPE)
    for _ in range(FIRST_SAMPLES):
        service.stdout.readline()
    state.unlink()
    assert cycler.output_on
    gate.open.clear()
    service.send_signal(number)
    until(lambda: gate.reached.is_set() or service.poll() is not None)
    for each in (signal.SIGHUP, signal.SIGINT, signal.SIGUSR1):
        service.send_signal(each)
    gate.open.set()
    assert (service.wait(PATIENCE_S), cycler.output_on) == (0, False)
    assert load_snapshot(state).soc == pytest.approx([0.5], abs=0.1)


def test_a_terminal_that_hangs_up_leaves_the_safe_flow_and_exit_code_0(start, stack, flow_key, safe_flow, until):
    pump, (near, far) = stack.enter_context(emulate("masterflex")), os.openpty()
    os.set_blocking(near, False)
    service = start(
        flow_key + "report_s = 3600\n[source]\nclock = 'local'\n" + pump_table(pump), stdin=far, stdout=far, stderr=far
    )
    os.close(far)

    def idling():
        with suppress(BlockingIOError):
            os.write(near, b'{"voltage_v": 25.6, "current_a": 0}\n')
            os.read(near, 1 << 16)
        return 0 < pump.flow_l_s < 0.1

    until(idling)
    os.close(near)
    assert (service.wait(PATIENCE_S), pump.flow_l_s) == (0, safe_flow)


def test_a_reader_that_stalls_stops_neither_the_watch_on_the_limits_nor_the_stop(start, stack, tmp_path, until):
    reader, writer = os.pipe()
    stack.callback(os.close, reader)
    stack.callback(os.close, writer)
    while select.select([], [writer], [], 0)[1]:
        os.write(writer, bytes(select.PIPE_BUF))
    cycler = stack.enter_context(emulate("keithley2400"))
    service = start(CELL + cycler_table(cycler) + "[state]\npath = 'state'\n", stdout=writer, stderr=writer)
    until((tmp_path / "state").exists)
    assert cycler.output_on
    cycler.plant.soc[0] = 0.99
    until(lambda: not cycler.output_on)
    service.terminate()
    assert service.wait(PATIENCE_S) == 0


def test_an_exception_leaves_both_devices_safe(stack, tmp_path, flow_key, safe_flow):
    cycler, pump = stack.enter_context(emulate("keithley2400")), stack.enter_context(emulate("masterflex"))
    (tmp_path / "c.toml").write_text(CELL + flow_key + cycler_table(cycler) + pump_table(pump))
    with pytest.raises(ZeroDivisionError):
        edgecell.run(tmp_path / "c.toml", on_report=lambda _: 1 / 0)
    assert (cycler.output_on, pump.flow_l_s) == (False, safe_flow)


def test_an_exception_in_a_devices_thread_ends_the_service(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(vedirect.Driver, "arrived", lambda _: 1 / 0)
    cycler, shunt = stack.enter_context(emulate("keithley2400")), stack.enter_context(emulate("vedirect"))
    (tmp_path / "c.toml").write_text(CELL + cycler_table(cycler) + f"[shunt]\nport = '{shunt.port}'\n")
    with pytest.raises(ZeroDivisionError):
        edgecell.run(tmp_path / "c.toml")
    assert not cycler.output_on


@pytest.mark.parametrize("silent", ["pump", "shunt"])
def test_readings_stay_current_while_another_device_is_waited_for(
    serve, stack, monkeypatch, flow_key, meter, until, silent
):
    if silent == "pump":
        gate = Gate(monkeypatch, DEVICES["masterflex"], "receive")
        table = pump_table(stack.enter_context(emulate("masterflex")), timeout_s=PATIENCE_S)
    else:
        gate = Gate(monkeypatch, vedirect.Driver, "arrived")
        table = f"[shunt]\nport = '{stack.enter_context(emulate('vedirect')).port}'\n"
    gate.open.clear()
    source, send = meter
    service = serve(flow_key + "report_s = 0\n" + source + table)
    until(lambda: send(-30) or (gate.reached.is_set() and not service.reports.empty()))
    send(30)
    until(lambda: service.reports.get(timeout=PATIENCE_S)["current_a"] == 30 or gate.open.is_set())
    assert not gate.open.is_set()
    gate.open.set()
    service.stop()


def test_a_silent_pump_delays_neither_the_cyclers_stop_nor_the_saving(
    serve, stack, tmp_path, monkeypatch, flow_key, safe_flow, until
):
    gate = Gate(monkeypatch, DEVICES["masterflex"], "receive")
    cycler, pump = stack.enter_context(emulate("keithley2400")), stack.enter_context(emulate("masterflex"))
    tables = cycler_table(cycler) + pump_table(pump, timeout_s=PATIENCE_S) + "[state]\npath = 'state'\n"
    service = serve(CELL + flow_key + tables)
    service.next_report()
    gate.shut()
    (tmp_path / "state").unlink()
    stopping = threading.Thread(target=service.stop)
    stopping.start()
    until((tmp_path / "state").exists)
    assert not cycler.output_on and not gate.open.is_set()
    gate.open.set()
    stopping.join()
    assert pump.flow_l_s == safe_flow


def test_the_pump_takes_its_safe_flow_while_a_silent_source_is_waited_for(
    serve, stack, monkeypatch, flow_key, flow_model, meter, until
):
    gate, pump = Gate(monkeypatch, sources._Lines, "read"), stack.enter_context(emulate("masterflex"))
    source, send = meter
    service = serve(flow_key + source + pump_table(pump))
    until(lambda: send(0) or 0 < pump.flow_l_s < 0.1)
    gate.shut()
    until(lambda: pump.flow_l_s >= flow_model.control.safe_flow_l_s - 0.005)
    assert not gate.open.is_set()
    gate.open.set()
    service.stop()


def test_a_pump_that_never_answers_gives_exit_code_1(start, stack, tmp_path, monkeypatch, flow_key):
    monkeypatch.setattr(DEVICES["masterflex"], "receive", lambda *_: b"")
    table = pump_table(stack.enter_context(emulate("masterflex")), timeout_s=0.01)
    service = start(flow_key + table, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    reports, said = service.communicate(b"voltage_v,current_a\n25.6,0\n", PATIENCE_S)
    assert service.returncode == 1 and b"COULD NOT BE SET TO ITS SAFE FLOW" in said
    assert json.loads(reports.splitlines()[-1])["failing"] == ["pump"]
    assert main(["run", str(tmp_path / "c.toml"), "--safe-flow"]) == 1


def test_a_cycler_that_is_unplugged_while_on_gives_exit_code_1(start, stack):
    cycler = stack.enter_context(emulate("keithley2400"))
    service = start(CELL + cycler_table(cycler), stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    service.stdout.readline()
    cycler.unplug()
    service.terminate()
    reports, said = service.communicate(timeout=PATIENCE_S)
    assert (service.returncode, cycler.output_on) == (1, True) and b"COULD NOT BE SWITCHED OFF" in said
    assert "output" in json.loads(reports.splitlines()[-1])["failing"]


def test_a_cycler_whose_port_has_come_back_is_switched_off_at_the_stop(serve, stack, monkeypatch):
    cycler = stack.enter_context(emulate("keithley2400"))
    service = serve(CELL + cycler_table(cycler, sample_s=20))
    for _ in range(FIRST_SAMPLES):
        service.reports.get(timeout=PATIENCE_S)
    write, failures = SerialTransport.write, [DeviceError("lost the serial port")]

    def lost_once(port, data):
        if failures:
            raise failures.pop()
        write(port, data)

    monkeypatch.setattr(SerialTransport, "write", lost_once)
    service.stop()
    assert not failures and not cycler.output_on


def test_a_refused_cell_gives_a_report(serve, stack):
    cycler = stack.enter_context(emulate("keithley2400", plant=LithiumPack(soc=1.0)))
    report = serve(CELL + cycler_table(cycler)).reports.get(timeout=PATIENCE_S)
    assert report == {"time_s": 0, "voltage_v": None, "current_a": None, "soc": None, "failing": ["limits"]}
    assert not cycler.output_on
    assert program._line(report) == "0 s: no reading; failing: limits"
