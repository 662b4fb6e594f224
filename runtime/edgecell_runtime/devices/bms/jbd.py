"""JBD, also sold as Xiaoxiang, Overkill Solar and LLT."""

import struct
from dataclasses import replace

from edgecell_runtime.devices.bms.alarms import AlarmBits
from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.line import Line, Pace, starts

PACE = Pace(baud=9600, timeout_s=1.0, quiet_s=0.02)
STATUS, CELLS = 3, 4
_REQUESTS = {STATUS: bytes.fromhex("DD A5 03 00 FF FD 77"), CELLS: bytes.fromhex("DD A5 04 00 FF FC 77")}
_STATUS = struct.Struct(">HhHHH2xIHxBBBB")
_FREEZING, _UNPLUGGED = 2731, 2431  # in 0.1 K
_PROTECTIONS = (
    *("cell overvoltage", "cell undervoltage", "pack overvoltage", "pack undervoltage"),
    *("too hot to charge", "too cold to charge", "too hot to discharge", "too cold to discharge"),
    *("charge overcurrent", "discharge overcurrent", "short circuit", "measuring chip faulty"),
)
ALARMS = AlarmBits(faults=dict(enumerate(_PROTECTIONS)), warnings={12: "switched off by its app"})


class Driver:
    def __init__(self, line: Line, config: BmsConfig) -> None:
        self._line, self.close = line, line.close

    def read(self) -> BmsReading:
        reading, count = self._line.ask((_REQUESTS[STATUS],), status_in)
        return replace(reading, cell_voltages_v=self._line.ask((_REQUESTS[CELLS],), lambda data: cells_in(data, count)))


def status_in(received: bytes) -> tuple[BmsReading, int] | None:
    """The reading without its cells, and their number."""
    data = _data_in(received, STATUS)
    if len(data) < _STATUS.size:
        return None
    pack, current, remaining, nominal, cycles, balancing, alarms, *rest = _STATUS.unpack_from(data)
    percent, switches, count, probes = rest
    end = _STATUS.size + 2 * probes
    if len(data) < end or not count or percent > 100:
        return None
    # Large packs count in 100 mA and 100 mAh, and firmware differs in where it says so.
    coarse = switches & 0x80 or (len(data) > end and data[end] & 0x80)
    per_a, tenths_k = 10 if coarse else 100, struct.unpack(f">{probes}H", data[_STATUS.size : end])
    reading = BmsReading(
        cell_voltages_v=(),
        voltage_v=pack / 100,
        current_a=current / per_a,
        temperatures_c=tuple((each - _FREEZING) / 10 for each in tenths_k if each not in (0, _UNPLUGGED)),
        soc=percent / 100,
        capacity_ah=nominal / per_a,
        remaining_ah=remaining / per_a,
        cycles=cycles,
        switches=(bool(switches & 1), bool(switches & 2)),
        balancing=bool(balancing),
    )
    return ALARMS.onto(reading, alarms), count


def cells_in(received: bytes, count: int) -> tuple[float, ...] | None:
    """The checksum leaves out the command, so the length must show that these are cells."""
    data = _data_in(received, CELLS)
    if len(data) < 2 * count or any(data[2 * count :]):
        return None
    return tuple(each / 1000 for each in struct.unpack_from(f">{count}H", data))


def _data_in(received: bytes, command: int) -> bytes:
    for at in starts(received[:-1], bytes([0xDD, command, 0])):
        end = at + 4 + received[at + 3]
        if received[end : end + 3] == (-sum(received[at + 2 : end]) % 2**16).to_bytes(2, "big") + b"\x77":
            return received[at + 4 : end]
    return b""
