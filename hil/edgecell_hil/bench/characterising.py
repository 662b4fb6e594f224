"""The steps and limits of `characterise`, for a cell of any size."""

from dataclasses import dataclass

from edgecell_hil.bench.steps import Step
from edgecell_hil.plants.lithium import CHEMISTRIES, ChemistryName
from edgecell_runtime.devices.base import CyclerConfig, Limits
from edgecell_runtime.errors import InputError

# The least and the most current that is asked of each cycler. A Keithley's model is not known beforehand.
_CURRENTS_A = {"keithley2400": (0.002, 1.0), "batlab": (0.06, 3.8)}
# Full, empty, and the sample time near full, where LFP rises steeply.
_CELLS = {"nmc": (4.2, 2.8, None), "lfp": (3.6, 2.6, 2.0)}
_MARGIN_V = 0.05  # from full to the limit
_LONGEST_H, _FASTEST_SLOW_C_RATE = 100, 0.125


@dataclass(frozen=True, kw_only=True)
class Characterise:
    chemistry: ChemistryName = "nmc"
    capacity_ah: float = 3.0

    def __post_init__(self) -> None:
        if self.chemistry not in CHEMISTRIES:
            raise InputError(f"characterise knows nmc (also for NCA and LCO) and lfp, not {self.chemistry!r}")

    def plan(self, cycler: CyclerConfig) -> tuple[tuple[Step, ...], Limits]:
        """A charge, a cycle at C/20, pulses at C/3 down to empty, and a charge to about half."""
        (least_a, most_a), capacity_ah = _CURRENTS_A[cycler.device], self.capacity_ah
        sizes_ah = least_a / _FASTEST_SLOW_C_RATE, most_a * _LONGEST_H
        if not sizes_ah[0] <= capacity_ah <= sizes_ah[1]:
            raise InputError(
                f"a {cycler.device} characterises {sizes_ah[0]:g} to {sizes_ah[1]:g} Ah, not {capacity_ah:g}"
            )
        fast_a, slow_a, end_a = (min(max(round(capacity_ah / each, 4), least_a), most_a) for each in (3, 20, 60))
        full_v, empty_v, near_full_s = _CELLS[self.chemistry]

        def charge(current_a: float) -> Step:
            sample_s = near_full_s if current_a > slow_a else near_full_s and 5 * near_full_s
            until_a = min(end_a, max(current_a / 3, least_a))
            return Step(kind="cccv", current_a=current_a, voltage_v=full_v, until_current_a=until_a, sample_s=sample_s)

        def rest(duration_s: float) -> Step:
            return Step(kind="rest", duration_s=duration_s)

        pulses = (
            Step(kind="current", current_a=-fast_a, duration_s=round(1000 * capacity_ah / 3 / fast_a)),
            rest(1200),
            Step(kind="current", current_a=0.8 * fast_a, duration_s=20, sample_s=5),
            rest(120),
        )
        steps = (
            *(charge(fast_a), rest(3600)),
            *(Step(kind="current", current_a=-slow_a, until_voltage_v=empty_v), rest(1800)),
            *(charge(slow_a), rest(3600)),
            *(Step(kind="repeat", times=20, until_voltage_v=empty_v + 0.1, steps=pulses), rest(1200)),
            Step(kind="current", current_a=fast_a, until_charge_ah=capacity_ah / 2, until_voltage_v=full_v - 0.1),
        )
        limit_a = 1.05 * fast_a if cycler.device == "keithley2400" else 1.15 * fast_a + 0.02  # room for its trim
        return steps, Limits(round(empty_v - 0.1, 3), full_v + _MARGIN_V, round(limit_a, 5), 45.0)
