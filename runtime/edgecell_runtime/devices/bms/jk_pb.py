"""JK's PB series, the "inverter BMS", on RS485. Its boards are asked, unless a master leads their bus."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from edgecell_runtime.devices.bms import jk_pb_frames as frames
from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.extra import Extra
from edgecell_runtime.devices.bms.jk_pb_frames import IDENTITY, SETTINGS, STATUS, Frame, Settings
from edgecell_runtime.devices.bms.line import Line, Pace, Unanswered

T = TypeVar("T")

PACE = Pace(baud=115200, timeout_s=1.0, quiet_s=0.1, listen_s=1.5)  # a master sends about five times a second
MASTER = 0
UNHEARD_TIMEOUTS = 30  # a master takes some 4 to 7 s to get round its bus, and a frame may be lost
_SETTINGS_EVERY_S, _IDENTITY_EVERY_S = 300.0, 3600.0
_ECHOES = 4  # so many of our requests may still come back from the adapter


class MasterHeard(Exception):
    """Two masters on one bus would talk over each other."""


class Boards:
    """All that are on one line."""

    def __init__(self, line: Line, *, listens: bool = False) -> None:
        self.listens = listens  # once true, nothing is sent again
        self._line, self._traffic = line, frames.Traffic()
        self._sent: deque[bytes] = deque(maxlen=_ECHOES)
        self._overheard: list[tuple[int, BmsReading]] = []
        self._settings: dict[int, Settings | None] = {}
        self._extras: dict[int, tuple[Extra[Settings], Extra[str]]] = {}
        self._asked: set[int] = set()
        self._acknowledged = False  # whether this line has ever named a sender
        self._nameless = 0  # replies that named none

    def arrived(self) -> list[tuple[int, BmsReading]]:
        """Each address and reading that was overheard since the last call, without waiting for more."""
        self._hear(self._line.read())
        overheard, self._overheard = self._overheard, []
        return [(address, frames.with_settings(each, self._settings.get(address))) for address, each in overheard]

    def listen(self, seconds: float) -> None:
        """For that long, or until a master is heard."""
        deadline_s = time.monotonic() + seconds
        while not self.listens:
            overdue = time.monotonic() >= deadline_s
            self._hear(self._line.read())
            if overdue:
                break

    def greet(self, address: int) -> None:
        self._ask(address, STATUS, frames.reading_of)

    def read(self, address: int) -> BmsReading:
        """Raises `MasterHeard` where it must not ask."""
        extras = self._extras.pop(address, None) or (  # a board that was lost may come back as another
            Extra(self._line, partial(self._ask, address, SETTINGS, frames.settings_of), _SETTINGS_EVERY_S),
            Extra(self._line, partial(self._ask, address, IDENTITY, frames.serial_of), _IDENTITY_EVERY_S),
        )
        reading = self._ask(address, STATUS, frames.reading_of)
        self._extras[address] = settings, serial = extras
        self._settings[address] = settings.latest() or self._settings.get(address)
        return replace(frames.with_settings(reading, self._settings[address]), serial=serial.latest() or None)

    def _ask(self, address: int, kind: int, decode: Callable[[Frame], T | None]) -> T:
        line, request, heard = self._line, frames.request_for(address, kind), False
        self._asked.add(address)
        for _ in range(line.pace.tries):
            self._send(request)
            deadline_s, size = time.monotonic() + line.pace.timeout_s, 0
            while True:
                overdue = time.monotonic() > deadline_s  # before the read: a stalled host still sees what came in time
                size += len(data := line.read())
                answered = size not in (0, len(request))
                ended = overdue or (answered and not data and line.quiet_for(line.pace.timeout_s / 8))
                for frame in self._hear(data, ended=ended):
                    if frame.kind == kind and self._is_from(address, frame) and (reply := decode(frame)) is not None:
                        return reply
                if self.listens:
                    raise MasterHeard
                heard |= answered
                if ended:
                    break
        raise line.unanswered(heard, address)

    def _send(self, request: bytes) -> None:
        line = self._line
        if not self._sent:
            self.listen(line.pace.listen_s)
        line.drain(self._hear)
        if self.listens:
            raise MasterHeard
        self._traffic.forget()
        self._sent.append(request)
        line.write(request)

    def _is_from(self, address: int, frame: Frame) -> bool:
        """An adapter to one board may pass on no acknowledgements. A lost one is told from that by its recurring."""
        if frame.sender is not None or self._acknowledged or self._asked != {address}:
            return frame.sender == address
        self._nameless += 1
        return self._nameless > 1

    def _hear(self, data: bytes, *, ended: bool = False) -> list[Frame]:
        found = []
        for each in self._traffic.feed(data, ended=ended):
            if isinstance(each, Frame):
                self._acknowledged |= each.sender is not None
                self.listens |= each.sender == MASTER or not self._sent
                found.append(each)
            elif each in self._sent:
                self._sent[self._sent.index(each)] = b""  # an echo, of which there is only one
            else:
                self.listens = True
        if self.listens:
            for frame in found:
                self._overhear(frame)
        return found

    def _overhear(self, frame: Frame) -> None:
        if frame.sender is None:
            return
        if frame.kind == SETTINGS and (settings := frames.settings_of(frame)):
            self._settings[frame.sender] = settings
        elif frame.kind == STATUS and (reading := frames.reading_of(frame)):
            self._overheard.append((frame.sender, reading))


class Driver:
    def __init__(self, line: Line, config: BmsConfig) -> None:
        self._line, self.close = line, line.close
        self._address = 1 if config.address is None else config.address
        self._boards = Boards(line, listens=is_overheard(config))

    def read(self) -> BmsReading:
        if not self._boards.listens:
            with suppress(MasterHeard):
                return self._boards.read(self._address)
        deadline_s = time.monotonic() + UNHEARD_TIMEOUTS * self._line.pace.timeout_s
        while True:
            overdue = time.monotonic() > deadline_s
            if reading := dict(self._boards.arrived()).get(self._address):
                return reading
            if overdue:
                raise unheard(self._line, self._address)


def is_overheard(config: BmsConfig) -> bool:
    return config.listen or config.address == MASTER


def unheard(line: Line, address: int) -> Unanswered:
    return line.error(f"is not heard at address {address}; check its cable, its address, and that the master is on")
