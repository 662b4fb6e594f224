"""The times in a stream of lines, which must be read one by one, with no sight of the rest."""

import math
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import Unit

_UNIX_S = 1e11  # a larger count with no unit is Unix time in ms, µs or ns


class Stamps:
    def __init__(self) -> None:
        self._last: dict[str, float] = {}  # the last date, by each order of day and month that fitted it
        self._time_s = math.nan
        self._days_s = 0.0  # the midnights that a time of day has passed

    def seconds(self, text: str, number: float | None, unit: Unit | None) -> float:
        """From a count of some unit, a date, or h:mm:ss. NaN if it is none of these."""
        if number is not None and unit is None and _UNIX_S < number < math.inf:
            return number / 1000 ** math.ceil(math.log(number / _UNIX_S, 1000))
        if number is not None:
            return number * (unit.scale if unit else 1)
        with suppress(ValueError):
            stamp = datetime.fromisoformat(text)
            return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
        with suppress(InputError):
            return self._written(text[:100])
        return math.nan

    def _written(self, text: str) -> float:
        from edgecell_runtime.formats.timestamps import DAY_S, is_duration, parse_durations, parse_timestamps

        if is_duration(text):
            seconds = float(parse_durations(np.array([text]), str)[0])
            self._days_s += DAY_S * (DAY_S - 3600 < self._time_s - self._days_s - seconds < DAY_S)
            self._time_s = self._days_s + seconds
            return self._time_s
        now = {}
        for order in ("dmy", "mdy"):
            with suppress(InputError):
                now[order] = float(parse_timestamps(np.array([text]), str, order=order).since_1970_ms[0] / 1000)
        if not now:
            return math.nan
        # Where the day or the month may come first, the shorter step is the true one.
        steps_s = [now[order] - self._last[order] for order in now.keys() & self._last.keys()]
        self._time_s = self._time_s + min(steps_s, key=abs) if steps_s else next(iter(now.values()))
        self._last = now
        return self._time_s
