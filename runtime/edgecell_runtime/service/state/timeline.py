"""How much time lies between samples. Only across a reboot does the wall clock play a part."""

import ctypes
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from edgecell_runtime.service.outages.watch import UNKNOWN_GAP_S

Clock = Callable[[], float]
# A computer without a clock of its own, as a Pi is, starts from the time in one of these until the network gives it.
_LAST_KNOWN_TIMES = (Path("/etc/fake-hwclock.data"), Path("/var/lib/systemd/timesync/clock"))
_UNSYNCHRONISED = 5  # TIME_ERROR, of ntp_gettime


def uptime_s() -> float:
    """A clock that only runs forwards, and on Linux through a suspend too."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


def boot() -> str:
    """What tells this boot's uptime from another's, or nothing where the system does not say."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def wall_s() -> float | None:
    """The date, or None if it may only be where the last run left off."""
    with suppress(OSError, AttributeError):
        if not any(each.exists() for each in _LAST_KNOWN_TIMES):
            return time.time()
        if 0 <= ctypes.CDLL(None).ntp_gettime(ctypes.create_string_buffer(256)) < _UNSYNCHRONISED:
            return time.time()
    return None


@dataclass(frozen=True)
class Moment:
    clock: str  # "source", or the boot whose uptime it is
    time_s: float
    wall_s: float | None = None


class Timeline:
    def __init__(self, *, by_source: bool, clock: Clock = uptime_s) -> None:
        self.last: Moment | None = None
        self.total_s = 0.0  # since this run's first sample
        self.away_s = UNKNOWN_GAP_S  # from the last run's last sample to that
        self.clock, self._by_source, self._boot, self._fresh = clock, by_source, boot(), True

    def elapsed_s(self, source_time_s: float | None, read_s: float) -> float:
        """The time since the last sample, which may be one from before a restart. It is infinite if it is unknown."""
        if self._by_source and source_time_s is not None:
            if not math.isfinite(source_time_s):
                return 0.0  # the next sample that has a time covers this one's share
            now = Moment("source", source_time_s)
        else:
            now = Moment(self._boot, read_s)
        last, fresh = self.last, self._fresh
        self.last, self._fresh = now, False
        if last is None:
            return 0.0
        if last.clock == now.clock and (now.clock or not fresh) and now.time_s >= last.time_s:
            elapsed_s = now.time_s - last.time_s
            self.total_s += elapsed_s * (not fresh)
        else:
            then_s, now_s = last.wall_s, self._wall_s_of(now)
            elapsed_s = now_s - then_s if then_s is not None and now_s is not None and now_s > then_s else math.inf
        if fresh:
            self.away_s = elapsed_s if elapsed_s < math.inf else UNKNOWN_GAP_S
        return elapsed_s

    def to_save(self) -> Moment | None:
        return self.last and replace(self.last, wall_s=self._wall_s_of(self.last))

    def _wall_s_of(self, moment: Moment) -> float | None:
        now_s = None if moment.clock == "source" else wall_s()
        return now_s and round(now_s - (self.clock() - moment.time_s), 3)
