"""Several boards on one port."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial

from edgecell_runtime.devices.bms import daly, jk_pb, vedirect
from edgecell_runtime.devices.bms.base import ADDRESSES, BmsConfig, BmsReading
from edgecell_runtime.devices.bms.line import Line, Unanswered
from edgecell_runtime.devices.bms.opening import Wrap, open_bms, open_line
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError

Results = Iterator[tuple[int, BmsReading | DeviceError]]

_LISTEN_S = 0.4  # the longest that one call waits for what comes unasked
_SHARED_PATIENCE, _SHARED_TRIES = 0.5, 3  # of a board's timeout and tries, while others wait their turn


class Bus:
    """The boards have one kind and one port, and differ in their addresses. One board by itself may be of any kind."""

    def __init__(self, configs: Sequence[BmsConfig], *, wrap: Wrap | None = None) -> None:
        first, addresses = configs[0], [1 if each.address is None else each.address for each in configs]
        alike = all((each.device, each.port) == (first.device, first.port) for each in configs)
        if len(configs) > 1 and not (alike and first.device in ADDRESSES and len(set(addresses)) == len(configs)):
            raise InputError(f"boards that share {first.port} must all be jk-pb or all daly, each with its own address")
        self._boards: jk_pb.Boards | None = None
        self._asked: _Asked | None = None
        self._overheard: _Overheard | None = None
        if first.device not in ("jk-pb", "vedirect") and len(configs) == 1:
            bms = open_bms(first, wrap=wrap)
            self._close, self._asked = bms.close, _Asked([bms.read])
            return
        line = open_line(first, wrap)
        self._close = line.close
        if first.device == "vedirect":
            self._overheard = _shunt(vedirect.Driver(line, first), line)
        elif first.device == "daly":
            self._asked = _sharing(line, daly.Boards(line).read, addresses)
        else:
            self._boards = jk_pb.Boards(line, listens=any(map(jk_pb.is_overheard, configs)))
            self._asked = _sharing(line, self._boards.read, addresses)
            self._overheard = _led(self._boards, line, addresses)

    @property
    def sets_pace(self) -> bool:
        """Whether readings come unasked, so that `poll` must be called again at once."""
        return self._boards.listens if self._boards else self._asked is None

    def poll(self) -> Results:
        """One round: a board's place among the configurations, and its reading or why it has none.

        A port that is lost raises `DeviceError`.
        """
        if self._asked and not self.sets_pace:
            with suppress(jk_pb.MasterHeard):
                yield from self._asked.round()
        elif self._overheard:
            yield from self._overheard.round()

    def close(self) -> None:
        self._close()


class _Asked:
    """Boards that are asked in turn. Those that are absent come last, and a round waits in vain for only one."""

    def __init__(self, reads: Sequence[Callable[[], BmsReading]], shared: Line | None = None) -> None:
        self._reads, self._shared = reads, shared
        self._absent: dict[int, Unanswered] = {}  # the one that was tried longest ago is first

    def round(self) -> Results:
        absent, waited = list(self._absent), False
        for place in range(len(self._reads)):
            if place not in absent:
                yield place, self._read(place, _SHARED_TRIES)
        for place in absent:
            yield place, self._absent[place] if waited else self._read(place, 1)
            waited |= place in self._absent

    def _read(self, place: int, tries: int) -> BmsReading | Unanswered:
        pace: AbstractContextManager[None] = nullcontext()
        if self._shared:
            pace = self._shared.hurried(_SHARED_PATIENCE, tries)
        self._absent.pop(place, None)
        try:
            with pace:
                return self._reads[place]()
        except Unanswered as error:
            self._absent[place] = Unanswered(str(error))  # without the traceback, which holds the reply
            return self._absent[place]


class _Overheard:
    """Boards that send unasked. Each that stays unheard for `patience_s` gives its error, and again after as long."""

    def __init__(
        self, arrived: Callable[[], list[tuple[int, BmsReading]]], errors: Sequence[Unanswered], patience_s: float
    ) -> None:
        self._arrived, self._errors, self._patience_s = arrived, errors, patience_s
        self._heard_s: dict[int, float] = {}

    def round(self) -> Results:
        results: list[tuple[int, BmsReading | DeviceError]] = []
        started_s, now_s = time.monotonic(), -math.inf
        while not results and now_s < started_s + _LISTEN_S:
            now_s = time.monotonic()
            try:
                results += self._arrived()
            except Unanswered as error:
                results += [(place, error) for place in range(len(self._errors))]
            self._heard_s |= {place: now_s for place, _ in results}
            for place, unheard in enumerate(self._errors):
                if now_s - self._heard_s.setdefault(place, now_s) > self._patience_s:
                    self._heard_s[place] = now_s
                    results.append((place, Unanswered(str(unheard))))
        return iter(results)


def _sharing(line: Line, read: Callable[[int], BmsReading], addresses: list[int]) -> _Asked:
    return _Asked([partial(read, each) for each in addresses], line if len(addresses) > 1 else None)


def _led(boards: jk_pb.Boards, line: Line, addresses: list[int]) -> _Overheard:
    def arrived() -> list[tuple[int, BmsReading]]:
        return [(addresses.index(address), reading) for address, reading in boards.arrived() if address in addresses]

    errors = [jk_pb.unheard(line, each) for each in addresses]
    return _Overheard(arrived, errors, jk_pb.UNHEARD_TIMEOUTS * line.pace.timeout_s)


def _shunt(driver: vedirect.Driver, line: Line) -> _Overheard:
    patience_s = line.pace.tries * line.pace.timeout_s
    return _Overheard(lambda: [(0, each) for each in driver.arrived()], [vedirect.unheard(line)], patience_s)
