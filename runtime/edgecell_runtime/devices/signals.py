"""The signals that would end a process with its devices left on. The bench and the service share this."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

# Taken whatever was set for them, since a shell starts a background job with SIGINT ignored.
_ALWAYS = (signal.SIGINT, signal.SIGTERM)
# The others that end a process, where the system has them. No handler can return from a fault such as SIGSEGV.
_NAMES = (
    *("SIGHUP", "SIGQUIT", "SIGBREAK", "SIGABRT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGPROF"),
    *("SIGXCPU", "SIGXFSZ", "SIGPIPE", "SIGPOLL", "SIGPWR", "SIGSTKFLT"),
)


@dataclass
class _Once:
    stop: Callable[[int], None]
    came: bool = False

    def __call__(self, number: int, _: object) -> None:
        if not self.came:
            self.came = True
            self.stop(number)


@contextmanager
def stop_signals(stop: Callable[[int], None]) -> Iterator[None]:
    """The first signal calls `stop` with its number. Later ones are ignored, so that they cannot cut the stop short.

    Beyond SIGINT and SIGTERM, a signal that is ignored, as under nohup, or that the program handles, is left so.
    Nested blocks with the same `stop` count as one. Outside the main thread, this does nothing.
    """
    outer = signal.getsignal(signal.SIGTERM)
    handler = outer if isinstance(outer, _Once) and outer.stop is stop else _Once(stop)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _ending_signals():
                before = signal.getsignal(number)
                if number in _ALWAYS or before == signal.SIG_DFL or isinstance(before, _Once):
                    stack.callback(signal.signal, number, signal.SIG_DFL if before is None else before)
                    signal.signal(number, handler)
        yield


def signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:  # most real-time signals have none
        return f"signal {number}"


def _ending_signals() -> list[int]:
    real_time = range(getattr(signal, "SIGRTMIN", 0), getattr(signal, "SIGRTMAX", -1) + 1)
    return [*_ALWAYS, *(getattr(signal, name) for name in _NAMES if hasattr(signal, name)), *real_time]
