"""Work out the charge that flowed in an outage, from a device's own count or from the recent use."""

from dataclasses import dataclass
from typing import NamedTuple

from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.service.inputs.sample import Count
from edgecell_runtime.service.outages.tally import Tally
from edgecell_runtime.service.outages.use import Use

_COUNT_ERROR = 0.06  # two sigmas, as a share of its change
_IDLE_C_RATE = 0.005
_UNSEEN_C_RATE = 0.05  # the least use that is allowed for, until the real one is known
_MOST_C_RATE = 2.0  # a count that moves faster than this and than any recent use has been reset
_NEAR_TOP = 0.04
_UNLIKELY = 0.25  # of the doubt, where the count could have reached its top but the currents speak against that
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
    looks_full: bool  # by the voltage after it

    def by_use(self) -> Bridge:
        """A short outage counts the current that flowed on both of its sides, and a long one nothing."""
        use, size_a = self.use, max(self.use.usual_a, abs(self.use.last_a))
        if self.hours * 3600 <= GAP_S:
            return Bridge(self._steady_ah, max(size_a, abs(self.after_a)) * self.hours - abs(self._steady_ah))
        in_use = use.is_always_read or abs(use.last_a) > self._idle_a
        size_a = max(size_a, _UNSEEN_C_RATE * self.capacity_ah * (not use.is_known))
        return Bridge(None, 2 * size_a * self.hours * in_use)

    def by_count(self, tally: Tally, count: Count) -> Bridge:
        before_ah, after_ah = (max(each.below_full_ah, 0) / tally.ratio for each in (tally, count))
        moved_ah = before_ah - after_ah
        # A coarse count only bounds the charge, so a steady current says more where the two agree.
        charge_ah = self._steady_ah if abs(moved_ah - self._steady_ah) <= count.step_ah else moved_ah
        doubt_ah = count.step_ah + _COUNT_ERROR * abs(moved_ah) + self.dead_band_a * self.hours
        if count.is_empty:  # it may have stopped there, or been reset
            least = self.by_use()
            return Bridge(
                min(max(moved_ah, -_HEADROOM * self._out_a * self.hours), self._steady_ah), doubt_ah + least.doubt_ah
            )
        if through := self._through_full(before_ah, after_ah, count.step_ah):
            return Bridge(through[0], doubt_ah + through[1])
        fastest_a = _HEADROOM * (self._in_a if moved_ah > 0 else self._out_a)
        if abs(moved_ah) - count.step_ah > max(fastest_a, _MOST_C_RATE * self.capacity_ah) * self.hours:
            return self.by_use()
        # A BMS that has lost its power guesses its count again, so a move beyond the recent use is in doubt.
        return Bridge(charge_ah, doubt_ah + max(abs(charge_ah) - fastest_a * self.hours, 0))

    def _through_full(self, before_ah: float, after_ah: float, step_ah: float) -> tuple[float, float] | None:
        """The charge and its doubt, if the count may have been at its top meanwhile.

        A count that has drifted low jumps there at a full charge, and one that has drifted high waits there for it.
        """
        moved_ah, from_full_ah, after_a = before_ah - after_ah, self.room_ah - after_ah, self.after_a
        if self.looks_full and after_ah < _NEAR_TOP * self.capacity_ah:
            return from_full_ah, after_ah
        if moved_ah > self.room_ah:
            return from_full_ah, min(moved_ah - from_full_ah, after_ah)
        at_top, hours = after_ah < 1.5 * step_ah, self.hours - after_ah / self._out_a
        most_in_ah = min(self._in_a * hours, self.room_ah)
        if most_in_ah < min(before_ah, self.room_ah) or (after_a > self._idle_a and not at_top):
            return None
        # The current is taken to have run straight from what it was to what it is, while the battery charged.
        likely_in_ah = (max(self.use.smooth_a, 0) + max(after_a, 0)) / 2 * hours
        if before_ah > self.room_ah:
            return from_full_ah if at_top or likely_in_ah >= self.room_ah else moved_ah, moved_ah - from_full_ah
        in_ah = min(max(likely_in_ah, before_ah), self.room_ah)
        return in_ah - after_ah, (most_in_ah - before_ah) * (1 if at_top or likely_in_ah > before_ah / 2 else _UNLIKELY)

    @property
    def _steady_ah(self) -> float:
        ends_a = (self.use.last_a, self.after_a)
        return min(max(min(ends_a), 0), max(ends_a)) * self.hours

    @property
    def _idle_a(self) -> float:
        return _IDLE_C_RATE * self.capacity_ah

    @property
    def _in_a(self) -> float:
        return max(self.use.peak_in_a, self.use.last_a, self.after_a, self.use.usual_a, self._idle_a)

    @property
    def _out_a(self) -> float:
        return max(self.use.peak_out_a, -self.use.last_a, -self.after_a, self.use.usual_a, self._idle_a)
