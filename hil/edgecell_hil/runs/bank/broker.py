"""A Mosquitto that only this computer can reach, and what it receives from the service."""

import json
import os
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from edgecell_runtime.devices import DeviceError
from edgecell_runtime.errors import InputError

_PATIENCE_S, _RETRY_S = 30.0, 0.02


class Received:
    """By each device's name. A report's `time_s` is the scenario's."""

    def __init__(self) -> None:
        self.reports: dict[str, list[dict[str, Any]]] = {}
        self.status: dict[str, str] = {}
        self.offline_s: dict[str, list[float]] = {}
        self.started_s = self.now_s = 0.0  # the service's last start, from which it counts; and the present
        self._changed = threading.Condition()

    def take(self, topic: str, payload: bytes) -> None:
        _, name, leaf = topic.split("/")
        with self._changed:
            if leaf == "state":
                report = {key: value for key, value in json.loads(payload).items() if not key.startswith("cell_")}
                self.reports.setdefault(name, []).append(report | {"time_s": self.started_s + report["time_s"]})
            elif leaf == "status":
                self.status[name] = payload.decode()
                self.offline_s.setdefault(name, []).extend([self.now_s] * (payload == b"offline"))
            self._changed.notify_all()

    def wait_until(self, holds: Callable[[], object], seconds: float = _PATIENCE_S) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(holds, seconds))


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    """Gives its port."""
    if not (program := shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))):
        raise InputError("a [bank] scenario needs the broker Mosquitto; install the system's package `mosquitto`")
    with closing(socket.create_server(("127.0.0.1", 0))) as free:
        port = free.getsockname()[1]
    (config := folder / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL, start_new_session=True) as broker:
        try:
            deadline_s = time.monotonic() + _PATIENCE_S
            while not _answers(port):
                if broker.poll() is not None or time.monotonic() > deadline_s:
                    raise DeviceError(f"Mosquitto did not start on port {port}")
                time.sleep(_RETRY_S)
            yield port
        finally:
            broker.terminate()


def _answers(port: int) -> bool:
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def subscribed(port: int, received: Received) -> Iterator[None]:
    from paho.mqtt import client, enums

    listener, ready = client.Client(enums.CallbackAPIVersion.VERSION2), threading.Event()
    listener.on_subscribe = lambda *_: ready.set()
    listener.on_message = lambda _, __, message: received.take(message.topic, bytes(message.payload))
    with ExitStack() as stack:
        listener.connect("127.0.0.1", port)
        listener.subscribe("edgecell/+/+")
        listener.loop_start()
        stack.callback(listener.loop_stop)
        stack.callback(listener.disconnect)
        if not ready.wait(_PATIENCE_S):
            raise DeviceError("Mosquitto did not take a subscription")
        yield
