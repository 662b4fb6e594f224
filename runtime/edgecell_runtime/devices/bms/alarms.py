"""A BMS's alarm bits, in words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from edgecell_runtime.devices.bms.base import BmsReading


@dataclass(frozen=True)
class AlarmBits:
    faults: Mapping[int, str]  # and tripped protections
    warnings: Mapping[int, str]

    def onto(self, reading: BmsReading, bits: int) -> BmsReading:
        """A bit that has no name is a warning, as nothing shows it to be a fault."""
        if not bits:
            return reading
        raised = [bit for bit in range(bits.bit_length()) if bits >> bit & 1]
        alarms = dict.fromkeys(self.faults[bit] for bit in raised if bit in self.faults)
        others = dict.fromkeys(self.warnings.get(bit, f"alarm bit {bit}") for bit in raised if bit not in self.faults)
        return replace(reading, alarms=tuple(alarms), warnings=tuple(each for each in others if each not in alarms))
