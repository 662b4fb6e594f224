"""The service against a real Mosquitto on loopback."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import closing

import pytest
from paho.mqtt import client as paho

from edgecell_hil import HouseBattery, emulate
from edgecell_runtime.service.config import Config, Source
from edgecell_runtime.service.outputs.mqtt import client_id_of

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
SENSORS, STATE, SET_SOC = "homeassistant/sensor/edgecell_battery", "edgecell/battery/state", "edgecell/battery/set_soc"
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="needs mosquitto")


def reading(fixed_path, emulator, report_s=0):
    source = f"kind = '{emulator.config.device}'\nport = '{emulator.port}'\nsample_s = 0.02\n"
    return f"model = '{fixed_path}'\nreport_s = {report_s}\n[source]\n{source}"


@pytest.fixture
def broker(tmp_path, until):
    """`start()` runs a Mosquitto with TLS and a password on loopback, after ending the one before."""
    with closing(socket.create_server(("127.0.0.1", 0))) as free:
        port = free.getsockname()[1]
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out ca.pem"
    named = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *certificate.split(), *named], cwd=tmp_path, check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", "users", "pi", "s3cret"], cwd=tmp_path, check=True)
    (tmp_path / "m.conf").write_text(
        f"user root\nlistener {port} 127.0.0.1\n"
        "certfile ca.pem\nkeyfile key.pem\npassword_file users\nlog_dest stderr\n"
    )
    running = []

    def stop():
        while running:
            running[-1].kill()
            running.pop().communicate()

    def start():
        stop()
        running.append(subprocess.Popen([MOSQUITTO, "-c", "m.conf"], cwd=tmp_path, stderr=subprocess.PIPE))
        assert any(b"running" in line for line in running[-1].stderr)
        heard, listener = {}, paho.Client(paho.CallbackAPIVersion.VERSION2)
        listener.on_message = lambda _, __, message: heard.update({message.topic: message.payload})
        listener.username_pw_set("pi", "s3cret")
        listener.tls_set(str(tmp_path / "ca.pem"))
        listener.connect("127.0.0.1", port)
        listener.subscribe("#")

        def hear(topic, *value):
            until(lambda: listener.loop(0.05) or (topic in heard and (heard[topic] in value or not value)))
            return heard[topic]

        hear.client = listener
        return hear

    start.table = f"[mqtt]\nhost = '127.0.0.1'\nport = {port}\ntls = true\nusername = 'pi'\npassword_file = 'secret'\n"
    yield start
    stop()


def test_home_assistant_finds_the_sensors_again_after_the_broker_restarts(serve, broker, fixed_path, tmp_path):
    (tmp_path / "secret").write_text("s3cret\n")
    with emulate("batlab") as emulator:
        service = serve(reading(fixed_path, emulator) + broker.table + "ca_file = 'ca.pem'\n")
        for _ in range(2):
            hear = broker()
            sensor = json.loads(hear("homeassistant/sensor/edgecell_battery/soc/config"))
            assert (sensor["device_class"], sensor["unit_of_measurement"]) == ("battery", "%")
            assert json.loads(hear(sensor["state_topic"]))["soc"] == pytest.approx(0.5, abs=0.02)
            assert hear(sensor["availability_topic"]) == b"online"
        for key, device_class in (("remaining_wh", "energy_storage"), ("time_to_full_s", "duration")):
            gauge = json.loads(hear(f"homeassistant/sensor/edgecell_battery/{key}/config"))
            assert (gauge["device_class"], gauge["value_template"]) == (device_class, f"{{{{ value_json.{key} }}}}")
        report = json.loads(hear(gauge["state_topic"]))
        assert report["time_to_full_s"] is None and report["remaining_wh"] == pytest.approx(1.5 * 3.55, rel=0.1)
        service.stop()
    assert hear(sensor["availability_topic"], b"offline") == b"offline"


@pytest.mark.parametrize(("trust", "cause"), [("", "certificate verify failed"), ("ca_file = 'ca.pem'\n", "refused")])
def test_an_unknown_certificate_or_a_wrong_password_is_reported(
    serve, broker, fixed_path, tmp_path, capsys, until, trust, cause
):
    (tmp_path / "secret").write_text("wrong")
    broker()
    with emulate("batlab") as emulator:
        service = serve(reading(fixed_path, emulator) + broker.table + trust)
        until(lambda: "mqtt" in service.next_report()["failing"])
        service.stop()
    assert cause in capsys.readouterr().err


def test_a_late_subscriber_gets_the_first_report_and_cells_that_are_gone_go(serve, broker, fixed_path, tmp_path):
    (tmp_path / "secret").write_text("s3cret")
    hear = broker()
    with emulate("jbd", plant=HouseBattery(cells=4, chemistry="nmc", capacity_ah=3)) as emulator:
        other = f"{SENSORS}2/cell_5/config"
        for topic in (f"{SENSORS}/cell_5/config", other):
            hear.client.publish(topic, "{}", retain=True)
            hear(topic, b"{}")
        serve(reading(fixed_path, emulator, report_s=3600) + broker.table + "ca_file = 'ca.pem'\n")
        hear(f"{SENSORS}/cell_5/config", b"")
        assert json.loads(hear(f"{SENSORS}/cell_4/config"))["name"] == "Cell 4" and hear(other) == b"{}"
        assert json.loads(hear(f"{SENSORS}/voltage_v/config"))["suggested_display_precision"] == 2
        assert "value_json.bms_soc * 100" in json.loads(hear(f"{SENSORS}/bms_soc/config"))["value_template"]
        first, again = hear(STATE), []
        hear.client.message_callback_add(STATE, lambda *arguments: again.append(arguments[-1].payload))
        hear.client.subscribe(STATE)
        hear.client.publish("done", "1", qos=1)
        hear("done")
    assert again == [first] and json.loads(first)["bms_soc"] == 0.6


def test_a_refused_cell_is_published_and_removes_no_sensor(serve, broker, fixed_path, tmp_path):
    (tmp_path / "secret").write_text("s3cret")
    hear, limits = broker(), "limits = { min_voltage_v = 3, max_voltage_v = 3.5, max_current_a = 1 }\n"
    hear.client.publish(f"{SENSORS}/health/config", "{}", retain=True)
    hear(f"{SENSORS}/health/config", b"{}")
    with emulate("keithley2400") as emulator:
        service = serve(reading(fixed_path, emulator) + limits + broker.table + "ca_file = 'ca.pem'\n")
        assert json.loads(hear(STATE))["failing"] == ["limits"]
        service.stop()
    hear("edgecell/battery/status", b"offline")
    assert hear(f"{SENSORS}/health/config") == b"{}"


@pytest.mark.parametrize("allowed", [False, True])
def test_the_soc_is_set_over_mqtt_only_where_that_is_allowed(
    serve, broker, fixed_path, tmp_path, until, capsys, allowed
):
    (tmp_path / "secret").write_text("s3cret")
    hear = broker()
    hear.client.publish(SET_SOC, "0.1", retain=True)
    hear(SET_SOC)
    with emulate("batlab") as emulator:
        settings = "ca_file = 'ca.pem'\n" + "allow_set_soc = true\n" * allowed
        service = serve(reading(fixed_path, emulator) + broker.table + settings)
        hear(STATE)
        for payload in ("80", "nan", "full", "0.55"):
            hear.client.publish(SET_SOC, payload)
        hear.client.publish(f"{SENSORS}/last/config", "{}")  # its removal shows that the service has read so far
        hear(f"{SENSORS}/last/config", b"")
        service.next_report(), service.next_report()
        service.stop()
    said = capsys.readouterr().err
    assert (said.count("soc: set to"), "set to 55.0%" in said, "retained" in said) == (allowed,) * 3
    assert said.count("takes a number from 0 to 1") == 3 * allowed


def test_a_lost_bms_is_unavailable_at_once_and_its_fault_still_shows(serve, broker, fixed_path, tmp_path):
    (tmp_path / "secret").write_text("s3cret")
    hear = broker()
    with emulate("jbd", plant=HouseBattery(cells=4, chemistry="nmc", capacity_ah=3)) as emulator:
        serve(reading(fixed_path, emulator, report_s=3600) + broker.table + "ca_file = 'ca.pem'\n")
        assert json.loads(hear(STATE))["soc"] > 0 and hear("edgecell/battery/status", b"online")
        emulator.unplug()
        hear("edgecell/battery/status", b"offline")
    report = json.loads(hear(STATE))
    assert (report["soc"], report["remaining_wh"], report["cell_soc"], report["failing"]) == (
        None,
        None,
        None,
        ["source"],
    )
    assert "availability_topic" not in json.loads(hear("homeassistant/binary_sensor/edgecell_battery/fault/config"))


def test_each_pack_of_a_bank_is_a_device_of_its_own(serve, broker, fixed_path, tmp_path, until):
    (tmp_path / "secret").write_text("s3cret")
    hear, plants = broker(), [HouseBattery(cells=2, chemistry="nmc", capacity_ah=3) for _ in range(2)]
    with emulate("jbd", plant=plants[0]) as left, emulate("jbd", plant=plants[1]) as right:
        packs = "".join(f"[[packs]]\nname = '{n}'\nsource.port = '{e.port}'\n" for n, e in (("l", left), ("r", right)))
        serve(reading(fixed_path, left, 3600) + broker.table + "ca_file = 'ca.pem'\nallow_set_soc = true\n" + packs)
        sensor = json.loads(hear("homeassistant/sensor/edgecell_r/soc/config"))
        assert sensor["device"]["via_device"] == "edgecell_battery" and json.loads(hear(STATE))["packs"] == ["l", "r"]
        assert [hear(each["topic"], b"online") for each in sensor["availability"]] == [b"online"] * 2
        right.unplug()
        hear("edgecell/r/status", b"offline")
        hear.client.publish("edgecell/l/set_soc", "0.62")
        until(lambda: json.loads(hear(STATE))["soc"] == pytest.approx(0.62, abs=0.002))
    assert json.loads(hear(STATE))["left_out_packs"] == {"r": "offline"}


def test_two_services_with_one_name_do_not_share_a_client_id():
    def id_on(port):
        return client_id_of(Config(model="m", source=Source(kind="jk", port=port)))

    assert id_on("/dev/a") == id_on("/dev/a") != id_on("/dev/b")
