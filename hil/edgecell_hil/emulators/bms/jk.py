"""One of JK's older boards."""

import struct

from edgecell_hil.emulators.bms.meter import Meter
from edgecell_runtime.devices.bms.jk import SIZES

PASSWORD = b"sesame2468"
_TAGS = [tag for tag in range(0x80, 0xBB) if tag not in (0x88, 0x8D)] + [0xC0]
_REQUEST_BYTES = 21
_READS = (b"\x06\x03\0\0", b"\x03\x03\0\0")  # read all, or read field 0, which is all too


class Jk(Meter):
    kind, dead_band_a, most_cells = "jk", 0.4, 24

    def answer(self, request: bytes) -> bytes | None:
        frame = request[:_REQUEST_BYTES]
        if frame[:4] != b"\x4e\x57\0\x13" or frame != _sealed(frame[:16]) or frame[8:12] not in _READS:
            return None
        cells = b"".join(struct.pack(">BH", *each) for each in enumerate(self.cells_mv(), 1))
        values = self._values(len(cells) // 3)
        fields = b"".join(bytes([tag]) + _field(values.get(tag, 0), SIZES.get(tag, 2)) for tag in _TAGS)
        body = bytes([0, 0, 0, 0, frame[8], 0, 1, 0x79, len(cells)]) + cells + fields + bytes(4)
        return _sealed(b"\x4e\x57" + struct.pack(">H", len(body) + 7) + body)

    def _values(self, count: int) -> dict[int, int | bytes]:
        celsius, centiamperes = round(self.temperature_c), round(100 * self.current_a)
        return {
            **dict.fromkeys((0x80, 0x81, 0x82), celsius if celsius >= 0 else 100 - celsius),
            0x83: round(100 * self.voltage_v),
            0x84: 0x8000 + centiamperes if centiamperes > 0 else -centiamperes,
            0x85: round(100 * self.soc),
            0x86: 2,
            0x8A: count,
            0x8B: self.alarm_bits,
            0x8C: self.switches[0] + 2 * self.switches[1] + 4 * self.balancing,
            0x90: self.trips_mv[1],
            0x93: self.trips_mv[0],
            0x97: round(self.max_discharge_a),
            0x99: round(self.max_charge_a),
            0xA9: count,
            0xAA: round(self.plant.capacity_ah),
            0xB2: PASSWORD,
            0xB4: b"emulated",
            0xB5: b"2601",
            0xB7: b"11.XW_EMULATED_",
            0xBA: b"edgecell's emulated BMS ",
            0xC0: 1,
        }


def _field(value: int | bytes, size: int) -> bytes:
    return value if isinstance(value, bytes) else value.to_bytes(size, "big")


def _sealed(frame: bytes) -> bytes:
    return frame + b"\x68" + struct.pack(">I", (sum(frame) + 0x68) % 2**16)
