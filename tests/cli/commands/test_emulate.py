import json
import signal
import subprocess
import sys
from contextlib import closing

import pytest
import serial

from edgecell_runtime.devices import BmsConfig, open_bms
from edgecell_runtime.devices.bms.opening import find_packs


@pytest.mark.parametrize(("stop", "options"), [(signal.SIGINT, []), (signal.SIGTERM, ["--json", "--speed", "10"])])
def test_emulate_prints_its_port_and_serves_clients_until_stopped(stop, options):
    command = [sys.executable, "-m", "edgecell", "emulate", "keithley2400", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            first = server.stdout.readline().strip()
            for _ in range(2):
                with serial.Serial(json.loads(first)["port"] if options else first, timeout=10) as port:
                    port.write(b"*IDN?\r")
                    assert b"MODEL 2400" in port.read_until(b"\r")
            server.send_signal(stop)
            assert server.wait(10) == 0
        finally:
            server.kill()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["arbin"], "masterflex"),
        (["batlab", "--speed", "nan"], "above 0"),
        (["batlab", "--soc", "1"], "a BMS only"),
        (["jk", "--cells", "30"], "up to 24"),
        (["jbd", "--packs", "2"], "shares a bus"),
        (["daly", "--master"], "only a jk-pb"),
        (["jk-pb", "--packs", "16"], "up to 15"),
    ],
)
def test_emulate_refuses_bad_arguments_in_one_line(cli, arguments, cause):
    result = cli("emulate", *arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_a_bms_is_emulated_with_the_battery_that_is_asked_for():
    battery = ["--cells", "4", "--capacity-ah", "100", "--soc", "0.3", "--current-a", "-10", "--temperature-c", "-5"]
    with subprocess.Popen(
        [sys.executable, "-m", "edgecell", "emulate", "jk", *battery], stdout=subprocess.PIPE
    ) as server:
        try:
            with closing(open_bms(BmsConfig("jk", server.stdout.readline().decode().strip()))) as bms:
                reading = bms.read()
        finally:
            server.kill()
    assert (len(reading.cell_voltages_v), reading.capacity_ah, reading.soc) == (4, 100, 0.3)
    assert (reading.current_a, reading.temperatures_c[0]) == (-10.1, -5)


@pytest.mark.long
def test_a_bus_with_a_master_is_emulated():
    command = [sys.executable, "-m", "edgecell", "emulate", "jk-pb", "--packs", "3", "--master", "--speed", "20"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            found = find_packs(server.stdout.readline().decode().strip(), None, None, None, print)
        finally:
            server.kill()
    assert [(config.address, reading.capacity_ah) for config, reading in found] == [(0, 280), (1, 230), (2, 308)]
