"""Serve an emulated instrument on a pseudo-terminal, from a thread."""

import os
import select
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Protocol

from edgecell_hil.emulators.batlab import Batlab
from edgecell_hil.emulators.bms.bus import SharedBus
from edgecell_hil.emulators.bms.daly import Daly
from edgecell_hil.emulators.bms.jbd import Jbd
from edgecell_hil.emulators.bms.jk import Jk
from edgecell_hil.emulators.bms.jk_pb import JkPb
from edgecell_hil.emulators.bms.vedirect import SmartShunt
from edgecell_hil.emulators.keithley2400 import Keithley2400
from edgecell_hil.emulators.pumps import Masterflex, ModbusDrive
from edgecell_hil.plants.house_battery import HouseBattery
from edgecell_hil.plants.parallel_packs import ParallelPacks
from edgecell_runtime.errors import InputError


class Instrument(Protocol):
    """A protocol and a plant, with no port and no clock."""

    plant: Any
    config: Any

    @property
    def output_on(self) -> bool: ...

    def advance(self, elapsed_s: float) -> None: ...

    def receive(self, data: bytes) -> bytes: ...


BMSS = {each.kind: each for each in (Jk, JkPb, Jbd, Daly, SmartShunt)}
DEVICES: dict[str, Callable[[Any], Instrument]] = {
    "keithley2400": Keithley2400,
    "batlab": Batlab,
    "masterflex": Masterflex,
    "modbus-pump": ModbusDrive,
    **{str(kind): each for kind, each in BMSS.items()},
}
_UNASKED_S = 0.02  # how often a device that speaks unasked gets its turn


class Emulator:
    """An instrument at `port`, which `config` drives. What it shows is as of the clock's present time.

    `configs` has one for each board of a bus.
    """

    def __init__(self, instrument: Instrument, clock: Callable[[], float]) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("emulators need pseudo-terminals; use Linux, macOS or WSL")
        import tty

        self._instrument = instrument
        self._clock = clock
        self._time_s = clock()
        self._lock = threading.RLock()
        # The client's end stays open here too, so that clients can come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._woken, self._wake = os.pipe()
        self.port = os.ttyname(self._far)
        self.config = replace(instrument.config, port=self.port)
        self.configs = [replace(each, port=self.port) for each in getattr(instrument, "configs", [self.config])]
        self._thread = threading.Thread(target=self._serve, name=f"emulator on {self.port}", daemon=True)
        self._plugged = True
        self._thread.start()

    @property
    def plant(self) -> Any:
        self.catch_up()
        return self._instrument.plant

    @property
    def device(self) -> Any:
        """A BMS, whose switches, alarms, limits and identity can be set; or a bus, which has them as `boards`."""
        self.catch_up()
        return self._instrument

    @property
    def output_on(self) -> bool:
        """Whether a cycler's output is on, or a pump runs. A Batlab at 0 A is idle, which counts as off."""
        self.catch_up()
        return self._instrument.output_on

    @property
    def flow_l_s(self) -> float:
        """What a pump delivers; nothing for any other device."""
        return getattr(self._instrument, "flow_l_s", 0.0)

    def catch_up(self) -> None:
        """Bring the plant and the watchdog up to the clock, as each request does."""
        with self._lock:
            if (elapsed_s := (now_s := self._clock()) - self._time_s) > 0:
                self._time_s = now_s
                self._instrument.advance(elapsed_s)

    def unplug(self) -> None:
        """Pull the cable. The port goes, and the instrument carries on with what it was told last."""
        with self._lock:
            plugged, self._plugged = self._plugged, False
        if plugged:
            os.write(self._wake, b"\0")
            self._thread.join()
            for descriptor in (self._near, self._far, self._woken, self._wake):
                os.close(descriptor)

    def _serve(self) -> None:
        unasked = getattr(self._instrument, "unasked", None)
        while self._woken not in (ready := select.select([self._near, self._woken], [], [], unasked and _UNASKED_S)[0]):
            with suppress(BlockingIOError):  # replies that nobody reads are lost, as on a wire
                request = os.read(self._near, 4096) if ready else b""
                with self._lock:
                    self.catch_up()
                    reply = self._instrument.receive(request) + (unasked() if unasked else b"")
                if reply:
                    os.write(self._near, reply)


@contextmanager
def emulate(
    device: str, *, clock: Callable[[], float] = time.monotonic, plant: Any = None, master: bool = False
) -> Iterator[Emulator]:
    """Serve one of `DEVICES`. Its only time is `clock`, in seconds, which may jump ahead.

    `plant` is a one-cell `LithiumPack` for a cycler, a `VanadiumBattery` for a pump, or a `HouseBattery` for a BMS.
    The emulator steps it. `ParallelPacks` makes a bus of a jk-pb or a daly, and `master` lets a jk-pb lead its bus.
    """
    if device not in DEVICES:
        raise InputError(f"there is no emulator of {device!r}; choose from {', '.join(DEVICES)}")
    if master or isinstance(plant, ParallelPacks):
        emulator = Emulator(SharedBus(device, plant or HouseBattery(), master=master), clock)
    else:
        emulator = Emulator(DEVICES[device](plant), clock)
    try:
        yield emulator
    finally:
        emulator.unplug()
