"""Read each of a bank's ports in a thread of its own, so that none waits for another."""

import queue
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from edgecell_runtime.devices.bms.base import BmsReading
from edgecell_runtime.devices.bms.bus import Bus
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import Source
from edgecell_runtime.service.inputs.sources import WAIT_S, Stoppable
from edgecell_runtime.service.state.timeline import Clock

_RETRY_S = 0.5


class Heard(NamedTuple):
    place: int  # of the pack whose port and address it came from
    what: BmsReading | Exception
    read_s: float


class Port:
    def __init__(
        self,
        places: Sequence[int],
        sources: Sequence[Source],
        rounds: "queue.Queue[list[Heard]]",
        clock: Clock,
        stopping: Callable[[], bool],
    ) -> None:
        self._places, self._rounds, self._clock, self._stopping = places, rounds, clock, stopping
        self._configs = [config for each in sources if (config := each.bms())]
        self._sample_s, self._due_s = sources[0].sample_s, 0.0
        self._bus: Bus | None = None

    def read(self) -> None:
        """Until it is stopped."""
        with suppress(EOFError):
            while not self._stopping():
                if (wait_s := self._due_s - time.monotonic()) > 0:
                    time.sleep(min(wait_s, WAIT_S))
                elif heard := self._round():
                    self._hand_over(heard)

    def _round(self) -> list[Heard]:
        heard, due_s = [], max(self._due_s + self._sample_s, time.monotonic())
        try:
            self._bus = self._bus or Bus(self._configs, wrap=lambda port: Stoppable(port, self._stopping))
            for index, what in self._bus.poll():
                heard.append(Heard(self._places[index], what, self._clock()))
            self._due_s = 0.0 if self._bus.sets_pace else due_s
        except (DeviceError, InputError) as error:
            self.close()
            self._due_s = time.monotonic() + _RETRY_S
            heard += [Heard(place, error, self._clock()) for place in self._places]
        return heard

    def _hand_over(self, heard: list[Heard]) -> None:
        while not self._stopping():
            with suppress(queue.Full):
                return self._rounds.put(heard, timeout=WAIT_S)

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            with suppress(DeviceError):
                bus.close()
