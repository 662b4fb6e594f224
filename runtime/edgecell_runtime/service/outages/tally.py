"""Follow a device's own count of the charge, and learn how it compares with the current."""

from dataclasses import dataclass

from edgecell_runtime.service.inputs.sample import Count

_STRETCH = 0.1  # of the capacity, over which the two are compared
_JUMP = 0.01  # likewise; a count that moves this much more than the current has been reset
_FIRST_WEIGHT, _KEPT = 2.0, 0.95  # in stretches
_RATIOS = (0.5, 2.0)  # beyond these it is no count of this battery's charge


@dataclass
class Tally:
    below_full_ah: float  # at the last sample
    moved_ah: float = 0.0  # by the count, over the present stretch
    flowed_ah: float = 0.0  # by the current
    ratio: float = 1.0  # of the first to the second, which a wrong capacity in the BMS sets off
    weight: float = _FIRST_WEIGHT

    @property
    def is_sound(self) -> bool:
        return _RATIOS[0] < self.ratio < _RATIOS[1]

    def follow(self, count: Count, flowed_ah: float | None, capacity_ah: float) -> None:
        """`flowed_ah` is since the last sample, or None after an outage."""
        moved_ah, self.below_full_ah = self.below_full_ah - count.below_full_ah, count.below_full_ah
        most_ah = _RATIOS[1] * (abs(flowed_ah or 0) + count.step_ah) + _JUMP * capacity_ah
        if flowed_ah is None or count.is_full or count.is_empty or abs(moved_ah) > most_ah:
            self.moved_ah = self.flowed_ah = 0.0
            return
        self.moved_ah, self.flowed_ah = self.moved_ah + moved_ah, self.flowed_ah + flowed_ah
        if abs(self.flowed_ah) >= _STRETCH * capacity_ah:
            self.weight = self.weight * _KEPT + 1
            self.ratio += (self.moved_ah / self.flowed_ah - self.ratio) / self.weight
            self.moved_ah = self.flowed_ah = 0.0
