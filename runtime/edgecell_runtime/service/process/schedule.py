"""When the next report is due."""

import math


class Schedule:
    def __init__(self, period_s: float) -> None:
        self._period_s, self._due_s = period_s, -math.inf

    def is_due(self, now_s: float, step_s: float = 0) -> bool:
        """If so, the next is due a period later. Half of a step early still counts, so that jitter skips none."""
        period_s = self._period_s
        if now_s < self._due_s - min(step_s, period_s) / 2:
            return False
        self._due_s = self._due_s + period_s if now_s < self._due_s + period_s / 2 else now_s + period_s
        return True
