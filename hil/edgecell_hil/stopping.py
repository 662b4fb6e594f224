"""The ways in which a run ends early. Each unwinds the stack, so that outputs go off on the way out."""

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from edgecell_runtime.devices import DeviceError
from edgecell_runtime.devices.signals import signal_name, stop_signals


class LimitError(RuntimeError):
    """A reading left its limits, or a step took too long."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a signal. From `run_scenario`, `run` holds what was done until then."""

    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__(f"stopped by {signal_name(number)}")
        self.number = number
        self.run: Any = None


def signals_interrupt() -> AbstractContextManager[None]:
    """The first signal raises `Interrupted`. Later ones are ignored until the outermost such block ends."""
    return stop_signals(_interrupt)


def _interrupt(number: int) -> None:
    raise Interrupted(number)


@dataclass
class Ending:
    """Why a run ended early, if it did."""

    cause: BaseException | None = None

    def reason(self, *kinds: type[BaseException]) -> str:
        return str(self.cause) if isinstance(self.cause, kinds or BaseException) else ""

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            with signals_interrupt():
                yield
        except (DeviceError, LimitError, Interrupted) as error:
            self.cause = error
