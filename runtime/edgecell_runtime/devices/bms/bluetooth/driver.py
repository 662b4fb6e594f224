"""One board, behind a `read` that blocks.

No message quotes an error of the library, since that may hold a frame or a password.
"""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.bluetooth import library, radio
from edgecell_runtime.devices.bms.bluetooth.readings import reading_of
from edgecell_runtime.devices.transport import DeviceError, Transport

# The library would try to connect for 81 s, and the service feeds systemd's watchdog only between reads.
_CONNECTING_S = 40.0
_LINKED_S = 20.0  # a link that was kept counts as lost after this
_POLL_S = 0.05  # a stop is up to this late
_CLOSE_S = 2.0  # a slower disconnection goes on in the background
_TAKEN = "check that it is awake and in range, and that no phone's app is connected to it"


class _Wait:
    """A transport without bytes. Whatever is wrapped around it can end a wait, as it can on a serial port."""

    def __init__(self) -> None:
        self.pending: list[Future[Any]] = []

    def write(self, data: bytes) -> None:
        raise DeviceError("a board on Bluetooth takes no bytes")

    def read(self) -> bytes:
        wait(self.pending, _POLL_S)
        return b""


class Driver:
    """The first `read` finds the board and connects."""

    def __init__(self, config: BmsConfig, wrap: Callable[[Transport], Transport] | None = None) -> None:
        library.check(config)
        self._config, self._address, self._make = config, (config.port or "").upper(), config.make
        self._wait = _Wait()
        self._wrapped = wrap(self._wait) if wrap else self._wait
        self._board: Any = None

    def read(self) -> BmsReading:
        future = radio.submit(self._reading())
        self._wait.pending = [future]
        try:
            while not future.done():
                self._wrapped.read()
            return future.result()
        finally:
            future.cancel()

    def close(self) -> None:
        wait([radio.submit(self._disconnect())], _CLOSE_S)

    async def _reading(self) -> BmsReading:
        usual_s = _LINKED_S if self._board and not self._config.release else _CONNECTING_S
        try:
            async with asyncio.timeout(self._config.timeout_s or usual_s):
                sample = await self._sample()
            return reading_of(sample, library.make_of(type(self._board)), self._address)
        except DeviceError as error:
            cause = str(error)
        except PermissionError:
            cause = "it refuses the password; check password_env"
        except TimeoutError:
            cause = f"it does not answer; {_TAKEN}. Some boards need a password, or pairing"
        except Exception as error:  # some fifty drivers, each with its own
            cause = f"the link failed with {type(error).__name__}; {_TAKEN}"
        await self._disconnect()
        raise DeviceError(f"the BMS at {self._address}: {cause}")

    async def _sample(self) -> Mapping[str, Any]:
        self._board = self._board or await self._found()
        return await self._board.async_update(raw=True)  # or the library would fill gaps by calculation

    async def _found(self) -> Any:
        from aiobmsble import BMSConfig
        from bleak_retry_connector import close_stale_connections_by_address

        with suppress(Exception):  # BlueZ keeps the link of a process that was killed, and a linked board is silent
            await close_stale_connections_by_address(self._address)
        device, self._make = await radio.find(self._address, self._make)
        if device is None:
            raise DeviceError(f"it is not heard; {_TAKEN}")
        if self._make is None:
            raise DeviceError("its advertisement shows no make that aiobmsble knows; give its make")
        settings = BMSConfig(keep_alive=not self._config.release, secret=library.password_of(self._config))
        return library.driver_of(self._make)(device, settings)

    async def _disconnect(self) -> None:
        board, self._board = self._board, None
        if board is not None:
            with suppress(Exception):  # the link has gone already
                await asyncio.wait_for(asyncio.shield(board.disconnect()), _CLOSE_S)
