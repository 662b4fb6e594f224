"""How much time lies between samples. The wall clock plays no part."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

UNKNOWN_GAP_S = 7 * 86400.0  # long enough for the estimators to doubt all that a gap can make them


def uptime_s() -> float:
    """A clock that only runs forwards, and on Linux through a suspend too."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


def boot() -> str:
    """What tells this boot's uptime from another's, or nothing where the system does not say."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


@dataclass(frozen=True)
class Moment:
    clock: str  # "source", or the boot whose uptime it is
    time_s: float


class Timeline:
    def __init__(self, *, by_source: bool) -> None:
        self.last: Moment | None = None
        self.total_s = 0.0  # since this run's first sample
        self.away_s = UNKNOWN_GAP_S  # from the last run's last sample to that
        self._by_source, self._boot, self._fresh = by_source, boot(), True

    def elapsed_s(self, source_time_s: float | None) -> float:
        """The time since the last sample, which may be one from before a restart."""
        if self._by_source and source_time_s is not None:
            if not math.isfinite(source_time_s):
                return 0.0  # the next sample that has a time covers this one's share
            now = Moment("source", source_time_s)
        else:
            now = Moment(self._boot, uptime_s())
        last, fresh = self.last, self._fresh
        self.last, self._fresh = now, False
        if last is None:
            return 0.0
        comparable = last.clock == now.clock and (now.clock or not fresh) and now.time_s >= last.time_s
        self.total_s += now.time_s - last.time_s if comparable and not fresh else 0.0
        elapsed_s = now.time_s - last.time_s if comparable else UNKNOWN_GAP_S
        self.away_s = elapsed_s if fresh else self.away_s
        return elapsed_s
