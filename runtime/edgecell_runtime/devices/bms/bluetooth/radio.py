"""The one event loop and the one scan that all boards of a process share.

bleak keeps a connection to D-Bus for each loop, and BlueZ refuses a second scan on one connection.
"""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from edgecell_runtime.devices.bms.bluetooth import library
from edgecell_runtime.devices.transport import DeviceError

T = TypeVar("T")
Listener = Callable[[Any, Any], None]  # takes bleak's device and its advertisement

SCAN_S = 10.0  # most boards advertise every second or two
_ADAPTER_S = 10.0  # to start or stop a scan


@dataclass(frozen=True)
class Heard:
    address: str
    name: str
    rssi_dbm: int
    make: str | None  # None where aiobmsble does not know it for a BMS


class _Radio:
    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._starting, self._switching = threading.Lock(), asyncio.Lock()
        self._scanner: Any = None
        self._listeners: list[Listener] = []

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        with self._starting:
            if self._loop is None:
                self._loop = asyncio.new_event_loop()
                self._loop.set_exception_handler(lambda *_: None)  # the usual one logs a failed callback's frame
                threading.Thread(target=self._loop.run_forever, name="bluetooth", daemon=True).start()
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    @asynccontextmanager
    async def listening(self, listener: Listener) -> AsyncIterator[None]:
        self._listeners.append(listener)
        try:
            await self._start()
            yield
        finally:
            self._listeners.remove(listener)
            await asyncio.shield(self._stop())

    async def _start(self) -> None:
        """A scan that runs is begun again, since it may have died with the adapter."""
        from bleak import BleakScanner

        async with self._switching:
            await asyncio.shield(self._end_scan())
            try:
                self._scanner = BleakScanner(self._tell)
                await asyncio.wait_for(self._scanner.start(), _ADAPTER_S)
            except Exception as error:
                self._scanner = None
                raise DeviceError(
                    f"Bluetooth cannot scan ({str(error) or type(error).__name__}); check that the adapter is on, "
                    "that BlueZ runs, and that the user is in the group bluetooth"
                ) from error

    async def _stop(self) -> None:
        async with self._switching:
            if not self._listeners:
                await self._end_scan()

    async def _end_scan(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner is not None:
            with suppress(Exception):  # the adapter has gone, as the next scan will say
                await asyncio.wait_for(scanner.stop(), _ADAPTER_S)

    def _tell(self, device: Any, advertisement: Any) -> None:
        for listener in self._listeners:
            listener(device, advertisement)


_RADIO = _Radio()
submit = _RADIO.submit


def scan(seconds: float) -> list[Heard]:
    """Every device that is heard, the nearest first. It connects to none."""
    library.load()
    return sorted(submit(_scan(seconds)).result(), key=lambda each: -each.rssi_dbm)


async def _scan(seconds: float) -> list[Heard]:
    seen: dict[str, Any] = {}
    async with _RADIO.listening(lambda device, advertisement: seen.update({device.address.upper(): advertisement})):
        await asyncio.sleep(seconds)
    return [
        Heard(address, each.local_name or "", each.rssi, await _identified(each, address))
        for address, each in seen.items()
    ]


async def find(address: str, make: str | None) -> tuple[Any, str | None]:
    """bleak's device, or None if it is not heard; and its make, as given or else as its advertisements show."""
    queue: asyncio.Queue[tuple[Any, Any]] = asyncio.Queue()
    device = None

    def listener(heard: Any, advertisement: Any) -> None:
        if heard.address.upper() == address:
            queue.put_nowait((heard, advertisement))

    async with _RADIO.listening(listener):
        with suppress(TimeoutError):
            async with asyncio.timeout(SCAN_S):
                while not (device and make):  # the first advertisement may lack the name
                    device, advertisement = await queue.get()
                    make = make or await _identified(advertisement, address)
    return device, make


async def _identified(advertisement: Any, address: str) -> str | None:
    from aiobmsble.utils import bms_identify

    driver = await bms_identify(advertisement, address)
    return library.make_of(driver) if driver else None
