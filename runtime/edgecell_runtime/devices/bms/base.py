"""What every BMS gives, and how one is configured."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol, get_args

from edgecell_runtime.errors import InputError

BmsKind = Literal["jk", "jk-pb", "jbd", "daly", "vedirect", "bluetooth"]
BMS_KINDS: tuple[BmsKind, ...] = get_args(BmsKind)
# The largest current that reads zero. Owners report these; Dalys have anything from 0.3 to 2.5 A.
DEAD_BANDS_A = {"jk": 0.4, "jk-pb": 0.4, "jbd": 0.5, "daly": 1.0, "vedirect": 0.1, "bluetooth": 0.5}
ADDRESSES = {"jk-pb": range(16), "daly": range(1, 17)}  # of the kinds that can share a bus


@dataclass(frozen=True, kw_only=True)
class BmsReading:
    """None is a value that this device does not give."""

    cell_voltages_v: tuple[float, ...]  # none from a shunt
    voltage_v: float  # of the pack, by its own measurement
    current_a: float  # positive charges
    temperatures_c: tuple[float, ...]  # of the probes that are there
    soc: float | None  # its own
    capacity_ah: float | None = None  # as it was set up
    remaining_ah: float | None = None
    cycles: int | None = None
    mosfet_c: float | None = None
    switches: tuple[bool, bool] | None = None  # whether charge is on, and discharge
    max_cell_voltage_v: float | None = None  # where it cuts off a charge,
    min_cell_voltage_v: float | None = None  # and a discharge
    max_charge_a: float | None = None  # its own limits, both positive
    max_discharge_a: float | None = None
    alarms: tuple[str, ...] = ()  # its faults and tripped protections, in words
    warnings: tuple[str, ...] = ()  # its other alarm bits, which are no fault
    balancing: bool | None = None
    used_ah: float | None = None  # a shunt's count since it was last full; positive
    serial: str | None = None  # what tells this board from others of its make


class Bms(Protocol):
    def read(self) -> BmsReading:
        """A reading whose checksums hold."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class BmsConfig:
    device: BmsKind
    port: str | None = None
    baud: int | None = None  # the protocol's, unless given
    address: int | None = None  # of a jk-pb or a daly; 1 unless given
    listen: bool = False  # send nothing to a jk-pb, since a master polls its bus
    timeout_s: float | None = None  # for each try; by default, as long as such a device may take
    make: str | None = None  # these three are for bluetooth, whose `port` is its address: aiobmsble's driver,
    release: bool = False  # whether to disconnect after each reading, so that a phone can connect,
    password_env: str | None = None  # and the environment variable with the board's password

    def __post_init__(self) -> None:
        if self.device not in BMS_KINDS:
            raise InputError(f"device must be one of {', '.join(BMS_KINDS)}, not {self.device!r}")
        if self.device != "jk-pb" and self.listen:
            raise InputError(f"listen applies to a jk-pb only, not to a {self.device}")
        if self.address is not None and self.address not in (addresses := ADDRESSES.get(self.device, range(0))):
            if not addresses:
                raise InputError(f"address applies to a jk-pb or a daly only, not to a {self.device}")
            raise InputError(f"address must be from {addresses[0]} to {addresses[-1]}, not {self.address}")
        if self.device != "bluetooth" and (self.make or self.release or self.password_env):
            raise InputError(f"make, release and password_env apply to bluetooth only, not to a {self.device}")
        for name in ("baud", "timeout_s"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be finite and above 0, not {value}")


def adds_up(cell_voltages_v: tuple[float, ...], pack_v: float) -> bool:
    """A second check where the checksum has only eight bits. The two are measured apart, and not at one instant."""
    return abs(sum(cell_voltages_v) - pack_v) <= 0.3 + 0.03 * pack_v
