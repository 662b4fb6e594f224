"""JK's older boards, on their UART or "GPS" port."""

import struct

from edgecell_runtime.devices.bms.alarms import AlarmBits
from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.line import Line, Pace, starts

PACE = Pace(baud=115200, timeout_s=5.0, quiet_s=0.1, tries=3)
_READ_ALL = bytes.fromhex("4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29")
_CELLS, _MOSFET, _PROBES, _PACK, _CURRENT, _SOC, _CYCLES = 0x79, 0x80, (0x81, 0x82), 0x83, 0x84, 0x85, 0x87
_COUNT, _SWITCHES, _MAX_CELL, _MIN_CELL, _CAPACITY, _VERSION = 0x8A, 0x8C, 0x90, 0x93, 0xAA, 0xC0
_ALARM_BITS, _MAX_DISCHARGE, _MAX_CHARGE = 0x8B, 0x97, 0x99
# A field does not say how long it is. Those not named here have two bytes.
SIZES = {
    **dict.fromkeys(bytes.fromhex("85 86 9D A9 AB AC AE AF B1 B3 B8 C0"), 1),
    **dict.fromkeys(bytes.fromhex("89 AA B5 B6 B9"), 4),
    **{0xB2: 10, 0xB4: 8, 0xB7: 15, 0xBA: 24},
}
_HEAD, _TAIL = 11, 9
_NO_PROBE = 140  # and above: its scale ends at -40 °C
_ALARMS = AlarmBits(
    faults={
        1: "MOSFETs too hot",
        3: "pack undervoltage",
        4: "too hot",
        5: "charge overcurrent",
        6: "discharge overcurrent",
        8: "box too hot",
        9: "too cold",
        10: "cell overvoltage",
        11: "cell undervoltage",
    },
    warnings={0: "SOC low", 2: "voltage high in charge", 7: "cells far apart"},  # 2 is common near full
)


class Driver:
    def __init__(self, line: Line, config: BmsConfig) -> None:
        self._line, self.close = line, line.close

    def read(self) -> BmsReading:
        return self._line.ask((_READ_ALL,), reading_in)


def reading_in(received: bytes) -> BmsReading | None:
    for at in starts(received, b"\x4e\x57"):
        size = 2 + int.from_bytes(received[at + 2 : at + 4], "big")
        frame = received[at : at + size]
        sound = len(frame) == size and frame[-5:] == b"\x68\0\0" + (sum(frame[:-4]) % 2**16).to_bytes(2, "big")
        if sound and (reading := _decoded(frame[_HEAD:-_TAIL])):
            return reading
    return None


def _decoded(data: bytes) -> BmsReading | None:
    """None for an echo of the request, which is a sound frame too."""
    if len(data) < 2 or data[0] != _CELLS or data[1] % 3:
        return None
    at, numbers = 2 + data[1], {}
    slots = data[2:at]
    while at < len(data) and _VERSION not in numbers:
        tag, size = data[at], SIZES.get(data[at], 2)
        if size <= 4:  # the longer ones are text, and the password among them
            numbers[tag] = int.from_bytes(data[at + 1 : at + 1 + size], "big")
        at += 1 + size
    if at > len(data) or not {_PACK, _CURRENT, _SOC} <= numbers.keys():
        return None
    raw, switches = numbers[_CURRENT], numbers.get(_SWITCHES)
    centiamperes = 10000 - raw if numbers.get(_VERSION) != 1 else raw - 0x8000 if raw & 0x8000 else -raw
    cells_mv = [mv for _, mv in sorted(struct.iter_unpack(">BH", slots))][: numbers.get(_COUNT) or None]
    mosfet_c, *probes_c = (_celsius(numbers.get(tag, _NO_PROBE)) for tag in (_MOSFET, *_PROBES))
    reading = BmsReading(
        cell_voltages_v=tuple(mv / 1000 for mv in cells_mv),
        voltage_v=numbers[_PACK] / 100,
        current_a=centiamperes / 100,
        temperatures_c=tuple(each for each in probes_c if each is not None),
        soc=numbers[_SOC] / 100,
        capacity_ah=numbers.get(_CAPACITY),
        cycles=numbers.get(_CYCLES),
        mosfet_c=mosfet_c,
        switches=None if switches is None else (bool(switches & 1), bool(switches & 2)),
        max_cell_voltage_v=numbers[_MAX_CELL] / 1000 if _MAX_CELL in numbers else None,
        min_cell_voltage_v=numbers[_MIN_CELL] / 1000 if _MIN_CELL in numbers else None,
        max_charge_a=numbers.get(_MAX_CHARGE) or None,
        max_discharge_a=numbers.get(_MAX_DISCHARGE) or None,
        balancing=None if switches is None else bool(switches & 4),
    )
    return _ALARMS.onto(reading, numbers.get(_ALARM_BITS, 0))


def _celsius(raw: int) -> float | None:
    """Boards differ on whether -1 °C is 100 or 101, so both are."""
    return None if raw >= _NO_PROBE else float(raw if raw < 100 else min(100 - raw, -1))
