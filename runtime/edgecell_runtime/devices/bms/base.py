"""What every BMS gives, and how one is configured."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol, get_args

from edgecell_runtime.errors import InputError

BmsKind = Literal["jk", "jk-pb", "jbd", "daly", "vedirect"]
BMS_KINDS: tuple[BmsKind, ...] = get_args(BmsKind)
# The largest current that reads zero. Owners report these; Dalys have anything from 0.3 to 2.5 A.
DEAD_BANDS_A = {"jk": 0.4, "jk-pb": 0.4, "jbd": 0.5, "daly": 1.0, "vedirect": 0.1}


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


class Bms(Protocol):
    def read(self) -> BmsReading:
        """A reading whose checksums hold."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class BmsConfig:
    device: BmsKind
    port: str | None = None
    baud: int | None = None  # the protocol's, unless given
    address: int | None = None  # of a jk-pb; 1 unless given
    listen: bool = False  # send nothing to a jk-pb, since a master polls its bus
    timeout_s: float | None = None  # for each try; by default, as long as such a device may take

    def __post_init__(self) -> None:
        if self.device not in BMS_KINDS:
            raise InputError(f"device must be one of {', '.join(BMS_KINDS)}, not {self.device!r}")
        if self.device != "jk-pb" and (self.address is not None or self.listen):
            raise InputError(f"address and listen apply to a jk-pb only, not to a {self.device}")
        if self.address is not None and not 0 <= self.address <= 15:
            raise InputError(f"address must be from 0 to 15, not {self.address}")
        for name in ("baud", "timeout_s"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be finite and above 0, not {value}")


def adds_up(cell_voltages_v: tuple[float, ...], pack_v: float) -> bool:
    """A second check where the checksum has only eight bits. The two are measured apart, and not at one instant."""
    return abs(sum(cell_voltages_v) - pack_v) <= 0.3 + 0.03 * pack_v
