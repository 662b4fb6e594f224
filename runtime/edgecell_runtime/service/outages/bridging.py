"""Work out the charge that flowed in an outage, from a device's own count or from the recent use."""

from dataclasses import dataclass
from typing import NamedTuple

from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.service.inputs.sample import Count
from edgecell_runtime.service.outages.tally import Tally
from edgecell_runtime.service.outages.use import Use

_COUNT_ERROR = 0.06  # two sigmas, as a share of its change
_IDLE_C_RATE = 0.005
_MOST_C_RATE = 2.0  # a count that moves faster than this and than any recent use has been reset
_HEADROOM = 1.5  # how far a current may pass its recent peak


class Bridge(NamedTuple):
    charge_ah: float | None  # None leaves it a gap
    doubt_ah: float  # two sigmas


@dataclass(frozen=True)
class Outage:
    hours: float
    use: Use  # as it was before
    after_a: float
    capacity_ah: float
    room_ah: float  # from the estimate before it up to full
    dead_band_a: float

    def by_use(self) -> Bridge:
        """A short outage counts the current that flowed on both of its sides, and a long one nothing."""
        use, size_a = self.use, max(self.use.usual_a, abs(self.use.last_a))
        if self.hours * 3600 <= GAP_S:
            return Bridge(self._steady_ah, max(size_a, abs(self.after_a)) * self.hours - abs(self._steady_ah))
        in_use = use.is_always_read or abs(use.last_a) > self._idle_a
        return Bridge(None, 2 * size_a * self.hours * in_use)

    def by_count(self, tally: Tally, count: Count) -> Bridge:
        before_ah, after_ah = (max(each.below_full_ah, 0) / tally.ratio for each in (tally, count))
        moved_ah = before_ah - after_ah
        # A coarse count only bounds the charge, so a steady current says more where the two agree.
        charge_ah = self._steady_ah if abs(moved_ah - self._steady_ah) <= count.step_ah else moved_ah
        doubt_ah = count.step_ah + _COUNT_ERROR * abs(moved_ah) + self.dead_band_a * self.hours
        if count.is_empty:  # it may have stopped there, or been reset
            least = self.by_use()
            return Bridge(min(max(moved_ah, -self._out_a * self.hours), self._steady_ah), doubt_ah + least.doubt_ah)
        if self._hours_through_full(min(before_ah, self.room_ah), after_ah) <= self.hours:
            charge_ah = self._through_full_ah(before_ah, after_ah, count.is_full)
            return Bridge(charge_ah, doubt_ah + abs(self.room_ah - before_ah))
        fastest_a = self._in_a if moved_ah > 0 else self._out_a
        if abs(moved_ah) - count.step_ah > max(fastest_a, _MOST_C_RATE * self.capacity_ah) * self.hours:
            return self.by_use()
        # A BMS that has lost its power guesses its count again, so a move beyond the recent use is in doubt.
        return Bridge(charge_ah, doubt_ah + max(abs(charge_ah) - fastest_a * self.hours, 0))

    def _through_full_ah(self, before_ah: float, after_ah: float, is_full: bool) -> float:
        """A count that has drifted low jumps at a full charge, and one that has drifted high stops before it."""
        moved_ah, from_full_ah = before_ah - after_ah, self.room_ah - after_ah
        charging, was_charging = (each > self._idle_a for each in (self.after_a, self.use.last_a))
        if moved_ah > self.room_ah or (is_full and not charging):
            return from_full_ah
        if not (is_full or (was_charging and not charging)):
            return moved_ah
        out_hours = after_ah / max(-self.after_a, self.use.usual_a, self._idle_a)
        in_a = (max(self.use.smooth_a, 0) + max(self.after_a, 0)) / 2 if charging else self.use.smooth_a
        went_in_ah = in_a * (self.hours - out_hours)
        return from_full_ah if went_in_ah >= self.room_ah else max(moved_ah, went_in_ah - after_ah)

    def _hours_through_full(self, up_ah: float, down_ah: float) -> float:
        return up_ah / self._in_a + down_ah / self._out_a

    @property
    def _steady_ah(self) -> float:
        ends_a = (self.use.last_a, self.after_a)
        return min(max(min(ends_a), 0), max(ends_a)) * self.hours

    @property
    def _idle_a(self) -> float:
        return _IDLE_C_RATE * self.capacity_ah

    @property
    def _in_a(self) -> float:
        return _HEADROOM * max(self.use.peak_in_a, self.use.last_a, self.after_a, self.use.usual_a, self._idle_a)

    @property
    def _out_a(self) -> float:
        return _HEADROOM * max(self.use.peak_out_a, -self.use.last_a, -self.after_a, self.use.usual_a, self._idle_a)
