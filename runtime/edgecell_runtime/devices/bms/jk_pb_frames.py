"""What passes on a JK-PB's bus: Modbus requests, and frames of 300 bytes that an acknowledgement follows."""

import re
import struct
from dataclasses import dataclass, field, replace
from functools import lru_cache

from edgecell_runtime.devices.bms.alarms import AlarmBits
from edgecell_runtime.devices.bms.base import BmsReading, adds_up

HEADER, FRAME_BYTES = bytes.fromhex("55 AA EB 90"), 300
SETTINGS, STATUS, IDENTITY = 1, 2, 3  # the byte after the header
# A Modbus write of 0 to one of these only asks for a frame. Their neighbours change settings.
_REGISTERS = {SETTINGS: 0x161E, STATUS: 0x1620, IDENTITY: 0x161C}
_START = re.compile(re.escape(HEADER) + rb"|[\x00-\x0f]\x10\x16.\x00\x01\x02", re.DOTALL)
_REQUEST_BYTES, _ACKNOWLEDGEMENT_BYTES = 11, 8
_STATUS = struct.Struct("<6x32HI70xh4xI4xihhI2x?BiII12x??14xB41xhh")
_SETTINGS = struct.Struct("<10xI4xI28xI8xI")
_SERIAL = slice(86, 102)  # passwords lie before and after it
_NO_PROBE = -2000
_FURTHER_PROBES = (4, 5)  # their bits among the probes that are present
ALARMS = AlarmBits(
    faults={
        1: "MOSFETs too hot",
        2: "wrong number of cells",
        3: "current sensor faulty",
        4: "cell overvoltage",
        5: "pack overvoltage",
        6: "charge overcurrent",
        7: "short circuit",
        8: "too hot to charge",
        9: "too cold to charge",
        10: "internal link lost",
        11: "cell undervoltage",
        12: "pack undervoltage",
        **dict.fromkeys((13, 25, 26), "discharge overcurrent"),
        **dict.fromkeys((14, 24), "short circuit"),
        15: "too hot to discharge",
        16: "charge MOSFET faulty",
        17: "discharge MOSFET faulty",
        20: "discharge failed to start",
        21: "too hot",
        22: "probe faulty",
        23: "parallel module faulty",
        27: "too cold to discharge",
        28: "locked remotely",
    },
    warnings={0: "sense wire's resistance high", 18: "GPS lost", 19: "password due for a change"},
)


@dataclass(frozen=True)
class Frame:
    sender: int | None  # None where no acknowledgement follows
    data: bytes = field(repr=False)

    @property
    def kind(self) -> int:
        return self.data[len(HEADER)]


@dataclass(frozen=True)
class Settings:
    min_cell_voltage_v: float
    max_cell_voltage_v: float
    max_charge_a: float
    max_discharge_a: float


class Traffic:
    """Each sound frame and request, however the bytes are split."""

    def __init__(self) -> None:
        self._unread = b""

    def feed(self, data: bytes, *, ended: bool = False) -> list[Frame | bytes]:
        """A frame is held back for its acknowledgement, until a silence has `ended` the wait."""
        unread, at = self._unread + data, 0
        found: list[Frame | bytes] = []
        while start := _START.search(unread, at):
            at, is_frame = start.start(), start[0] == HEADER
            size = FRAME_BYTES if is_frame else _REQUEST_BYTES
            whole, after = unread[at : at + size], unread[at + size : at + size + _ACKNOWLEDGEMENT_BYTES + 1]
            if len(whole) < size:
                break
            if not is_frame and whole == sealed(whole[:-2]):
                found.append(whole)
            elif is_frame and sum(whole[:-1]) % 256 == whole[-1] and whole[len(HEADER)] in _REGISTERS:
                sender = _sender(after, whole[len(HEADER)])
                if sender is None and len(after) <= _ACKNOWLEDGEMENT_BYTES and not ended:
                    break
                found.append(Frame(sender, whole))
            else:
                size = 1
            at += size
        else:
            at = max(at, len(unread) - _REQUEST_BYTES)
        self._unread = unread[at:]
        return found

    def forget(self) -> None:
        """Before a request, so that the rest of a damaged frame cannot hide the reply."""
        self._unread = b""


@lru_cache(maxsize=256)
def sealed(message: bytes) -> bytes:
    """With Modbus's CRC."""
    crc = 0xFFFF
    for byte in message:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return message + crc.to_bytes(2, "little")


def request_for(address: int, kind: int) -> bytes:
    return sealed(_write_of(address, kind) + b"\x02\0\0")


def _write_of(address: int, kind: int) -> bytes:
    return struct.pack(">BBHH", address, 0x10, _REGISTERS[kind], 1)


def _sender(after: bytes, kind: int) -> int | None:
    """An adapter may add a zero, which only the CRC tells from the master's address."""
    for rest in (after, after.removeprefix(b"\0")):
        if rest and rest.startswith(sealed(_write_of(rest[0], kind))):
            return rest[0]
    return None


def reading_of(frame: Frame) -> BmsReading | None:
    """None for the layout of firmware before 11, which has the same header and checksum."""
    values = _STATUS.unpack_from(frame.data)
    present, mosfet, pack_mv, current_ma, first, second, alarms, balancing, percent = values[32:41]
    left_mah, full_mah, cycles, charge_on, discharge_on, probes_present, *further = values[41:]
    cells_v = tuple(mv / 1000 for slot, mv in enumerate(values[:32]) if present >> slot & 1)
    if not (cells_v and adds_up(cells_v, pack_mv / 1000)) or percent > 100:
        return None
    probes = [first, second]
    if any(further):  # boards without these two may flag them as present, and hold 0 in both
        probes += [each for bit, each in zip(_FURTHER_PROBES, further, strict=True) if probes_present >> bit & 1]
    reading = BmsReading(
        cell_voltages_v=cells_v,
        voltage_v=pack_mv / 1000,
        current_a=current_ma / 1000,
        temperatures_c=tuple(each / 10 for each in probes if each != _NO_PROBE),
        soc=percent / 100,
        capacity_ah=full_mah / 1000,
        remaining_ah=left_mah / 1000,
        cycles=cycles,
        mosfet_c=None if mosfet == _NO_PROBE else mosfet / 10,
        switches=(charge_on, discharge_on),
        balancing=balancing,
    )
    return ALARMS.onto(reading, alarms)


def settings_of(frame: Frame) -> Settings | None:
    """None unless they could be a battery's, as the checksum has only eight bits."""
    low_v, high_v, charge_a, discharge_a = (each / 1000 for each in _SETTINGS.unpack_from(frame.data))
    plausible = 1 <= low_v < high_v <= 5 and max(charge_a, discharge_a) <= 2000
    return Settings(low_v, high_v, charge_a, discharge_a) if plausible else None


def with_settings(reading: BmsReading, settings: Settings | None) -> BmsReading:
    return replace(reading, **vars(settings)) if settings else reading


def serial_of(frame: Frame) -> str:
    """Empty where the field holds no number, or only a filler."""
    text = frame.data[_SERIAL].partition(b"\0")[0].strip()
    return text.decode() if re.fullmatch(rb"[0-9A-Za-z]{8,}", text) and len(set(text)) > 1 else ""
