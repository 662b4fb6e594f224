"""A day of one battery's reports, thinned out for a chart."""

from collections import deque
from typing import Any, NamedTuple

DAY_S = 86400.0
STEP_S = 300.0


class Point(NamedTuple):
    time_s: float
    soc: float | None
    power_w: float | None  # the mean over its step


class Day:
    def __init__(self) -> None:
        self._points = deque[Point](maxlen=round(DAY_S / STEP_S) + 1)
        self._sum_w, self._count = 0.0, 0

    def add(self, time_s: float, report: dict[str, Any]) -> None:
        if self._points and self._points[-1].time_s // STEP_S == time_s // STEP_S:
            self._points.pop()
        else:
            self._sum_w, self._count = 0.0, 0
        if (power_w := report.get("power_w")) is not None:
            self._sum_w, self._count = self._sum_w + power_w, self._count + 1
        self._points.append(Point(time_s, report["soc"], self._sum_w / self._count if self._count else None))

    @property
    def points(self) -> tuple[Point, ...]:
        return tuple(self._points)
