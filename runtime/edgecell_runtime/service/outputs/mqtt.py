"""Publish the newest report over MQTT, with Home Assistant's discovery messages."""

import json
import os
import select
import threading
from collections.abc import Callable
from typing import Any

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import read_text
from edgecell_runtime.service.config import Mqtt
from edgecell_runtime.service.outputs.discovery import discovery, topic_of
from edgecell_runtime.service.process.alerts import Alerts

_KEEPALIVE_S, _POLL_S = 30, 0.05
_RETRIES_S = (0.25, 30.0)


class Publisher:
    """One thread owns the connection. paho's own is not used, as it opens a listening socket to wake itself."""

    def __init__(
        self, config: Mqtt, name: str, report_s: float, alerts: Alerts, set_soc: Callable[[float], None]
    ) -> None:
        try:
            from paho.mqtt import client, enums
        except ImportError as error:
            raise InputError("[mqtt] needs paho-mqtt; install the runtime's extra `mqtt`") from error
        self._config, self._name, self._alerts, self._set_soc = config, name, alerts, set_soc
        self._expire_s = round(max(3 * report_s, 120))
        self._state_topic, self._status_topic = topic_of(name, "state"), topic_of(name, "status")
        self._client = client.Client(enums.CallbackAPIVersion.VERSION2, client_id=f"edgecell-{name}")
        self._client.will_set(self._status_topic, "offline", retain=True)
        self._client.on_connect, self._client.on_message = self._connected, self._heard
        if config.username:
            self._client.username_pw_set(config.username, _password(config))
        if config.tls:
            try:
                self._client.tls_set(config.ca_file)
            except OSError as error:
                raise InputError(f"mqtt.ca_file: cannot use {config.ca_file}: {error}") from error
        self._newest: dict[str, Any] | None = None
        self._sent: dict[str, Any] | None = None
        self._announced: object = None
        self._entities: set[str] = set()  # the discovery topics that are in use,
        self._retained: set[str] = set()  # and those that the broker holds
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mqtt", daemon=True)
        self._thread.start()

    def publish(self, report: dict[str, Any]) -> None:
        """Never waits. While the broker is away, only the newest report is kept."""
        self._newest = report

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
                self._send()
                if stopping:
                    client.publish(self._status_topic, "offline", retain=True)
                    client.disconnect()
            client.loop_write()
            client.loop_misc()
        return accepted

    def _send(self) -> None:
        report = self._newest
        if report is None or self._client.want_write():
            return
        if report["soc"] is not None:  # one from before the first sample does not tell which entities are gone
            self._announce(report)
        if report is not self._sent:
            # Retained, since Home Assistant subscribes only after it has taken in the discovery.
            self._client.publish(self._state_topic, json.dumps(report), retain=True)
            self._sent = report

    def _announce(self, report: dict[str, Any]) -> None:
        if self._announced != (shape := (*report, len(report.get("cell_soc", ())))):
            config, self._announced = self._config, shape
            messages = discovery(config.discovery_prefix, self._name, report, self._expire_s, config.allow_set_soc)
            self._entities = set(messages)
            for topic, message in messages.items():
                self._client.publish(topic, json.dumps(message), retain=True)
        for topic in self._retained - self._entities:  # of cells that are gone, for one
            self._client.publish(topic, "", retain=True)
            self._retained.discard(topic)

    def _connected(self, client: Any, _: object, __: object, reason: Any, ___: object) -> None:
        if reason.is_failure:
            self._alerts.failed("mqtt", f"the broker refused: {reason}; check mqtt.username and the password")
            return
        self._alerts.mended("mqtt")
        self._announced = self._sent = None
        client.subscribe(f"{self._config.discovery_prefix}/status")
        client.subscribe(f"{self._config.discovery_prefix}/+/edgecell_{self._name}/+/config")
        if self._config.allow_set_soc:
            client.subscribe(topic_of(self._name, "set_soc"))
        client.publish(self._status_topic, "online", retain=True)

    def _heard(self, _: object, __: object, message: Any) -> None:
        if message.topic.endswith("/config"):
            (self._retained.add if message.payload else self._retained.discard)(message.topic)
        elif message.topic == topic_of(self._name, "set_soc"):
            self._asked_for_soc(message.payload, message.retain)
        elif message.payload == b"online":  # Home Assistant has restarted
            self._announced = self._sent = None

    def _asked_for_soc(self, payload: bytes, retained: bool) -> None:
        if retained:  # it would set the SOC again at every connection
            self._alerts.say("mqtt: a retained message on set_soc is ignored")
        elif payload:
            try:
                self._set_soc(float(payload))
            except ValueError:
                self._alerts.say(f"mqtt: set_soc takes a number from 0 to 1, not {payload[:20]!r}")


def _password(config: Mqtt) -> str | None:
    if config.password_env:
        if config.password_env not in os.environ:
            raise InputError(f"mqtt.password_env names {config.password_env}, which is not set")
        return os.environ[config.password_env]
    try:
        return config.password_file and read_text(config.password_file).rstrip("\n")
    except InputError as error:
        raise InputError(f"mqtt.password_file: {error}") from error
