"""Correct each pack's current by one shunt that carries the whole bank's."""

import math
from collections.abc import Sequence
from dataclasses import replace

from edgecell_runtime.devices.bms.base import DEAD_BANDS_A
from edgecell_runtime.service.inputs.sample import Sample

_SMOOTH_S = 30.0  # the packs are read one after another, so a step of the load shows in their sum late


class Sharing:
    """What the shunt reads beyond the packs' sum is shared among them by capacity."""

    def __init__(self, capacities_ah: Sequence[float]) -> None:
        self._capacities_ah = capacities_ah
        self._own_a = [math.nan] * len(capacities_ah)  # NaN for a pack that is not read
        self._connected = [True] * len(capacities_ah)
        self._missed_a, self._time_s = 0.0, -math.inf

    def lose(self, pack: int) -> None:
        """It may still carry a current, unless it was switched off."""
        self._own_a[pack] = math.nan if self._connected[pack] else 0.0

    def applied(self, pack: int, sample: Sample, shunt_a: float | None, read_s: float) -> Sample:
        self._own_a[pack], self._connected[pack] = sample.current_a, not sample.is_switched_off
        missed_a = math.nan if shunt_a is None else shunt_a - sum(self._own_a)
        if not math.isfinite(missed_a):
            self._missed_a, self._time_s = 0.0, read_s
            return sample
        self._missed_a -= (missed_a - self._missed_a) * math.expm1(-max(read_s - self._time_s, 0) / _SMOOTH_S)
        self._time_s = read_s
        if not self._connected[pack]:
            return sample
        share = self._capacities_ah[pack] / sum(
            ah for ah, on in zip(self._capacities_ah, self._connected, strict=True) if on
        )
        current_a = sample.current_a + share * self._missed_a
        return replace(sample, current_a=current_a, dead_band_a=share * DEAD_BANDS_A["vedirect"])
