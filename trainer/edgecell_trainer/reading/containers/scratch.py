"""Temporary folders that also go when a signal ends the process, as Python's own do not."""

import os
import shutil
import signal
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
_owners: dict[Path, int] = {}  # by folder, the process that made it; a forked child must leave it be


class Scratch:
    """A folder that lasts until `remove` is called, or nothing refers to this."""

    def __init__(self) -> None:
        # Named and listed before it is made, so that a signal never finds it unlisted.
        self.path = Path(tempfile.gettempdir(), f"edgecell-{os.urandom(8).hex()}")
        _owners[self.path] = os.getpid()
        self.remove = weakref.finalize(self, _remove, self.path)
        _swap_handlers(catch=True)
        self.path.mkdir(0o700)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    scratch = Scratch()
    try:
        yield scratch.path
    finally:
        scratch.remove()


def _remove(path: Path) -> None:
    if _owners.get(path) == os.getpid():
        shutil.rmtree(path, ignore_errors=True)
    _owners.pop(path, None)
    if not _owners:
        _swap_handlers(catch=False)


def _swap_handlers(*, catch: bool) -> None:
    """A signal that the program handles or ignores is left to it. Only the main thread may set a handler."""
    if threading.current_thread() is threading.main_thread():
        for number in _ENDING:
            if signal.getsignal(number) in (signal.SIG_DFL, _end):
                signal.signal(number, _end if catch else signal.SIG_DFL)


def _end(number: int, _frame: FrameType | None) -> None:
    for path in list(_owners):
        _remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
