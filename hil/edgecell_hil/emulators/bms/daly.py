"""A Daly that is above 30000 when it discharges, and pads its cells to 16 frames."""

import struct

from edgecell_hil.emulators.bms.meter import Meter
from edgecell_runtime.devices.bms.daly import (
    ALARMS,
    BALANCING,
    CELLS,
    COUNTS,
    FRAME_BYTES,
    PACK,
    PROBES,
    STATE,
    ZERO_CURRENT,
    sealed,
)

_LEFTOVER = 0x40  # in a spare byte


class Daly(Meter):
    kind, dead_band_a = "daly", 0.3
    hosts = b"\x40\x80"
    above = -1  # the direction in which the current is above 30000

    def answer(self, request: bytes) -> bytes | None:
        frame = request[:FRAME_BYTES]
        hosts = self.hosts if self.address == 1 else [0x3F + self.address]
        if len(frame) < FRAME_BYTES or frame[0] != 0xA5 or frame[1] not in hosts or frame != sealed(frame[:-1]):
            return None
        head = bytes([0xA5, self.address, frame[2], 8])
        return b"".join(sealed(head + data) for data in self._data().get(frame[2], ()))

    def _data(self) -> dict[int, list[bytes]]:
        cells_mv, tenths_a = self.cells_mv(), round(10 * self.current_a)
        slots, raw = cells_mv + [0] * 48, ZERO_CURRENT + self.above * tenths_a
        state = 1 if tenths_a > 0 else 2 if tenths_a < 0 else 0
        return {
            PACK: [struct.pack(">H2xHH", round(10 * self.voltage_v), raw, round(1000 * self.soc))],
            STATE: [struct.pack(">3BxI", state, *self.switches, round(1000 * self.remaining_ah))],
            COUNTS: [struct.pack(">2B5xB", len(cells_mv), 1, _LEFTOVER)],
            CELLS: [struct.pack(">B3HB", i + 1, *slots[3 * i : 3 * i + 3], _LEFTOVER) for i in range(16)],
            PROBES: [struct.pack(">2B6x", 1, round(self.temperature_c) + 40), struct.pack(">B7x", 2)],
            BALANCING: [struct.pack(">B6xB", self.balancing, _LEFTOVER)],
            ALARMS: [self.alarm_bits.to_bytes(8, "little")],
        }
