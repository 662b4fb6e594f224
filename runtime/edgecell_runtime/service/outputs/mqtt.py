"""Publish the newest reports over MQTT, with Home Assistant's discovery messages."""

import hashlib
import json
import os
import select
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import read_text
from edgecell_runtime.service.config import Config, Mqtt
from edgecell_runtime.service.outputs.discovery import discovery, shape_of, topic_of
from edgecell_runtime.service.process.alerts import Alerts

_KEEPALIVE_S, _POLL_S = 30, 0.05
_RETRIES_S = (0.25, 30.0)


@dataclass
class _Device:
    """A battery, a bank or one of its packs, and what the broker has been told of it."""

    name: str
    set_soc: Callable[[float], None]
    bank: str | None = None
    newest: dict[str, Any] | None = None
    sent: dict[str, Any] | None = None
    status: str = ""
    announced: object = None
    entities: set[str] = field(default_factory=set)  # the discovery topics that are in use,
    retained: set[str] = field(default_factory=set)  # and those that the broker holds

    def forget(self) -> None:
        self.announced, self.sent, self.status = None, None, ""


class Publisher:
    """One thread owns the connection. paho's own is not used, as it opens a listening socket to wake itself."""

    def __init__(
        self,
        service: Config,
        alerts: Alerts,
        set_soc: Callable[[float], None],
        packs: Mapping[str, Callable[[float], None]] | None = None,
    ) -> None:
        """`packs` has a bank's, each with what sets its SOC."""
        try:
            from paho.mqtt import client, enums
        except ImportError as error:
            raise InputError("[mqtt] needs paho-mqtt; install the runtime's extra `mqtt`") from error
        assert service.mqtt is not None
        config, name = service.mqtt, service.name
        self._config, self._name, self._alerts = config, name, alerts
        self._devices = {each: _Device(each, ask, name) for each, ask in (packs or {}).items()}
        self._devices[name] = _Device(name, set_soc)
        self._expire_s = round(max(3 * service.report_s, 120))
        self._client = client.Client(
            enums.CallbackAPIVersion.VERSION2, client_id=config.client_id or client_id_of(service)
        )
        self._client.will_set(topic_of(name, "status"), "offline", retain=True)
        self._client.on_connect, self._client.on_message = self._connected, self._heard
        if config.username:
            self._client.username_pw_set(config.username, _password(config))
        if config.tls:
            try:
                self._client.tls_set(config.ca_file)
            except OSError as error:
                raise InputError(f"mqtt.ca_file: cannot use {config.ca_file}: {error}") from error
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mqtt", daemon=True)
        self._thread.start()

    def publish(self, report: dict[str, Any], name: str | None = None) -> None:
        """Never waits. While the broker is away, only the newest report is kept."""
        self._devices[name or self._name].newest = report

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(3)

    def _serve(self) -> None:
        wait_s, port = _RETRIES_S[0], self._config.port or (8883 if self._config.tls else 1883)
        while not self._stopping.is_set():
            try:
                self._client.connect(self._config.host, port, _KEEPALIVE_S)
                wait_s = _RETRIES_S[0] if self._talk() else wait_s
                cause: object = "the connection was lost"
            except (OSError, ValueError) as error:
                cause = error
            if not self._stopping.is_set():
                self._alerts.failed("mqtt", f"{self._config.host}:{port}: {cause}; trying again")
                self._stopping.wait(wait_s)
                wait_s = min(2 * wait_s, _RETRIES_S[1])

    def _talk(self) -> bool:
        """Until the connection ends. Returns whether the broker ever accepted it."""
        client, accepted = self._client, False
        while (link := client.socket()) is not None:
            if getattr(link, "pending", int)() or select.select([link], [], [], _POLL_S)[0]:
                client.loop_read()
            stopping = self._stopping.is_set()
            if client.is_connected():
                accepted = True
                for device in self._devices.values() if stopping or not client.want_write() else ():
                    self._send(device, stopping)
                if stopping:
                    client.disconnect()
            client.loop_write()
            client.loop_misc()
        return accepted

    def _send(self, device: _Device, stopping: bool) -> None:
        report = device.newest
        if report is not None:
            self._announce(device, report)
        if report is not device.sent:
            # Retained, since Home Assistant subscribes only after it has taken in the discovery.
            self._client.publish(topic_of(device.name, "state"), json.dumps(report), retain=True)
            device.sent = report
        is_lost = "source" in report["failing"] if report else device.bank is not None
        if (status := "offline" if stopping or is_lost else "online") != device.status:
            self._client.publish(topic_of(device.name, "status"), status, retain=True)
            device.status = status

    def _announce(self, device: _Device, report: dict[str, Any]) -> None:
        is_whole = report["soc"] is not None  # one without a reading does not tell which entities are gone
        if device.announced != (shape := shape_of(report)) and (is_whole or device.announced is None):
            prefix, settable = self._config.discovery_prefix, self._config.allow_set_soc
            messages = discovery(prefix, device.name, report, self._expire_s, settable, device.bank)
            device.announced, device.entities = shape, set(messages)
            for topic, message in messages.items():
                self._client.publish(topic, json.dumps(message), retain=True)
        for topic in device.retained - device.entities if is_whole else ():  # of cells that are gone, for one
            self._client.publish(topic, "", retain=True)
            device.retained.discard(topic)

    def _connected(self, client: Any, _: object, __: object, reason: Any, ___: object) -> None:
        if reason.is_failure:
            self._alerts.failed("mqtt", f"the broker refused: {reason}; check mqtt.username and the password")
            return
        self._alerts.mended("mqtt")
        client.subscribe(f"{self._config.discovery_prefix}/status")
        for device in self._devices.values():
            device.forget()
            client.subscribe(f"{self._config.discovery_prefix}/+/edgecell_{device.name}/+/config")
            if self._config.allow_set_soc:
                client.subscribe(topic_of(device.name, "set_soc"))

    def _heard(self, _: object, __: object, message: Any) -> None:
        name, key, leaf = ["", *message.topic.split("/")][-3:]
        if leaf == "config" and (device := self._devices.get(name.removeprefix("edgecell_"))):
            (device.retained.add if message.payload else device.retained.discard)(message.topic)
        elif leaf == "set_soc" and key in self._devices:
            self._asked_for_soc(self._devices[key], message.payload, message.retain)
        elif message.payload == b"online":  # Home Assistant has restarted
            for device in self._devices.values():
                device.forget()

    def _asked_for_soc(self, device: _Device, payload: bytes, retained: bool) -> None:
        if retained:  # it would set the SOC again at every connection
            self._alerts.say("mqtt: a retained message on set_soc is ignored")
        elif payload:
            try:
                device.set_soc(float(payload))
            except ValueError:
                self._alerts.say(f"mqtt: set_soc takes a number from 0 to 1, not {payload[:20]!r}")


def client_id_of(service: Config) -> str:
    """A broker drops a client whose id another takes. The same id after a crash ends the old connection at once."""
    machine = ""
    with suppress(OSError):
        machine = Path("/etc/machine-id").read_text()
    sources = [(each.source.port, each.source.address) for each in (service, *service.of_packs())]
    state = service.state and Path(service.state.path).resolve()
    own = (
        socket.gethostname(),
        machine,
        sources,
        state,
        None if any(port for port, _ in sources) or state else os.getpid(),
    )
    return f"edgecell-{service.name}-{hashlib.sha256(repr(own).encode()).hexdigest()[:8]}"


def _password(config: Mqtt) -> str | None:
    if config.password_env:
        if config.password_env not in os.environ:
            raise InputError(f"mqtt.password_env names {config.password_env}, which is not set")
        return os.environ[config.password_env]
    try:
        return config.password_file and read_text(config.password_file).rstrip("\n")
    except InputError as error:
        raise InputError(f"mqtt.password_file: {error}") from error
