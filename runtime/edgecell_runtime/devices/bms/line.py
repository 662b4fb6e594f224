"""A BMS's serial line, which may echo, split, damage or delay bytes.

No message quotes those bytes, since a JK's reply holds its password.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from edgecell_runtime.devices.transport import DeviceError, Transport

T = TypeVar("T")

_KEPT_BYTES = 4096  # more than any reply, so that a babbling port cannot fill the memory


@dataclass(frozen=True)
class Pace:
    baud: int
    timeout_s: float
    quiet_s: float = 0.0  # the silence before a request
    tries: int = 4  # a sleeping board needs the first to wake
    listen_s: float = 0.0  # before the first request, for a master that may lead the bus


class Unanswered(DeviceError):
    """The port is there, but a board gives no reading."""


class Line:
    def __init__(self, transport: Transport, name: str, pace: Pace, close: Callable[[], None]) -> None:
        self.pace, self.close = pace, close
        self._transport, self._name, self._timeout_s = transport, name, pace.timeout_s
        self._busy_s = time.monotonic()  # when a byte last passed
        self.answered = b""  # the request that the last reply followed

    def error(self, what: str) -> Unanswered:
        return Unanswered(f"{self._name} {what}")

    def unanswered(self, heard: bool, address: int | None = None) -> Unanswered:
        at = "" if address is None else f" at address {address}"
        if heard:
            return self.error(f"sends nothing that can be read{at}; check the cable, the baud rate and the kind of BMS")
        return self.error(f"does not answer{at}; check that it is awake, and its cable")

    @contextmanager
    def hurried(self, share: float, tries: int) -> Iterator[None]:
        """With this share of the timeout, and so many tries."""
        usual = self.pace
        self.pace = replace(usual, timeout_s=share * self._timeout_s, tries=tries)
        try:
            yield
        finally:
            self.pace = usual

    def write(self, request: bytes) -> None:
        self._transport.write(request)
        self._busy_s = time.monotonic()

    def read(self) -> bytes:
        if data := self._transport.read():
            self._busy_s = time.monotonic()
        return data

    def quiet_for(self, seconds: float) -> bool:
        return time.monotonic() - self._busy_s >= seconds

    def ask(self, requests: tuple[bytes, ...], find: Callable[[bytes], T | None], address: int | None = None) -> T:
        """Send these requests by turns, until `find` sees a reply."""
        heard = False
        for turn in range(self.pace.tries):
            self.drain()
            self.write(request := requests[turn % len(requests)])
            deadline_s, received = time.monotonic() + self.pace.timeout_s, b""
            while True:
                overdue = time.monotonic() > deadline_s  # before the read: a stalled host still sees what came in time
                received = (received + self.read())[-_KEPT_BYTES:]
                if (reply := find(received)) is not None:
                    self.answered = request
                    return reply
                answered = received not in (b"", request)
                heard |= answered
                if overdue or (answered and self.quiet_for(self.pace.timeout_s / 8)):
                    break
        raise self.unanswered(heard, address)

    def drain(self, hear: Callable[[bytes], object] = len) -> None:
        """What is left of an earlier reply must not pass for the next."""
        deadline_s = time.monotonic() + self.pace.timeout_s
        while (data := self.read()) or not self.quiet_for(self.pace.quiet_s):
            hear(data)
            if time.monotonic() >= deadline_s:
                break


def starts(data: bytes, header: bytes) -> list[int]:
    """Every place where a frame may start. A header also occurs within data, so each is tried."""
    found, at = [], data.find(header)
    while at >= 0:
        found.append(at)
        at = data.find(header, at + 1)
    return found
