"""A thread for a device beside the source, so that neither waits for the other."""

import threading
from collections.abc import Callable

_PAUSE_S = 0.1  # between turns; a setpoint or a shunt's reading is up to this late


class Worker:
    """It calls `turn` until it is stopped or `stopping` holds, and then `finish`, even after an exception."""

    def __init__(
        self, name: str, turn: Callable[[], None], finish: Callable[[], None], stopping: Callable[[], bool]
    ) -> None:
        self._turn, self._finish, self._stopping = turn, finish, stopping
        self._stopped = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, name=name)
        self._thread.start()

    def _work(self) -> None:
        try:
            try:
                while not (self._stopped.is_set() or self._stopping()):
                    self._turn()
                    self._stopped.wait(_PAUSE_S)
            finally:
                self._finish()
        except Exception as error:
            self._error = error

    def check(self) -> None:
        """Raise what ended the thread, once."""
        if error := self._error:
            self._error = None
            raise error

    def stop(self) -> None:
        """Never waits."""
        self._stopped.set()

    def close(self) -> None:
        self.stop()
        self._thread.join()
        self.check()
