"""Requests to set the SOC. The service has no port to listen on, so the command line leaves a file beside its state."""

import json
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import atomic_text
from edgecell_runtime.formats.schema import build
from edgecell_runtime.formats.text import read_text
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.timeline import Moment, boot, uptime_s

_LOOK_S = 0.2
_FRESH_S = 3600.0  # by then the battery may have been used


@dataclass(frozen=True)
class _Request:
    soc: float
    made: Moment

    def __post_init__(self) -> None:
        if not 0 <= self.soc <= 1:
            raise InputError(f"the SOC must lie between 0 and 1, not {self.soc:g}")


def request_soc(state_path: str, soc: float, wait_s: float) -> bool:
    """Returns whether a running service took it within that time."""
    request, path = _Request(soc, Moment(boot(), uptime_s())), _path(state_path)
    with atomic_text(path) as file:
        json.dump(asdict(request), file)
    deadline_s = time.monotonic() + wait_s
    while path.exists() and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return not path.exists()


class Requests:
    def __init__(self, state_path: str | None, alerts: Alerts) -> None:
        self._path, self._alerts = _path(state_path) if state_path else None, alerts
        self._asked: deque[_Request] = deque(maxlen=1)
        self._look_s, self._taken = 0.0, ""

    def ask(self, soc: float) -> None:
        """From any thread."""
        self._asked.append(_Request(soc, Moment(boot(), uptime_s())))

    def take(self) -> float | None:
        if self._path and time.monotonic() >= self._look_s:
            self._look_s = time.monotonic() + _LOOK_S
            self._collect(self._path)
        if not self._asked:
            return None
        request = self._asked.pop()
        if request.made.clock == boot() and 0 <= uptime_s() - request.made.time_s <= _FRESH_S:
            return request.soc
        self._alerts.say(f"soc: not set to {request.soc:.1%}, which was asked over an hour ago or before a reboot")
        return None

    def _collect(self, path: Path) -> None:
        """A file that cannot be removed counts once."""
        with suppress(OSError):
            if not path.exists():
                return
            text, taken = None, self._taken
            try:
                text = read_text(path)
                if text != taken:
                    self._asked.append(build(_Request, json.loads(text)))
            except (ValueError, RecursionError) as error:
                self._alerts.failed("soc", f"{path} is not used: {error}")
            else:
                self._alerts.mended("soc")
            self._taken = text or ""
            path.unlink()


def _path(state_path: str) -> Path:
    return Path(f"{state_path}.set-soc")
