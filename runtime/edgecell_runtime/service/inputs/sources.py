"""Where samples come from. A source that is lost raises `DeviceError`, and is opened again by the next read."""

import codecs
import errno
import math
import os
import select
import sys
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Protocol

import numpy as np

from edgecell_runtime.devices.bms.base import BmsReading
from edgecell_runtime.devices.bms.opening import open_bms
from edgecell_runtime.devices.transport import DeviceError, SerialTransport, Transport
from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import Source
from edgecell_runtime.service.inputs.cycler import CyclerSource
from edgecell_runtime.service.inputs.lines import Parser
from edgecell_runtime.service.inputs.sample import Count, Sample
from edgecell_runtime.service.process.alerts import Alerts

WAIT_S = 0.1  # the longest that a read waits for nothing
_LONGEST_LINE = 1 << 20
_COUNT_STEP = 0.002  # of the capacity; a finer count is no truer
_NO_TEMPERATURE = -(2**31)


class Reader(Protocol):
    def read(self) -> Sample | None:
        """A sample, or None after a short wait. `EOFError` means that no more will come."""

    def close(self) -> None: ...


def open_source(
    source: Source, cells: int | None, alerts: Alerts, stopping: Callable[[], bool], needs_current: bool = True
) -> Reader:
    return _Lines(source, alerts, needs_current) if source.kind == "lines" else _Polled(source, cells, alerts, stopping)


def _opened(source: Source) -> SerialTransport:
    try:
        return SerialTransport(source.port or "", baud=source.baud or 115200)
    except InputError as error:
        raise DeviceError(str(error)) from error


class _Lines:
    def __init__(self, source: Source, alerts: Alerts, needs_current: bool) -> None:
        self._source, self._alerts, self._needs_current = source, alerts, needs_current
        self._parser = Parser(
            lambda words: alerts.say(f"source: {words}"), timed=source.has_own_clock, needs_current=needs_current
        )
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._port: SerialTransport | None = None
        self._lines: deque[str] = deque()
        self._rest = ""
        self._cut = False  # the next line's start was missed
        self._first, self._ended = True, False
        self._counts: Counter[str] = Counter()

    def read(self) -> Sample | None:
        if not self._lines:
            self._fill()
        while self._lines:
            line = self._lines.popleft()
            try:
                if sample := self._parser.parse(line):
                    if np.isnan(sample.voltage_v.sum()) or (self._needs_current and math.isnan(sample.current_a)):
                        self._tell("went without a reading in", line, "a current or a voltage is not a number")
                    self._check_time(sample, line)
                    return sample
            except ValueError as error:
                self._tell("skipped", line, str(error))
        return None

    def _check_time(self, sample: Sample, line: str) -> None:
        if sample.time_s is None or math.isfinite(sample.time_s):
            self._alerts.mended("time")
        else:
            remedy = 'write it as seconds or as 2024-01-31 13:00:00, or set source.clock = "local"'
            self._alerts.failed("time", f"it cannot be read in the line {line[:60]!r}, so none passes; {remedy}")

    def _tell(self, action: str, line: str, cause: str) -> None:
        self._counts[action] += 1
        if (count := self._counts[action]).bit_count() == 1:  # ever more rarely
            self._alerts.say(f"source: {action} the line {line[:60]!r} ({count} so far): {cause}")

    def _fill(self) -> None:
        if self._ended:
            raise EOFError
        data = self._from_port() if self._source.port else self._from_input()  # which may change the decoder
        text = self._decoder.decode(data)
        *lines, self._rest = (self._rest + text + "\n" * self._ended).replace("\r", "\n").split("\n")
        # What is left of a cut row may still look like numbers. A header or JSON cannot be mistaken.
        if self._cut and lines:
            lines[0], self._cut = lines[0] * any(each.isalpha() for each in lines[0][:8]), False
        if len(self._rest) > _LONGEST_LINE:
            self._rest, self._cut = "", True
        self._lines.extend(lines)

    def _from_input(self) -> bytes:
        if sys.platform != "win32" and not select.select([0], [], [], WAIT_S)[0]:
            return b""
        try:
            data = os.read(0, 1 << 16)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            data = b""  # the terminal has hung up
        if self._first and data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell pipes it
            self._decoder = codecs.getincrementaldecoder("utf-16")("replace")
        self._first, self._ended = False, not data
        return data

    def _from_port(self) -> bytes:
        try:
            if self._port is None:
                self._port, self._rest, self._cut = _opened(self._source), "", True
            deadline_s = time.monotonic() + WAIT_S
            while not (data := self._port.read()) and time.monotonic() < deadline_s:
                pass
        except DeviceError:
            self.close()
            raise
        return data

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None


class _Polled:
    """A BMS, a cycler or a board, asked at a steady rate."""

    def __init__(self, source: Source, cells: int | None, alerts: Alerts, stopping: Callable[[], bool]) -> None:
        self._source, self._cells, self._stopping = source, cells, stopping
        self._cycler = (config := source.cycler()) and CyclerSource(config, source.limits, alerts)
        self._stack = ExitStack()
        self._ask: Callable[[], Sample | None] | None = None
        self._due_s = 0.0

    def read(self) -> Sample | None:
        time.sleep(min(max(self._due_s - time.monotonic(), 0), WAIT_S))
        if time.monotonic() < self._due_s:
            return None
        if self._source.kind != "vedirect":  # which sets its own pace
            self._due_s = max(self._due_s + self._source.sample_s, time.monotonic())
        try:
            self._ask = self._ask or self._opened()
            return self._ask()
        except (DeviceError, InputError) as error:
            self._drop()
            raise DeviceError(str(error)) from error

    def _opened(self) -> Callable[[], Sample | None]:
        if config := self._source.bms():
            bms = self._stack.enter_context(
                closing(open_bms(config, wrap=lambda port: Stoppable(port, self._stopping)))
            )
            return lambda: sample_of(bms.read(), self._cells)
        if self._cycler:
            self._stack.callback(self._cycler.drop)
            return self._cycler.ask
        return self._board()

    def _board(self) -> Callable[[], Sample]:
        from edgecell_runtime.devices.board import Board

        board = Board(self._stack.enter_context(closing(_opened(self._source))))
        board.connect()

        def ask() -> Sample:
            current_ua, voltage_mv, cdeg = board.measure()
            temperature_c = None if _NO_TEMPERATURE in cdeg else np.array(cdeg) / 100
            return Sample(np.array(voltage_mv) / 1e3, current_ua / 1e6, temperature_c)

        return ask

    def _drop(self) -> None:
        self._ask = None
        with suppress(DeviceError):
            self._stack.close()

    def close(self) -> None:
        self._drop()
        if self._cycler:
            self._cycler.close()


class Stoppable:
    """A BMS may be waited for far longer than a stop should take."""

    def __init__(self, port: Transport, stopping: Callable[[], bool]) -> None:
        self.write, self._port, self._stopping = port.write, port, stopping

    def read(self) -> bytes:
        if self._stopping():
            raise EOFError
        return self._port.read()


def sample_of(reading: BmsReading, cells: int | None) -> Sample:
    """A shunt's voltage is shared evenly among its `cells`."""
    voltage_v = np.array(reading.cell_voltages_v or [reading.voltage_v / (cells or 1)] * (cells or 1))
    probes_c = np.array(reading.temperatures_c) if reading.temperatures_c else None
    soc = math.nan if reading.soc is None else reading.soc
    return Sample(voltage_v, reading.current_a, probes_c, bms_soc=soc, count=count_of(reading), bms=reading)


def count_of(reading: BmsReading) -> Count | None:
    """None where it gives no more than a SOC."""
    if reading.used_ah is not None:
        return Count(reading.used_ah, 0.01)
    if reading.remaining_ah is None or not (capacity_ah := reading.capacity_ah):
        return None
    return Count(capacity_ah - reading.remaining_ah, _COUNT_STEP * capacity_ah, capacity_ah)
