"""How a battery has lately been used, which bounds what an outage can hide."""

import math
from dataclasses import dataclass

from edgecell_runtime.errors import InputError

_SMOOTH_S = 1800.0  # a peak must last about this long
_DAY_S = 86400.0
_PEAKS_S = 7 * _DAY_S
_ALWAYS_READ = 0.8  # of the time; a BMS that sleeps while parked is read for far less


@dataclass
class Use:
    """Currents are in A. Each mean is over the last day, or all that has been seen."""

    last_a: float = 0.0
    smooth_a: float = 0.0
    peak_in_a: float = 0.0
    peak_out_a: float = 0.0
    square_a2: float = 0.0  # the mean of the square
    read_s: float = 0.0  # the time that the mean rests on
    unread_s: float = 0.0  # and that of the gaps among it

    def __post_init__(self) -> None:
        if min(self.square_a2, self.read_s, self.unread_s) < 0:
            raise InputError("the recent use is impossible")

    def add(self, current_a: float, elapsed_s: float) -> None:
        """A current that has flowed over that time."""
        self._forget(elapsed_s)
        self.read_s += elapsed_s
        if self.read_s > 0:
            self.square_a2 += (current_a**2 - self.square_a2) * (elapsed_s / self.read_s)
            share = max(-math.expm1(-elapsed_s / _SMOOTH_S), elapsed_s / self.read_s)
            self.smooth_a += (current_a - self.smooth_a) * share
        kept = math.exp(-elapsed_s / _PEAKS_S)
        self.peak_in_a = max(self.peak_in_a * kept, self.smooth_a)
        self.peak_out_a = max(self.peak_out_a * kept, -self.smooth_a)

    def add_gap(self, elapsed_s: float) -> None:
        self.unread_s += min(elapsed_s, _DAY_S)

    def _forget(self, elapsed_s: float) -> None:
        kept = math.exp(-elapsed_s / _DAY_S)
        self.read_s, self.unread_s = self.read_s * kept, self.unread_s * kept

    @property
    def usual_a(self) -> float:
        return math.sqrt(self.square_a2)

    @property
    def is_known(self) -> bool:
        return self.read_s > _DAY_S / 2

    @property
    def is_always_read(self) -> bool:
        """If so, a silence is an outage. If not, it is more likely a BMS that sleeps while parked."""
        return self.is_known and self.read_s > _ALWAYS_READ * (self.read_s + self.unread_s)
