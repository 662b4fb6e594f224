"""A request that a reading can do without, and that some boards ignore."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar

from edgecell_runtime.devices.bms.line import Line, Unanswered

T = TypeVar("T")

_PATIENCE = 0.25  # of the line's timeout: the board has just answered, so it is awake
_MISSES = 3  # in a row, before it is asked ever more rarely
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 10.0, 600.0


class Extra(Generic[T]):
    def __init__(self, line: Line, ask: Callable[[], T], every_s: float = 0.0) -> None:
        self._line, self._ask, self._every_s = line, ask, every_s
        self._value: T | None = None
        self._due_s, self._misses, self._pause_s = 0.0, 0, _FIRST_PAUSE_S

    def latest(self) -> T | None:
        """Asked for if it is due. What is wanted with every reading is forgotten once it stops coming."""
        if time.monotonic() < self._due_s:
            return self._value
        try:
            with self._line.hurried(_PATIENCE, tries=2):
                self._value = self._ask()
            self._due_s, self._misses, self._pause_s = time.monotonic() + self._every_s, 0, _FIRST_PAUSE_S
        except Unanswered:
            self._misses += 1
            if self._misses >= _MISSES:
                self._due_s, self._pause_s = time.monotonic() + self._pause_s, min(2 * self._pause_s, _LONGEST_PAUSE_S)
                self._value = self._value if self._every_s else None
        return self._value
