"""Bytes to and from a device. No call waits without a limit."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

from edgecell_runtime.errors import InputError

_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    with suppress(ImportError):
        import termios

        _PORT_ERRORS += (termios.error,)  # pyserial lets this one through, and it is no OSError

POLL_S = 0.005
_WRITE_TIMEOUT_S = 2.0


class DeviceError(RuntimeError):
    """A device was lost, fell silent or refused a request. The message is one line."""


class Transport(Protocol):
    def write(self, data: bytes) -> None:
        """Send all the bytes."""

    def read(self) -> bytes:
        """Whatever has arrived, or nothing after a short wait. The caller keeps the deadline."""


class SerialTransport:
    """A serial port, or one of pyserial's URLs, with eight data bits."""

    def __init__(self, port: str, *, baud: int = 115200, parity: str = "N", stop_bits: int = 1) -> None:
        import serial  # it needs termios on POSIX, which the host target does without

        self.port = port
        try:
            self._serial = serial.serial_for_url(
                port,
                baudrate=baud,
                parity=parity,
                stopbits=stop_bits,
                timeout=POLL_S,
                write_timeout=_WRITE_TIMEOUT_S,
                exclusive=True,
            )
        except _PORT_ERRORS as error:
            raise InputError(f"cannot open {port}: {error}; {_remedy(port)}") from error

    def write(self, data: bytes) -> None:
        with self._guarded():
            self._serial.write(data)

    def read(self) -> bytes:
        with self._guarded():
            first = self._serial.read(1)
            return first and first + self._serial.read(self._serial.in_waiting)

    def close(self) -> None:
        with suppress(*_PORT_ERRORS):
            self._serial.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS as error:
            raise DeviceError(f"lost the serial port {self.port}: {error}") from error


def _remedy(port: str) -> str:
    """udev gives some adapters to dialout and others to plugdev, so the port's own group is named."""
    with suppress(OSError, KeyError, ValueError, NotImplementedError):
        if not os.access(port, os.R_OK | os.W_OK):
            return f"add the user, or the unit's SupplementaryGroups, to the port's group {Path(port).group()}"
    return "check the port's name and permissions, and that no other program has it"
