"""The service against emulated instruments and a board."""

import json
import os
import subprocess
import time
import tty
from dataclasses import asdict

import pytest

from edgecell.main import main
from edgecell_hil import emulate, write_firmware
from edgecell_hil.emulators import DEVICES
from edgecell_hil.targets import behind_terminal
from edgecell_runtime.service.config import load_config

LIMITS = "limits = { min_voltage_v = 3, max_voltage_v = 4.2, max_current_a = 1 }\n"


def reading(fixed_path, kind, port):
    return f"model = '{fixed_path}'\nreport_s = 0\n[source]\nkind = '{kind}'\nport = '{port}'\nsample_s = 0.02\n"


def test_a_port_that_is_unplugged_and_comes_back_needs_no_restart(serve, fixed_path, tmp_path, capsys, until):
    link = tmp_path / "port"
    service, said = serve(reading(fixed_path, "keithley2400", link) + LIMITS), []
    for _ in range(2):
        until(lambda: said.append(capsys.readouterr().err) or "trying again" in said[-1])
        with emulate("keithley2400") as emulator:
            link.symlink_to(emulator.port)
            assert service.next_report()["soc"] == pytest.approx(0.5, abs=0.02)
            link.unlink()
    assert "".join(said).count("working again") >= 1


@pytest.mark.parametrize(("device", "soc"), [("keithley2400", 0.99), ("keithley2400", 0.01), ("batlab", 0.99)])
def test_a_cell_that_leaves_its_limits_stops_the_cycler_for_good(serve, fixed_path, until, device, soc):
    """Above the compliance, a Keithley would discharge it at full current."""
    with emulate(device) as emulator:
        service = serve(
            reading(fixed_path, device, emulator.port) + LIMITS.replace("4.2", "4.0").replace("= 3,", "= 3.4,")
        )
        assert service.next_report()["failing"] == []
        with emulator._lock:
            emulator.plant.soc[0] = soc
        until(lambda: "limits" in service.reports.get(timeout=60)["failing"])
        assert not emulator.output_on
        emulator.plant.soc[0] = 0.5
        time.sleep(0.7)  # longer than it takes to open a lost port again
        assert not emulator.output_on and service.reports.empty()


def test_a_keithley_is_read_on_two_wires_at_its_rear(serve, fixed_path, monkeypatch):
    monkeypatch.setattr(DEVICES["keithley2400"], "sense_leads", False)
    monkeypatch.setattr(DEVICES["keithley2400"], "unused_terminals", "FRON")
    with emulate("keithley2400") as emulator:
        service = serve(
            reading(fixed_path, "keithley2400", emulator.port) + LIMITS + "four_wire = false\nterminals = 'rear'\n"
        )
        assert service.next_report()["voltage_v"] == pytest.approx(3.753, abs=0.002)
        service.stop()


@pytest.mark.long
def test_a_board_is_read_through_its_sensor_functions(serve, cell_model, fixed_path, tmp_path):
    (tmp_path / "sensors.c").write_text(
        '#include "ec_port.h"\nint32_t ec_port_current_ua(void) { return -250000; }\n'
        "void ec_port_cell(uint16_t i, int32_t *mv, int32_t *cdeg) { *mv = i == 1 ? 3600 : 3900; *cdeg = 2500; }\n"
    )
    arguments = [*write_firmware(cell_model, tmp_path, cells=3), "-DEC_BOARD_SENSORS", "ec_port_host.c", "sensors.c"]
    subprocess.run(["gcc", *arguments, "-o", "board"], cwd=tmp_path, check=True)
    with behind_terminal(tmp_path / "board") as board:
        report = serve(reading(fixed_path, "board", board.port)).next_report()
    assert (report["voltage_v"], report["current_a"], report["weakest_cell"]) == (11.4, -0.25, 2)


@pytest.mark.parametrize("device", ["masterflex", "modbus-pump"])
def test_the_pump_follows_the_controller_and_is_safe_in_silence_and_after_a_stop(
    serve, flow_model, flow_model_path, tmp_path, until, device
):
    document = json.loads(flow_model_path.read_text())
    document["parameters"]["control"] |= {"step_s": 0.1, "rise_l_s2": 20, "fall_l_s2": 20}
    (tmp_path / "flow.json").write_text(json.dumps(document))
    meter, port = os.openpty()
    tty.setraw(port)
    safe = pytest.approx(flow_model.control.safe_flow_l_s, abs=0.005)

    def idling():
        os.write(meter, b'{"voltage_v": 25.6, "current_a": 0}\n')
        return 0 < pump.flow_l_s < 0.1

    with emulate(device) as pump:
        settings = "".join(f"{key} = {value!r}\n" for key, value in asdict(pump.config).items() if value is not None)
        service = serve(f"flow_model = 'flow.json'\n[source]\nport = '{os.ttyname(port)}'\n[pump]\n{settings}")
        until(idling)
        until(lambda: pump.flow_l_s >= flow_model.control.safe_flow_l_s - 0.005)
        until(idling)
        service.stop()
        assert pump.flow_l_s == safe
    with emulate(device) as other:
        (tmp_path / "config.toml").write_text((tmp_path / "config.toml").read_text().replace(pump.port, other.port))
        assert main(["run", str(tmp_path / "config.toml"), "--safe-flow"]) == 0
        assert other.flow_l_s == safe
    os.close(meter)
    os.close(port)


def test_the_examples_are_valid_configurations(pytestconfig):
    names = [load_config(path, port="a port").name for path in sorted(pytestconfig.rootpath.glob("examples/*.toml"))]
    assert names == ["emulated", "shed"]
