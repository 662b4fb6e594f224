"""bleak's scanner and client, with emulated boards in place of a radio. aiobmsble's own drivers run on these."""

import asyncio
import struct
from types import SimpleNamespace

from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_str

from edgecell_hil import HouseBattery
from edgecell_hil.emulators.bms.jbd import Jbd
from edgecell_hil.emulators.bms.jk_pb import JkPb

PASSWORD = "804216"
PIECE = 20  # the bytes in one notification


class Board:
    """It takes one connection, and advertises only while it has none."""

    service, maker_data = "180f", None

    def __init__(self, address, name, rssi=-60):
        self.address, self.name, self.rssi = address, name, rssi
        self.holder = None  # a client, or anything else that has the link
        self.in_range, self.hangs, self.mute = True, False, False
        self.requests, self.attempts, self.damage = [], 0, lambda reply: reply

    def take(self, holder):
        """The link drops, and `holder` gets it."""
        self.holder = holder

    def advertisement(self, name):
        return AdvertisementData(
            name, self.maker_data or {}, {}, [normalize_uuid_str(self.service)], None, self.rssi, ()
        )


class JbdBoard(Board):
    service = "ff00"

    def __init__(self, address="C0:00:00:00:00:01", name="JBD-SP04S034", locked=False, **battery):
        super().__init__(address, name)
        self.meter, self.locked = (
            Jbd(HouseBattery(**{"cells": 4, "capacity_ah": 100, "current_a": -20} | battery)),
            locked,
        )

    def answer(self, request):
        if request.startswith(b"\xff\xaa\x15"):
            wrong = request[4:-1] != PASSWORD.encode()
            self.locked &= wrong
            return [bytes([0xFF, 0xAA, 0x15, 1, wrong, 0x16 + wrong])]
        return [] if self.locked else [self.meter.answer(request)]


class JkBoard(Board):
    service = "ffe0"

    def __init__(self, address="C8:47:80:00:00:02", name="shed", **battery):
        super().__init__(address, name, rssi=-75)
        self.maker_data = {0x0B65: b"\x88\xa0"}
        self.meter, self.fields = JkPb(HouseBattery(**{"cells": 16, "capacity_ah": 280, "current_a": 30} | battery)), []

    def answer(self, request):
        if request[4] == 0x97:
            identity = _jk_frame(b"\x55\xaa\xeb\x90\x03", [(30, "8s", b"15.38"), (118, "16s", PASSWORD.encode())])
            return [identity + b"\xaa\x55\x90\xeb\xc8\x01\x01" + bytes(12) + b"\x44"]
        return [_jk_frame(self.meter.status(), [(198, "BB", 1, 1), (214, "B", 0x3F), *self.fields])]


def _jk_frame(start, fields):
    frame = bytearray(start.ljust(300, b"\0"))
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", frame, offset, *values)
    frame[-1] = sum(frame[:-1]) % 256
    return bytes(frame)


class Services(list):
    def get_characteristic(self, _):
        return self[0].characteristics[0]


class Client:
    def __init__(self, device, **_):
        self.board, self._notify = device.details, None
        characteristic = SimpleNamespace(uuid=normalize_uuid_str("ffe1"), handle=3, properties=["notify", "write"])
        self.services = Services([SimpleNamespace(characteristics=[characteristic])])

    @property
    def is_connected(self):
        return self.board.holder is self

    async def disconnect(self):
        if self.is_connected:
            self.board.holder = None

    async def start_notify(self, _, callback):
        self._notify = callback

    async def stop_notify(self, _):
        self._notify = None

    async def write_gatt_char(self, _, data, response):
        if not self.is_connected:
            raise BleakError("Not connected")
        self.board.requests.append(bytes(data))
        for reply in () if self.board.mute else map(self.board.damage, self.board.answer(bytes(data))):
            # A JK's last piece may carry the next message.
            starts = [*range(0, min(len(reply), 300), PIECE), len(reply)]
            for start, end in zip(starts, starts[1:], strict=False):  # noqa: RUF007
                asyncio.get_running_loop().call_soon(self._notify, None, bytearray(reply[start:end]))


class Air:
    def __init__(self):
        self.boards, self.scans, self.powered = [], 0, True
        self.resets = 0  # of the adapter; each deafens the scan that runs

    def add(self, board):
        self.boards.append(board)
        return board

    def scanner(self, callback):
        tasks = []

        async def start():
            if self.scans or not self.powered:
                raise BleakError("Operation already in progress" if self.scans else "No powered adapters found")
            tasks.append(asyncio.create_task(self._advertise(callback, self.resets)))
            self.scans += 1

        async def stop():
            self.scans -= len(tasks)
            for task in tasks:
                task.cancel()

        return SimpleNamespace(start=start, stop=stop)

    async def _advertise(self, callback, resets):
        while resets == self.resets:
            for board in self.boards:
                if board.in_range and board.holder is None:
                    for name in (None, board.name):  # the name comes later, in the scan's response
                        callback(BLEDevice(board.address, name, board), board.advertisement(name))
            await asyncio.sleep(0.005)

    async def establish_connection(self, client_class, device, **_):
        board = device.details
        board.attempts += 1
        if board.hangs:
            await asyncio.Event().wait()
        if board.holder is not None or not board.in_range:
            raise BleakError("Failed to connect")
        board.holder = client_class(device)
        return board.holder

    async def close_stale_connections_by_address(self, address):
        for board in self.boards:
            if board.address == address and board.holder == "BlueZ":
                board.holder = None
