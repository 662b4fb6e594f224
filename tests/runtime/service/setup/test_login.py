"""The login, against a real Mosquitto on loopback."""

import json
import os
import shutil
import socket
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgecell_hil import emulate
from edgecell_runtime.service.config import Mqtt, load_config
from edgecell_runtime.service.program import main
from edgecell_runtime.service.setup.login import login_problem

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="needs mosquitto")


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """It wants a password, on a plain port and on one with TLS. A third port is held, and refuses."""
    folder = tmp_path_factory.mktemp("broker")
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        plain, tls = first.getsockname()[1], second.getsockname()[1]
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out ca.pem"
    named = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *certificate.split(), *named], cwd=folder, check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", "users", "pi", "s3cret"], cwd=folder, check=True)
    (folder / "right").write_text("s3cret\n")
    (folder / "wrong").write_text("s3cret2\n")
    (folder / "m.conf").write_text(
        f"user root\npassword_file users\nlog_dest stderr\nlistener {plain} 127.0.0.1\n"
        f"listener {tls} 127.0.0.1\ncertfile ca.pem\nkeyfile key.pem\n"
    )
    command = [MOSQUITTO, "-c", "m.conf"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE) as process, socket.socket() as held:
        try:
            assert any(b"running" in line for line in process.stderr)
            held.bind(("127.0.0.1", 0))
            yield SimpleNamespace(folder=folder, plain=plain, tls=tls, closed=held.getsockname()[1])
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("port", "keys", "cause"),
    [
        ("plain", {}, None),
        ("tls", {"tls": True, "ca_file": "ca.pem"}, None),
        ("plain", {"password_file": "wrong"}, "refuses the user 'pi'"),
        ("plain", {"username": None, "password_file": None}, "wants a login"),
        ("plain", {"password_file": "absent"}, "was not tried"),
        ("plain", {"password_file": None, "password_env": "UNSET_PASSWORD"}, "UNSET_PASSWORD is not set"),
        ("plain", {"tls": True, "ca_file": "ca.pem"}, "as MQTT with TLS"),
        ("tls", {}, "as MQTT without TLS"),
        ("tls", {"tls": True}, "not trusted"),
        ("closed", {}, "cannot be reached"),
    ],
)
def test_what_is_wrong_with_a_login_is_named(broker, monkeypatch, port, keys, cause):
    monkeypatch.chdir(broker.folder)
    right = Mqtt(host="127.0.0.1", port=getattr(broker, port), username="pi", password_file="right")
    problem = login_problem(replace(right, **keys))
    assert problem is None if cause is None else cause in problem and "s3cret" not in problem


@pytest.mark.parametrize("password", ["s3cret", "other"])
def test_setup_tells_of_the_login_and_writes_either_way(broker, monkeypatch, tmp_path, capsys, password):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PASSWORD", password)
    login = f"--mqtt-host 127.0.0.1 --mqtt-port {broker.plain} --mqtt-username pi --mqtt-password-env PASSWORD"
    with emulate("jbd") as emulator:
        assert main(["setup", emulator.port, "--kind", "jbd", "--json", *login.split()]) == 0
    out, err = capsys.readouterr()
    assert (json.loads(out)["mqtt_problem"] is None) == ("accepts the login" in err) == (password == "s3cret")
    assert ("warning: the broker" in err) == (password != "s3cret")
    assert load_config("edgecell.toml").mqtt.port == broker.plain
