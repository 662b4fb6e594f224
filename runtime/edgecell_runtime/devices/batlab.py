"""One slot of a Lexcelon Batlab v1 as a cycler.

A packet is five bytes each way with no checksum, so a damaged one can write any register. Values are read until they
agree, and after any trouble on the link every setting is checked and put back.
"""

import math
import struct
import time
from contextlib import suppress

from edgecell_runtime.devices.base import CyclerConfig, Limits, Reading
from edgecell_runtime.devices.dialogue import TRIES, Dialogue
from edgecell_runtime.devices.transport import DeviceError

_START, _WRITE, _FAILED = 0xAA, 0x80, 0x0101
_SLOTS, _UNIT, _BOOTLOADER = range(4), 4, 5
_MODE, _SETPOINT, _STREAM, _TEMPERATURE, _CURRENT, _VOLTAGE = 0x00, 0x03, 0x04, 0x05, 0x06, 0x07
_FIRST_LIMIT, _DIVIDER, _BETA = 0x0A, 0x16, 0x17
_FIRMWARE, _SETTINGS, _WATCHDOG = 0x02, 0x06, 0x11
_WATCHDOG_ON, _WATCHDOG_FULL, _WATCHDOG_FED = 0x0004, 255, range(240, 256)
_UNUSED_REGISTERS = range(0x30, 0x80)
_EMPTY, _REVERSED, _IDLE, _CHARGE, _DISCHARGE, _IMPEDANCE, _STOPPED = range(7)
_RUNNING = (_CHARGE, _DISCHARGE, _IMPEDANCE)
_FULL_SCALE = 32768
_COUNTS_PER_V, _COUNTS_PER_A, _STEPS_PER_A = _FULL_SCALE / 4.5, _FULL_SCALE / 4.096, 128
_TRIP_MARGIN_A = 0.05  # so that running at the limit does not trip it
_REFRESH_S = 0.7
_THERMISTOR_OHM, _THERMISTOR_K, _ZERO_C_K = 10000, 298.15, 273.15
_PADDING = bytes(4)  # completes half a packet with the least harmful value; otherwise skipped


class Batlab:
    def __init__(self, link: Dialogue, config: CyclerConfig) -> None:
        self.max_current_a = 4.0
        self._link = link
        self._slot = config.channel
        self._allowed_a: float | None = None  # None unless started
        self._thermistor: tuple[int, int] | None = None
        self._settings: dict[tuple[int, int], int] = {}
        self._mode = _IDLE
        self._suspect = False  # a damaged packet may have changed a setting
        self._fences = 0

    def start(self, limits: Limits) -> None:
        divider, beta = self._identify()
        if (firmware := self._get(_UNIT, _FIRMWARE)) < 4:
            raise self._link.error(f"has firmware {firmware}, which has no watchdog; update it")
        if (mode := self._get(self._slot, _MODE)) in (_EMPTY, _REVERSED):
            raise self._unexpected(mode)
        self._allowed_a = min(limits.max_current_a, self.max_current_a)
        ohm = _THERMISTOR_OHM * math.exp(beta * (1 / (limits.max_temperature_c + _ZERO_C_K) - 1 / _THERMISTOR_K))
        hot, high = _FULL_SCALE * ohm / (ohm + divider), (self._allowed_a + _TRIP_MARGIN_A) * _COUNTS_PER_A
        trips = limits.max_voltage_v * _COUNTS_PER_V, limits.min_voltage_v * _COUNTS_PER_V, high, high, hot, hot
        own = {register: min(round(trip), _FULL_SCALE - 1) for register, trip in enumerate(trips, _FIRST_LIMIT)}
        own |= {_SETPOINT: 0, _STREAM: 0, _DIVIDER: divider, _BETA: beta}
        self._settings = {(self._slot, register): value for register, value in own.items()}
        self._settings[_UNIT, _SETTINGS] = _WATCHDOG_ON
        self._mode = _IDLE
        self._feed()
        self._put(self._slot, _MODE, _IDLE)
        self._suspect = True
        self._checked_mode()

    def set_current(self, current_a: float) -> None:
        if self._allowed_a is None:
            raise self._link.error("is off; start it first")
        if not abs(current_a) <= self._allowed_a:
            raise self._link.error(f"may carry {self._allowed_a:g} A, not {current_a:g} A; ask for less")
        steps = min(round(abs(current_a) * _STEPS_PER_A), int(self._allowed_a * _STEPS_PER_A))
        mode = _IDLE if not steps else _CHARGE if current_a > 0 else _DISCHARGE
        if steps and self._mode == _IDLE:
            self._suspect = True  # a unit that restarted at rest looks the same, but has lost its limits
        if steps and self._checked_mode() == _STOPPED:
            raise self._link.error("has stopped at a limit or by its watchdog; set 0 A to clear that")
        if mode != self._mode or not steps:
            self._mode = _IDLE
            self._put(self._slot, _MODE, _IDLE)
        self._settings[self._slot, _SETPOINT] = steps
        self._put(self._slot, _SETPOINT, steps)
        if mode != self._mode:
            self._mode = mode
            self._put(self._slot, _MODE, mode, _STOPPED)
        if self._suspect:
            self._checked_mode()

    def read(self) -> Reading:
        if self._allowed_a is None:
            return self.watch()
        self._feed()
        counts = self._measure()
        return self._reading(self._checked_mode(), *counts)

    def off(self) -> None:
        started, self._allowed_a, self._mode = self._allowed_a is not None, None, _IDLE
        if not self._link.in_step:  # before waiting for anything
            self._link.send(_PADDING + _packet(self._slot, _MODE | _WRITE, _IDLE))
        self._put(self._slot, _MODE, _IDLE, _EMPTY, _REVERSED, _STOPPED)
        if started and self._suspect:
            self._idle(*_SLOTS)

    def watch(self) -> Reading:
        counts = self._measure()
        if (mode := self._get(self._slot, _MODE)) in (_EMPTY, _REVERSED):
            raise self._unexpected(mode)
        return self._reading(mode, *counts)

    def close(self) -> None:
        try:
            if self._allowed_a is not None:
                self.off()
        finally:
            self._link.close()

    def _identify(self) -> tuple[int, int]:
        """The thermistor's divider in ohms, and its B."""
        if self._thermistor is None:
            if self._get(_BOOTLOADER, 1) != _FAILED:
                raise self._link.error("is in its bootloader; load its firmware")
            divider, beta = self._get(self._slot, _DIVIDER), self._get(self._slot, _BETA)
            if not (500 <= divider <= 20000 and 2000 <= beta <= 6000):
                raise self._link.error(f"has a thermistor calibration of {divider} ohms, B {beta}; calibrate it")
            self._thermistor = divider, beta
        return self._thermistor

    def _measure(self) -> list[int]:
        self._identify()
        return [self._get(self._slot, register) for register in (_VOLTAGE, _CURRENT, _TEMPERATURE)]

    def _reading(self, mode: int, voltage: int, current: int, temperature: int) -> Reading:
        if not 0 < temperature < _FULL_SCALE:
            raise self._link.error("has an open or shorted thermistor; have it repaired")
        divider, beta = self._identify()
        ohm = divider / (_FULL_SCALE / temperature - 1)
        kelvin = 1 / (1 / _THERMISTOR_K + math.log(ohm / _THERMISTOR_OHM) / beta)
        current_a = {_CHARGE: 1, _DISCHARGE: -1}.get(mode, 0) * _signed(current) / _COUNTS_PER_A
        return Reading(_signed(voltage) / _COUNTS_PER_V, current_a, kelvin - _ZERO_C_K, mode == _STOPPED)

    def _checked_mode(self) -> int:
        """The mode that was set, or stopped, once any damage has been put right."""
        for _ in range(TRIES):
            if self._suspect:
                self._restore()
            mode = self._get(self._slot, _MODE, self._mode)
            if not self._suspect:
                break
        if mode not in (self._mode, _STOPPED):
            raise self._unexpected(mode)
        return mode

    def _restore(self) -> None:
        self._suspect = False
        try:
            self._idle(*(slot for slot in _SLOTS if slot != self._slot))
            for (space, register), value in self._settings.items():
                if self._get(space, register, value) != value:
                    self._put(space, register, value)
            if self._get(self._slot, _MODE, self._mode) not in (self._mode, _STOPPED):
                self._put(self._slot, _MODE, self._mode, _STOPPED, _EMPTY, _REVERSED)
        except BaseException:
            self._suspect = True
            raise

    def _idle(self, *slots: int) -> None:
        for slot in slots:
            if self._get(slot, _MODE) in _RUNNING:
                self._put(slot, _MODE, _IDLE, _EMPTY, _REVERSED, _STOPPED)

    def _unexpected(self, mode: int) -> DeviceError:
        what = {_EMPTY: "no cell; insert one", _REVERSED: "a reversed cell; turn it round"}
        return self._link.error(f"has in slot {self._slot} {what.get(mode, f'mode {mode}, not set here; restarted?')}")

    def _feed(self) -> None:
        self._put(_UNIT, _WATCHDOG, _WATCHDOG_FULL, *_WATCHDOG_FED)

    def _get(self, space: int, register: int, expected: int | None = None) -> int:
        """A register's value. One read is enough if it gives what was expected."""
        if expected is not None and self._exchange(space, register) == expected:
            return expected
        return self._link.agreed(lambda: self._exchange(space, register))

    def _put(self, space: int, register: int, value: int, *also_accepted: int) -> None:
        for _ in range(TRIES):
            self._exchange(space, register | _WRITE, value)
            if (found := self._get(space, register, value)) == value or found in also_accepted:
                return
        raise self._link.error(f"keeps {found} in register {space}:{register:#04x}, not {value}; restart it")

    def _exchange(self, space: int, register: int, value: int = 0) -> int:
        return self._link.insist(lambda: self._ask(_packet(space, register, value)), self._resynchronise)

    def _resynchronise(self) -> None:
        """Replies come in order, so none is left once a register that was not asked for lately is echoed."""
        self._suspect = True
        self._fences += 1
        self._link.send(_PADDING)
        self._ask(_packet(_UNIT, _UNUSED_REGISTERS[self._fences % len(_UNUSED_REGISTERS)]))

    def _ask(self, packet: bytes) -> int:
        heard = b""

        def find(received: bytes) -> int | None:
            nonlocal heard
            heard = received
            with suppress(ValueError, struct.error):
                return struct.unpack_from("<H", received, received.index(packet[:3]) + 3)[0]
            return None

        try:
            return self._link.ask(packet, find)
        finally:
            if any(_packet(self._slot, each | _WRITE)[:3] in heard for each in (_TEMPERATURE, _CURRENT, _VOLTAGE)):
                # A damaged read overwrote a measurement, which stays wrong until it is refreshed.
                time.sleep(min(_REFRESH_S, self._link.timeout_s))


def _packet(space: int, register: int, value: int = 0) -> bytes:
    return struct.pack("<BBBH", _START, space, register, value)


def _signed(word: int) -> int:
    return word - 2 * _FULL_SCALE if word >= _FULL_SCALE else word
