"""Several emulated boards on one RS485 bus, with packs in parallel behind them."""

from collections.abc import Iterator
from dataclasses import replace

from edgecell_hil.emulators.bms.daly import Daly
from edgecell_hil.emulators.bms.jk_pb import JkPb
from edgecell_hil.plants.house_battery import HouseBattery
from edgecell_hil.plants.parallel_packs import ParallelPacks
from edgecell_runtime.devices.bms.base import ADDRESSES
from edgecell_runtime.devices.bms.jk_pb_frames import SETTINGS, STATUS, request_for
from edgecell_runtime.errors import InputError

_BOARDS: dict[str, type[JkPb] | type[Daly]] = {"jk-pb": JkPb, "daly": Daly}
_GAINS = (1.01, 0.985, 1.02, 0.995)  # so each count drifts in its own way
_TURN_S = 0.22  # between a master's messages
_MOST_TURNS = 8  # at once after a jump of the clock, so that they fit the port's buffer


class SharedBus:
    """The boards have the addresses from 1, or from 0 with a `master`, which polls the others."""

    output_on = False

    def __init__(self, kind: str, plant: ParallelPacks | HouseBattery, *, master: bool = False) -> None:
        if kind not in _BOARDS or (master and kind != "jk-pb"):
            raise InputError(f"only a {'jk-pb has a master' if master else 'jk-pb or a daly shares a bus'}")
        packs = plant.packs if isinstance(plant, ParallelPacks) else [plant]
        self.plant, self.boards = plant, [_BOARDS[kind](each) for each in packs]
        for place, board in enumerate(self.boards):
            board.address, board.gain = place + (not master), _GAINS[place % len(_GAINS)]
            board.serial = f"{board.serial[:-2]}{place + 1:02}"
        if self.boards[-1].address not in ADDRESSES[kind]:
            raise InputError(f"a bus without a master takes up to {ADDRESSES[kind][-1]} {kind} boards")
        self.configs = [replace(each.config, address=each.address, listen=master) for each in self.boards]
        self.config = self.configs[0]
        self.connected = True  # whether the bus reaches the adapter
        self.talked_over = 0  # bytes that were sent to a bus with a master
        self._turns = self._rounds() if master else None
        self._due_s = 0.0

    def advance(self, elapsed_s: float) -> None:
        self._due_s = min(self._due_s + elapsed_s, _MOST_TURNS * _TURN_S)
        for step_s in self.plant.run(elapsed_s):
            for board in self.boards:
                board.count(step_s)

    def receive(self, data: bytes) -> bytes:
        if not self.connected:
            return b""
        if self._turns:
            self.talked_over += len(data)
            return b""
        return b"".join(board.receive(data) for board in self.boards)

    def unasked(self) -> bytes:
        turns, self._due_s = divmod(self._due_s, _TURN_S)
        sent = b"".join(next(self._turns) for _ in range(int(turns))) if self._turns else b""
        return sent if self.connected else b""

    def _rounds(self) -> Iterator[bytes]:
        """It asks each address for its status, and those that answer for their settings. Then it sends its own."""
        master, *others = self.boards
        while True:
            for address in ADDRESSES["jk-pb"][1:]:
                for kind in (STATUS, SETTINGS):
                    request = request_for(address, kind)
                    reply = b"".join(each.receive(request) for each in others)
                    yield b"" if master.silent else request + reply
                    if not reply:
                        break
            for kind in (STATUS, SETTINGS):
                yield master.receive(request_for(master.address, kind))
