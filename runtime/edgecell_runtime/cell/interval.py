"""What flowed between two samples, from what the caller knows of that. The twin of core/cell/battery/ec_interval.c."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.errors import InputError

AVERAGED, COUNTED, SLEPT, CHARGER_DONE, REPLACED = 1, 2, 4, 8, 16  # the flags of ec_battery.h
_BLEND_S = 30.0  # a counter's coarse steps are spread over this time


@dataclass(frozen=True, eq=False)
class Known:
    """What some samples know beyond their readings. An array has a row for each."""

    flags: Ints | None = None
    charge_ah: Floats | None = None
    sleep_a: float = 0.0
    balance_a: Floats | None = None  # with a column for each cell
    dead_band_a: float = 0.0

    def select(self, rows: slice) -> "Known":
        flags, charge_ah = (None if each is None else each[rows] for each in (self.flags, self.charge_ah))
        balance_a = None if self.balance_a is None else self.balance_a[rows]
        return Known(flags, charge_ah, self.sleep_a, balance_a, self.dead_band_a)  # type: ignore[arg-type]


class Interval(NamedTuple):
    mean_a: float
    now_a: float  # at the moment of the voltages
    elapsed_s: float
    known: bool = False  # whether the mean holds however long that is
    expected: bool = False  # whether it was not measured


class Intervals:
    def __init__(self) -> None:
        self.uncounted_as = 0.0  # what a counter has given, and no mean has passed on yet

    def of(self, known: Known, row: int, current_a: float, elapsed_s: float) -> Interval:
        flags = 0 if known.flags is None else int(known.flags[row])
        if flags & COUNTED:
            assert known.charge_ah is not None
            mean_a = self._counted_a(float(known.charge_ah[row]), current_a, elapsed_s)
        elif flags & SLEPT:
            mean_a = known.sleep_a
        else:
            return Interval(current_a, current_a, elapsed_s, bool(flags & AVERAGED))
        return Interval(mean_a, mean_a if math.isnan(current_a) else current_a, elapsed_s, True, not flags & COUNTED)

    def _counted_a(self, charge_ah: float, current_a: float, elapsed_s: float) -> float:
        """Over a short time the current of the moment says more than a counter, which only keeps the sum right."""
        more_s = max(_BLEND_S - elapsed_s, 0) if math.isfinite(current_a) else 0
        owed_as = self.uncounted_as + 3600 * charge_ah
        mean_a = (owed_as + (current_a * more_s if more_s else 0)) / (elapsed_s + more_s) if elapsed_s + more_s else 0.0
        self.uncounted_as = owed_as - mean_a * elapsed_s if math.isfinite(mean_a) else 0.0
        return mean_a


def checked_sleep_a(current_a: float | None) -> float:
    if current_a is not None and not -math.inf < current_a <= 0:
        raise InputError(f"the current in sleep discharges, so it must be 0 or negative, not {current_a}")
    return current_a or 0.0
