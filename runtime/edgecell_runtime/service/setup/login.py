"""Try the broker's login, and say what is wrong. Nothing is published."""

import os
import socket
import ssl
import time
from typing import Any

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import read_text
from edgecell_runtime.service.config import Mqtt

_WAIT_S = 5  # for each of the connection, TLS and the answer
_BAD_LOGIN = (134, 135)  # MQTT's reason codes: a bad name or password, and not authorised


def login_problem(config: Mqtt) -> str | None:
    """None if the broker accepts the login."""
    try:
        from paho.mqtt import client, enums
    except ImportError:
        return "MQTT needs paho-mqtt; install the runtime's extra `mqtt`"
    if config.password_env and config.password_env not in os.environ:
        return f"the broker's login was not tried, since {config.password_env} is not set here"
    # With the id of a service that runs, the broker would drop that service.
    link = client.Client(enums.CallbackAPIVersion.VERSION2, client_id=f"edgecell-setup-{os.urandom(4).hex()}")
    try:
        if config.username:
            link.username_pw_set(config.username, _password(config))
    except InputError as error:
        return f"the broker's login was not tried: {error}"
    port = config.port or (8883 if config.tls else 1883)
    cause = _tried(link, config, port)
    return cause and f"the broker at {config.host}:{port} {cause}"


def _password(config: Mqtt) -> str | None:
    if config.password_env:
        return os.environ[config.password_env]
    return config.password_file and read_text(config.password_file).rstrip("\n")


def _tried(link: Any, config: Mqtt, port: int) -> str | None:
    try:
        if config.tls:
            link.tls_set(config.ca_file)
        answer = _answer(link, config.host, port)
    except ssl.SSLCertVerificationError as error:
        return f"has a certificate that is not trusted ({error.verify_message}); check --mqtt-host and --mqtt-ca-file"
    except (socket.gaierror, ValueError):
        return "has a name that is not known; check --mqtt-host, or give its IP address"
    except (ssl.SSLError, ConnectionResetError):
        answer = None
    except OSError as error:
        return f"cannot be reached ({error.strerror or error}); check that it runs, --mqtt-host and --mqtt-port"
    if answer is None:
        return f"does not answer as MQTT {'with' if config.tls else 'without'} TLS; check --mqtt-port and --mqtt-tls"
    if answer.value not in _BAD_LOGIN:
        return f"refuses: {answer}" if answer.is_failure else None
    if config.username:
        return f"refuses the user {config.username!r}; check --mqtt-username and the password"
    return "wants a login; give --mqtt-username, and --mqtt-password-file or --mqtt-password-env"


def _answer(link: Any, host: str, port: int) -> Any:
    answers: list[Any] = []
    link.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
    link.connect_timeout = _WAIT_S
    link.connect(host, port, _WAIT_S)
    deadline_s = time.monotonic() + _WAIT_S
    while not answers and link.socket() and time.monotonic() < deadline_s:
        link.loop_read()  # paho's own loop would open a listening socket
        time.sleep(0.01)
    link.disconnect()
    return answers[0] if answers else None
