"""Open a BMS by its configuration, or find out which is on a port."""

import importlib
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from types import ModuleType

from edgecell_runtime.devices.bms import jk_pb
from edgecell_runtime.devices.bms.base import ADDRESSES, Bms, BmsConfig, BmsKind, BmsReading
from edgecell_runtime.devices.bms.line import Line, Unanswered
from edgecell_runtime.devices.transport import DeviceError, SerialTransport, Transport
from edgecell_runtime.errors import InputError

Wrap = Callable[[Transport], Transport]
Found = list[tuple[BmsConfig, BmsReading]]
_ASKED: tuple[BmsKind, ...] = ("jk", "jk-pb", "jbd", "daly")
_QUICK_S = 0.3  # most boards answer within this, so all kinds are tried so before any is waited for
_ATTEMPTS: tuple[tuple[BmsKind, float | None], ...] = (
    *((kind, _QUICK_S) for kind in _ASKED),
    ("vedirect", None),
    *((kind, None) for kind in _ASKED),
)
_MASTER_SILENCE_S = 3.0
_GREETING = 0.4  # of the quick wait, at an address where there may be no board
_ROUNDS = 2  # of a master's are heard whole, as a frame may be lost


def open_bms(config: BmsConfig, *, wrap: Wrap | None = None) -> Bms:
    """Open the port, and send nothing yet. `wrap` goes around the port, to inject faults."""
    if config.device == "bluetooth":
        from edgecell_runtime.devices.bms.bluetooth.driver import Driver

        return Driver(config, wrap)
    return _protocol(config.device).Driver(open_line(config, wrap), config)


def check_bms(config: BmsConfig) -> None:
    """Raise `InputError` for what no retry would mend, such as a library that is missing. Nothing is opened."""
    if config.device == "bluetooth":
        from edgecell_runtime.devices.bms.bluetooth.library import check

        check(config)


def open_line(config: BmsConfig, wrap: Wrap | None = None) -> Line:
    if not config.port:
        raise InputError(f"the {config.device} has no port; give one, or try `edgecell emulate {config.device}`")
    pace = _protocol(config.device).PACE
    if config.timeout_s:
        pace = replace(pace, timeout_s=config.timeout_s, quiet_s=min(pace.quiet_s, config.timeout_s / 3))
    port = SerialTransport(config.port, baud=config.baud or pace.baud)
    return Line(wrap(port) if wrap else port, f"the {config.device} on {config.port}", pace, port.close)


def find_packs(
    port: str, kind: BmsKind | None, baud: int | None, address: int | None, progress: Callable[[str], None]
) -> Found:
    """Every board on the port in the order of their addresses, or only the one at `address`.

    It listens before it asks, so that it never talks over a bus's master.
    """
    kind = kind or ("jk-pb" if address is not None else None)
    if kind in (None, "jk-pb"):
        progress("listening for a jk-pb that leads its bus")
        if found := _overheard(BmsConfig("jk-pb", port, baud, address), progress):
            return found
    for each, timeout_s in _ATTEMPTS:
        if kind not in (None, each):
            continue
        progress(f"trying {each}{'' if timeout_s or each == 'vedirect' else ' again, patiently'}")
        config = BmsConfig(each, port, baud, address)
        try:
            found = _asked(config, timeout_s, progress)
        except jk_pb.MasterHeard:
            found = _overheard(config, progress, led=True)
        if found:
            return found
    raise InputError(
        f"no {kind or 'BMS'} answers on {port}; check that it is awake, that its TX goes to the adapter's RX, "
        "and that no other program has the port"
    )


def _asked(config: BmsConfig, timeout_s: float | None, progress: Callable[[str], None]) -> Found:
    """The other addresses are tried where the first answers, and in the patient round."""
    found: Found = []
    with suppress(DeviceError), closing(open_line(replace(config, timeout_s=timeout_s))) as line:
        line.pace = replace(line.pace, listen_s=0.0)  # that has been done
        with suppress(Unanswered):
            if config.device == "jk-pb":
                found.append((config, jk_pb.Boards(line).read(config.address or 1)))
            else:
                found.append((config, _protocol(config.device).Driver(line, config).read()))
        if config.device in ADDRESSES and config.address is None and (found or not timeout_s):
            progress(f"asking for a {config.device} at each address")
            if others := _others(config, line, (timeout_s or _QUICK_S) / line.pace.timeout_s):
                # A Daly that is alone may answer the first address with its own, and is then found twice.
                first = [(replace(config, address=1), reading) for _, reading in found if _is_at_1(config, line)]
                found = first + others
    return found


def _others(config: BmsConfig, line: Line, quick: float) -> Found:
    boards, found = _protocol(config.device).Boards(line), []
    for address in range(2, ADDRESSES[config.device].stop):
        with suppress(Unanswered):
            with line.hurried(_GREETING * quick, tries=2):
                boards.greet(address)
            found.append((replace(config, address=address), boards.read(address)))
    return found


def _is_at_1(config: BmsConfig, line: Line) -> bool:
    with suppress(Unanswered):
        _protocol(config.device).Boards(line).greet(1)
        return True
    return False


def _overheard(config: BmsConfig, progress: Callable[[str], None], *, led: bool = False) -> Found:
    """Nothing if there is no master."""
    readings: dict[int, BmsReading] = {}
    with closing(open_line(config)) as line:
        boards, times = jk_pb.Boards(line, listens=led or config.address == jk_pb.MASTER), Counter[int]()
        boards.listen(_MASTER_SILENCE_S)
        if not boards.listens:
            return []
        progress("a master leads this bus; listening to its boards")
        deadline_s = time.monotonic() + jk_pb.UNHEARD_TIMEOUTS * line.pace.timeout_s
        while max(times.values(), default=0) <= _ROUNDS and time.monotonic() < deadline_s:
            for address, reading in boards.arrived():
                if config.address in (None, address):
                    readings[address] = reading
                    times[address] += 1
        if not readings:
            raise jk_pb.unheard(line, config.address or jk_pb.MASTER)
    return [(replace(config, address=each, listen=True), readings[each]) for each in sorted(readings)]


def _protocol(kind: BmsKind) -> ModuleType:
    return importlib.import_module(f"edgecell_runtime.devices.bms.{kind.replace('-', '_')}")
