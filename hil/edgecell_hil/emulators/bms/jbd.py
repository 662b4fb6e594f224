"""A JBD. After a minute without requests it sleeps, and misses the next."""

import struct

from edgecell_hil.emulators.bms.meter import Meter

_SLEEPS_AFTER_S = 60.0
_MOST_FINE_AH = 600.0  # a larger pack counts in 100 mA and 100 mAh


class Jbd(Meter):
    kind, dead_band_a = "jbd", 0.5
    _asked_s = 0.0

    def answer(self, request: bytes) -> bytes | None:
        if request[:2] != b"\xdd\xa5" or request[3:7] != b"\0" + _tail(request[2:4]):
            return None
        asleep, self._asked_s = self.time_s - self._asked_s > _SLEEPS_AFTER_S, self.time_s
        cells_mv = self.cells_mv()
        data = {3: self._status(len(cells_mv)), 4: struct.pack(f">{len(cells_mv)}H", *cells_mv)}.get(request[2])
        body = b"\x80\0" if data is None else bytes([0, len(data)]) + data
        return b"" if asleep else bytes([0xDD, request[2]]) + body + _tail(body)

    def _status(self, count: int) -> bytes:
        coarse = self.plant.capacity_ah > _MOST_FINE_AH
        scaled = (self.current_a, self.remaining_ah, self.plant.capacity_ah)
        current, remaining, nominal = (round(each * (10 if coarse else 100)) for each in scaled)
        tenths_k = round(10 * self.temperature_c) + 2731
        head = struct.pack(">HhHH4x", round(100 * self.voltage_v), current, remaining, nominal)
        head += struct.pack(">H2xH", self.balancing, self.alarm_bits)
        switches = self.switches[0] + 2 * self.switches[1]
        rest = struct.pack(">5B2H", 0x23, round(100 * self.soc), switches, count, 2, tenths_k, tenths_k + 2)
        return head + rest + struct.pack(">BHHHH", 0x80 * coarse, 0, nominal, remaining, 0)


def _tail(covered: bytes) -> bytes:
    return (-sum(covered) % 2**16).to_bytes(2, "big") + b"\x77"
