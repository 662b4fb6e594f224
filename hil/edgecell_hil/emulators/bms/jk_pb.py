"""A JK PB, which gives its status, its settings and its identity."""

import struct
from typing import Any

from edgecell_hil.emulators.bms.jk import PASSWORD
from edgecell_hil.emulators.bms.meter import Meter
from edgecell_runtime.devices.bms.jk_pb_frames import FRAME_BYTES, HEADER, IDENTITY, SETTINGS, STATUS, sealed


class JkPb(Meter):
    kind, dead_band_a = "jk-pb", 0.4

    def answer(self, request: bytes) -> bytes | None:
        if len(request) < 11 or request[0] != self.address:
            return None
        for register, frame in ((0x1620, self.status), (0x161E, self.settings), (0x161C, self.identity)):
            write = struct.pack(">BBHH", self.address, 0x10, register, 1)
            if request.startswith(sealed(write + b"\x02\0\0")):
                return frame() + sealed(write)
        return None

    def status(self) -> bytes:
        cells_mv, tenths_c = self.cells_mv(), round(10 * self.temperature_c)
        return _frame(
            STATUS,
            (6, f"{len(cells_mv)}H", *cells_mv),
            (70, "I", 2 ** len(cells_mv) - 1),
            (144, "h", tenths_c + 15),
            (150, "I", round(1000 * self.voltage_v)),
            (158, "ihhI", round(1000 * self.current_a), tenths_c, tenths_c + 2, self.alarm_bits),
            (172, "B", self.balancing),
            (173, "BiI", round(100 * self.soc), round(1000 * self.remaining_ah), round(1000 * self.plant.capacity_ah)),
            (198, "??", *self.switches),
            (214, "B", 0b111),
        )

    def settings(self) -> bytes:
        return _frame(
            SETTINGS,
            (10, "I", self.trips_mv[0]),
            (18, "I", self.trips_mv[1]),
            (50, "I", round(1000 * self.max_charge_a)),
            (62, "I", round(1000 * self.max_discharge_a)),
            (118, "II", *self.switches),
            (270, "I", self.address),
        )

    def identity(self) -> bytes:
        texts = {6: b"JK_PB_EMULATED", 46: b"battery", 62: PASSWORD, 86: self.serial.encode(), 118: PASSWORD}
        return _frame(IDENTITY, *((offset, "16s", text) for offset, text in texts.items()))


def _frame(kind: int, *fields: tuple[Any, ...]) -> bytes:
    frame = bytearray((HEADER + bytes([kind])).ljust(FRAME_BYTES, b"\0"))
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", frame, offset, *values)
    frame[-1] = sum(frame) % 256
    return bytes(frame)
