"""Lines to standard output or error, whose reader may have stalled or gone."""

import os
import select
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, TextIO

_GRACE_S = 0.25  # a reader that takes nothing for this long has stalled
_CHUNK = getattr(select, "PIPE_BUF", 512)  # what a pipe with any room takes without waiting


class Outlet:
    """A stalled reader is waited for while `patient` holds. Otherwise it misses whole lines."""

    def __init__(self, name: Literal["stdout", "stderr"], patient: Callable[[], bool] = lambda: False) -> None:
        self._name, self._patient = name, patient
        self._rest = ""  # of the line that was being written when the reader stalled
        self._lock = threading.Lock()

    def write(self, line: str) -> None:
        if (stream := getattr(sys, self._name)) is None:
            return
        with self._lock:
            try:
                if self._drained(stream, 0):
                    self._rest = line + "\n"
                    self._drained(stream, _GRACE_S)
            except (OSError, ValueError):  # a hang-up, a closed stream, or a journal on a full disk
                self._rest = ""

    def _drained(self, stream: TextIO, wait_s: float) -> bool:
        while self._rest:
            if _has_room(stream, wait_s):
                chunk, self._rest = self._rest[:_CHUNK], self._rest[_CHUNK:]
                stream.write(chunk)
                stream.flush()
            elif not self._patient():
                return False
        return True


def _has_room(stream: TextIO, wait_s: float) -> bool:
    try:
        return bool(select.select([], [stream], [], wait_s)[1])
    except (OSError, ValueError, TypeError):  # it is no file, or this is Windows
        return True


def discard_unwritten() -> None:
    """Python would try again at its exit, and on failing replace the exit code by 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):
            with suppress(OSError, ValueError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
