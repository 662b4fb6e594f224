"""Victron's SmartShunt and BMV, which send VE.Direct text unasked. Nothing is sent to them."""

import re
import time
from dataclasses import replace

from edgecell_runtime.devices.bms.alarms import AlarmBits
from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.line import Line, Pace, Unanswered

PACE = Pace(baud=19200, timeout_s=1.5, tries=3)
_END = b"\r\nChecksum\t"
_LONGEST_BLOCK = 1024
_LEAST_DEPTH = 0.1  # nearer full, the charge used says too little of the capacity
_ALARMS = AlarmBits(
    faults={0: "pack undervoltage", 1: "pack overvoltage", 5: "too cold", 6: "too hot", 7: "midpoint off centre"},
    warnings={2: "SOC low", 3: "second battery low", 4: "second battery high"},
)


class Driver:
    def __init__(self, line: Line, config: BmsConfig) -> None:
        self._line, self.close, self._blocks = line, line.close, Blocks()

    def read(self) -> BmsReading:
        deadline_s = time.monotonic() + self._line.pace.tries * self._line.pace.timeout_s
        while not (readings := self.arrived()):
            if time.monotonic() > deadline_s:
                raise unheard(self._line)
        return readings[-1]

    def arrived(self) -> list[BmsReading]:
        """Those since the last call, without waiting for more."""
        blocks = self._blocks.feed(self._line.read())
        for fields in blocks:
            if "PPV" in fields or ("CS" in fields and not fields.keys() & {"CE", "SOC"}):
                charger = "solar charger" if "PPV" in fields else "charger"
                raise self._line.error(f"is a {charger}, whose current is not the battery's; use a shunt")
        return [reading for fields in blocks if (reading := reading_of(fields))]


def unheard(line: Line) -> Unanswered:
    return line.error("sends no voltage and current; check its cable, and that it is a shunt")


class Blocks:
    """The fields of each block whose checksum holds."""

    def __init__(self) -> None:
        self._block, self._in_hex = bytearray(), False

    def feed(self, data: bytes) -> list[dict[str, str]]:
        found = []
        for byte in data:
            if self._block.endswith(_END):  # the checksum can be any byte, a colon too
                found += self._closed(byte)
            elif self._in_hex or byte == ord(":"):  # a HEX message may come anywhere, and is no part of the sum
                self._in_hex = byte != ord("\n")
            else:
                self._block.append(byte)
                del self._block[:-_LONGEST_BLOCK]
        return found

    def _closed(self, checksum: int) -> list[dict[str, str]]:
        block, self._block = bytes(self._block[self._block.find(b"\r\n") :]), bytearray()
        pairs = [line.partition("\t")[::2] for line in block.decode("latin-1").split("\r\n")[1:-1]]
        sound = (sum(block) + checksum) % 256 == 0 and len(dict(pairs)) == len(pairs)
        return [dict(pairs)] if sound else []


def reading_of(fields: dict[str, str]) -> BmsReading | None:
    """None for a block of history."""
    numbers = {label: int(value) for label, value in fields.items() if re.fullmatch("-?[0-9]{1,10}", value)}
    if not {"V", "I"} <= numbers.keys():
        return None
    voltage_v, current_a = numbers["V"] / 1000, numbers["I"] / 1000
    power_w = voltage_v * current_a
    if abs(numbers.get("P", power_w) - power_w) > 2 + 0.05 * abs(power_w):  # a second check, as the sum has eight bits
        return None
    soc = numbers["SOC"] / 1000 if 0 <= numbers.get("SOC", -1) <= 1000 else None
    deep = soc is not None and soc <= 1 - _LEAST_DEPTH and numbers.get("CE", 0) < 0
    reading = BmsReading(
        cell_voltages_v=(),
        voltage_v=voltage_v,
        current_a=current_a,
        temperatures_c=(float(numbers["T"]),) if "T" in numbers else (),
        soc=soc,
        capacity_ah=float(f"{numbers['CE'] / (numbers['SOC'] - 1000):.3g}") if deep else None,
        used_ah=max(-numbers["CE"], 0) / 1000 if "CE" in numbers else None,
    )
    if fields.get("Alarm", "").upper() == "ON" and not numbers.get("AR"):
        return replace(reading, alarms=("alarm without a reason",))
    return _ALARMS.onto(reading, max(numbers.get("AR", 0), 0))
