"""Daly's boards with the A5 protocol."""

import struct
from dataclasses import replace

from edgecell_runtime.devices.bms.alarms import AlarmBits
from edgecell_runtime.devices.bms.base import ADDRESSES, BmsConfig, BmsReading, adds_up
from edgecell_runtime.devices.bms.extra import Extra
from edgecell_runtime.devices.bms.line import Line, Pace, starts

PACE = Pace(baud=9600, timeout_s=1.0, quiet_s=0.02, tries=6)
PACK, STATE, COUNTS, CELLS, PROBES, BALANCING, ALARMS = 0x90, 0x93, 0x94, 0x95, 0x96, 0x97, 0x98
ZERO_CURRENT, FRAME_BYTES = 30000, 13
_HOSTS = (0x40, 0x80)  # boards differ in which address they answer. On a bus, board 1 has the first, and so on
_CHARGING, _DISCHARGING = 1, 2
_MOST_VOTES = 5
_LEAST_SOC = 0.1  # below it, the remaining charge says too little of the capacity
# Each of these has two bits: a warning, and then the protection. Boards differ on which overcurrent is which.
_LEVELS = (
    *("cell overvoltage", "cell undervoltage", "pack overvoltage", "pack undervoltage"),
    *("too hot to charge", "too cold to charge", "too hot to discharge", "too cold to discharge"),
    *("overcurrent", "overcurrent", "SOC high", "SOC low", "cells far apart", "temperatures far apart"),
)
_FAULTS = (  # from bit 32
    *("MOSFETs too hot", "MOSFETs too hot", "MOSFETs' probe faulty", "MOSFETs' probe faulty"),
    *("charge MOSFET stuck", "discharge MOSFET stuck", "charge MOSFET faulty", "discharge MOSFET faulty"),
    *("measuring chip faulty", "sense wire lost", "probe faulty", "memory faulty"),
    *("clock faulty", "precharge failed", "link lost", "internal link lost"),
    *("current sensor faulty", "voltage sensor faulty", "short circuit", "too low to charge"),
)
_ALARMS = AlarmBits(
    faults={2 * i + 1: name for i, name in enumerate(_LEVELS) if not name.startswith("SOC")}
    | dict(enumerate(_FAULTS, 32)),
    warnings={bit: _LEVELS[bit // 2] for bit in range(2 * len(_LEVELS))},
)
_NAMED = sum(1 << bit for bit in {*_ALARMS.faults, *_ALARMS.warnings})  # the others may hold leftovers


class Boards:
    """All that are on one line."""

    def __init__(self, line: Line) -> None:
        self._drivers = {each: Driver(line, BmsConfig("daly", address=each)) for each in ADDRESSES["daly"]}

    def greet(self, address: int) -> None:
        self._drivers[address].greet()

    def read(self, address: int) -> BmsReading:
        return self._drivers[address].read()


class Driver:
    def __init__(self, line: Line, config: BmsConfig) -> None:
        self._line, self.close = line, line.close
        self._first_frame = 1  # some boards count from 0
        self._address = config.address
        self._host = None if config.address is None else _HOSTS[0] + config.address - 1
        self._above_charges = 0  # votes on the sign: most boards are above 30000 when they discharge
        self._balancing = Extra(line, lambda: any(self._ask(BALANCING)[0][:6]))
        self._alarms = Extra(line, lambda: int.from_bytes(self._ask(ALARMS)[0], "little") & _NAMED)

    def greet(self) -> None:
        self._ask(COUNTS)

    def read(self) -> BmsReading:
        for _ in range(2):
            count, probes = self._ask(COUNTS)[0][:2]
            voltage_v, above, soc = pack_of(self._ask(PACK)[0])
            state, charge_on, discharge_on, remaining_mah = struct.unpack(">B??xI", self._ask(STATE)[0])
            cells_v = cells_of(self._ask(CELLS, -(-count // 3)), count)
            if cells_v and adds_up(cells_v, voltage_v) and soc <= 1:
                break
        else:
            raise self._line.error(f"gives {sum(cells_v):.1f} V for its cells, and {voltage_v:.1f} V for the pack")
        offsets_c = b"".join(each[1:] for each in self._ask(PROBES, -(-probes // 7)))[:probes]
        reading = BmsReading(
            cell_voltages_v=cells_v,
            voltage_v=voltage_v,
            current_a=self._signed(above, state) / 10,
            temperatures_c=tuple(each - 40.0 for each in offsets_c if each not in (0, 0xFF)),
            soc=soc,
            capacity_ah=float(f"{remaining_mah / 1000 / soc:.3g}") if soc >= _LEAST_SOC else None,
            remaining_ah=remaining_mah / 1000,
            switches=(charge_on, discharge_on),
        )
        return _ALARMS.onto(replace(reading, balancing=self._balancing.latest()), self._alarms.latest() or 0)

    def _signed(self, above: int, state: int) -> int:
        """The state is read a moment after the current, which may have turned since. So one reading only votes."""
        if above and state in (_CHARGING, _DISCHARGING):
            vote = 1 if (above > 0) == (state == _CHARGING) else -1
            self._above_charges = min(max(self._above_charges + vote, -_MOST_VOTES), _MOST_VOTES)
        return above if self._above_charges > 0 else -above

    def _ask(self, command: int, frames: int = 1) -> list[bytes]:
        def find(received: bytes) -> list[bytes] | None:
            found = data_in(received, command, self._address)
            if command not in (CELLS, PROBES):
                return found[-1:] or None
            numbered = {data[0]: data for data in found}
            self._first_frame *= not any(numbered.get(0, b"")[1:7])
            wanted = range(self._first_frame, self._first_frame + frames)
            return [numbered[each] for each in wanted] if numbered.keys() >= set(wanted) else None

        if not frames:
            return []
        # A board that sleeps misses the first request, so each address is tried twice before the other.
        hosts = [self._host] if self._host else [_HOSTS[0], *_HOSTS, _HOSTS[1]]
        requests = tuple(sealed(bytes([0xA5, host, command, 8, *bytes(8)])) for host in hosts)
        reply = self._line.ask(requests, find, self._address)
        self._host = self._line.answered[1]
        return reply


def sealed(frame: bytes) -> bytes:
    return frame + bytes([sum(frame) % 256])


def data_in(received: bytes, command: int, address: int | None = None) -> list[bytes]:
    """The eight data bytes of each sound reply to a command, from that board or any. An echo has the host's address."""
    found = []
    for at in starts(received, b"\xa5"):
        frame, after = received[at : at + FRAME_BYTES], received[at + FRAME_BYTES : at + FRAME_BYTES + 1]
        whole = len(frame) == FRAME_BYTES and after in (b"", b"\xa5", b"\0")  # a frame that lost bytes ends in the next
        ours = whole and frame[1] < 0x20 and address in (None, frame[1])
        if ours and frame[2:4] == bytes([command, 8]) and frame == sealed(frame[:-1]):
            found.append(frame[4:-1])
    return found


def pack_of(data: bytes) -> tuple[float, int, float]:
    """The voltage, how far the current lies above its zero in 0.1 A, and the SOC."""
    tenths_v, _, raw, permille = struct.unpack(">4H", data)
    return tenths_v / 10, raw - ZERO_CURRENT, permille / 1000


def cells_of(frames: list[bytes], count: int) -> tuple[float, ...]:
    return tuple(mv / 1000 for data in frames for mv in struct.unpack(">x3Hx", data))[:count]
