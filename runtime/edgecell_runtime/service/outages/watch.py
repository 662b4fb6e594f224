"""Step an estimator over the time between samples, and bridge it where it is an outage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.estimator import Estimator
from edgecell_runtime.cell.filter.inputs import MOST_DOUBT
from edgecell_runtime.cell.gaps import GAP_S, Pace
from edgecell_runtime.cell.resizing import capacity_of
from edgecell_runtime.model import Model
from edgecell_runtime.service.inputs.sample import Count, Sample
from edgecell_runtime.service.outages.bridging import Bridge, Outage
from edgecell_runtime.service.outages.tally import Tally
from edgecell_runtime.service.outages.use import Use

UNKNOWN_GAP_S = 7 * 86400.0  # long enough for the estimators to doubt all that a gap can make them
_UNKNOWN_COUNTED_S = 6 * 3600.0  # a count's change over an unknown time is spread over this
_LEAST_OUTAGE_S = 30.0
_LOOKS_FULL = 0.96  # the middle of the SOCs that a voltage allows
_SOC_STEP = 0.01


@dataclass
class Memory:
    """What outlasts a restart."""

    usual_s: float = 0.0  # between samples
    use: Use = field(default_factory=Use)
    tallies: dict[str, Tally] = field(default_factory=dict)  # by the device that counts


class Watch:
    def __init__(self, memory: Memory, model: Model, takes_current: bool = True) -> None:
        self._use, self._tallies, self._model, self._capacity_ah = memory.use, memory.tallies, model, capacity_of(model)
        self._counted = set(memory.tallies)  # the devices that gave a count with the last sample
        self._pace, self._takes_current = Pace(), takes_current
        self.flowed_ah, self.read_s = 0.0, 0.0  # of the last step: the charge counted, and the time that was no outage
        for _ in range(3 * (memory.usual_s > 0)):  # a majority, so that one long interval does not become the usual
            self._pace.add(memory.usual_s)

    def to_save(self) -> Memory:
        return Memory(self._pace.usual_s, self._use, {name: self._tallies[name] for name in sorted(self._counted)})

    @property
    def longest_s(self) -> float:
        """A longer silence is an outage. It is infinite until the samples have a pace."""
        return max(_LEAST_OUTAGE_S, self._pace.longest_s) if self._pace.usual_s else math.inf

    def step(
        self, estimator: Estimator, sample: Sample, elapsed_s: float, lost: bool, room: Callable[[], float]
    ) -> Estimate:
        """`room` gives the share of the capacity up to full."""
        counts, current_a = self._counts(sample), sample.current_a if math.isfinite(sample.current_a) else 0.0
        is_outage = elapsed_s > max(_LEAST_OUTAGE_S, self._pace.longest_s * (not lost)) and not sample.is_mean
        if 0 < elapsed_s < math.inf and not lost:
            self._pace.add(elapsed_s)
        if is_outage and self._takes_current:
            estimate = self._bridged(estimator, sample, current_a, counts, elapsed_s, room())
            self._use.add_gap(elapsed_s * (elapsed_s > GAP_S))
        else:
            elapsed_s = min(elapsed_s, UNKNOWN_GAP_S)
            if sample.current_a == 0:
                estimator.doubt(sample.dead_band_a * elapsed_s / 3600)
            estimate = estimator.step(
                sample.voltage_v, sample.current_a, sample.temperature_c, elapsed_s, averaged=True
            )
            if is_sound := abs(current_a) <= 50 * self._capacity_ah:
                self._use.add(current_a, elapsed_s)
            current_a *= is_sound
            self.flowed_ah, self.read_s = current_a * elapsed_s / 3600, elapsed_s * (not is_outage)
        self._use.last_a = current_a
        for name, count in counts.items():
            flowed_ah = None if is_outage or name not in self._counted else current_a * elapsed_s / 3600
            self._tallies.setdefault(name, Tally(count.below_full_ah)).follow(count, flowed_ah, self._capacity_ah)
        self._counted = set(counts)
        return estimate

    def _bridged(
        self,
        estimator: Estimator,
        sample: Sample,
        current_a: float,
        counts: dict[str, Count],
        elapsed_s: float,
        room: float,
    ) -> Estimate:
        afresh = Estimator(self._model, len(sample.voltage_v)).step(
            sample.voltage_v, current_a, sample.temperature_c, 0
        )
        looks_full = bool(afresh.soc.max() > _LOOKS_FULL)

        def outage_of(seconds: float) -> Outage:
            ah = self._capacity_ah
            return Outage(seconds / 3600, self._use, current_a, ah, room * ah, sample.dead_band_a, looks_full)

        bridge, span_s = Bridge(None, 0), elapsed_s if elapsed_s < math.inf else _UNKNOWN_COUNTED_S
        if name := next((each for each in counts if each in self._counted and self._tallies[each].is_sound), None):
            bridge = outage_of(span_s).by_count(self._tallies[name], counts[name])
        if bridge.charge_ah is None:
            bridge = outage_of(span_s := min(elapsed_s, UNKNOWN_GAP_S)).by_use()
        self.flowed_ah, self.read_s = bridge.charge_ah or 0.0, 0.0
        doubt_ah = min(bridge.doubt_ah, self._capacity_ah)
        estimator.doubt(doubt_ah)
        # A step takes only so much doubt, and the first report after the outage must show all of it.
        for _ in range(math.ceil(doubt_ah / self._capacity_ah / 2 / MOST_DOUBT) - 1):
            estimator.step(np.full(len(sample.voltage_v), np.nan), 0, sample.temperature_c, 0)
        return estimator.step(
            sample.voltage_v, sample.current_a, sample.temperature_c, span_s, charge_ah=bridge.charge_ah
        )

    def _counts(self, sample: Sample) -> dict[str, Count]:
        """The best first."""
        counts, capacity_ah = {"shunt": sample.shunt_count, "bms": sample.count}, self._capacity_ah
        if sample.count is None and 0 <= sample.bms_soc <= 1:
            counts["soc"] = Count((1 - sample.bms_soc) * capacity_ah, _SOC_STEP * capacity_ah, capacity_ah)
        return {name: count for name, count in counts.items() if count}
