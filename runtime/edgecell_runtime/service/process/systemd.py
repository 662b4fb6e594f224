"""Readiness and the watchdog, as sd_notify(3) describes them. Outside systemd this does nothing."""

import os
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = int(period_us) / 4e6 if period_us.isdecimal() else None
        self._fed_s = 0.0

    def send(self, message: str) -> None:
        if self._address:
            import socket

            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(message.encode(), self._address)

    def alive(self) -> None:
        if self._interval_s is not None and time.monotonic() - self._fed_s >= self._interval_s:
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")
