"""What every emulated BMS does: measure its battery, and count its own SOC."""

from typing import ClassVar

import numpy as np

from edgecell_hil.plants.house_battery import HouseBattery
from edgecell_hil.plants.parallel_packs import Member
from edgecell_runtime.devices.bms.base import BmsConfig, BmsKind
from edgecell_runtime.errors import InputError

_FULL_SOC, _FULL_C_RATE = 0.995, 0.05  # its count is set to full once a cell has that voltage, at a smaller current


class Meter:
    """What it says of itself may be set at any time: from `gain` to `silent`, and `switches`."""

    kind: ClassVar[BmsKind]
    dead_band_a: ClassVar[float]  # a smaller current reads zero, and is not counted
    most_cells: ClassVar[int] = 32
    output_on = False
    gain = 1.01
    drift_a = 0.0  # what its count gains beyond the current that it reports
    address = 1
    alarm_bits = 0  # as its protocol has them
    balancing = False
    max_charge_a, max_discharge_a = 150.0, 200.0
    serial = "EMULATED0001"
    silent = False  # as with its cable pulled

    def __init__(self, plant: HouseBattery | Member | None) -> None:
        self.plant, self.config = plant or HouseBattery(), BmsConfig(self.kind)
        if len(self.plant.pack.soc) > self.most_cells:
            raise InputError(f"a {self.kind} takes up to {self.most_cells} cells")
        self.soc, self.time_s = float(self.plant.pack.soc.mean()), 0.0
        self._random, self._pending = np.random.default_rng(0), b""
        chemistry = self.plant.pack.chemistry
        self._full_v = float(chemistry.ocv(_FULL_SOC, 25.0))
        self.trips_mv = round(1000 * chemistry.empty_v), round(1000 * chemistry.full_v) + 50

    def advance(self, elapsed_s: float) -> None:
        assert isinstance(self.plant, HouseBattery), "packs in parallel are stepped by their bus"
        for step_s in self.plant.run(elapsed_s):
            self.count(step_s)

    def count(self, step_s: float) -> None:
        self.time_s += step_s
        self.soc = min(max(self.soc + (self.current_a + self.drift_a) * step_s / 3600 / self.plant.capacity_ah, 0), 1)
        tapered = 0 < self.plant.current_a < _FULL_C_RATE * self.plant.capacity_ah
        if tapered and self.plant.pack.voltage_v.max() >= self._full_v:
            self.soc = 1.0

    @property
    def switches(self) -> tuple[bool, bool]:
        """Whether charge is on, and discharge. No current flows through one that is off."""
        return self.plant.switches

    @switches.setter
    def switches(self, switches: tuple[bool, bool]) -> None:
        self.plant.switches = switches

    @property
    def current_a(self) -> float:
        return self.gain * self.plant.current_a if abs(self.plant.current_a) >= self.dead_band_a else 0.0

    @property
    def voltage_v(self) -> float:
        return float(self.plant.pack.voltage_v.sum())

    @property
    def remaining_ah(self) -> float:
        return self.soc * self.plant.capacity_ah

    @property
    def temperature_c(self) -> float:
        return float(self.plant.pack.temperature_c.mean())

    def cells_mv(self) -> list[int]:
        """With a last digit that flickers, as a real one's does."""
        voltage_v = self.plant.pack.voltage_v
        return np.rint(1000 * voltage_v + self._random.uniform(-0.6, 0.6, len(voltage_v))).astype(int).tolist()

    def receive(self, data: bytes) -> bytes:
        """Bytes that start no request are dropped, so the next request is understood whatever came before."""
        if self.silent or not data:
            return b""
        self._pending, replies = self._pending + data, b""
        for at in range(len(pending := self._pending)):
            if (reply := self.answer(pending[at:])) is not None:
                self._pending, replies = pending[at + 1 :], replies + reply
        self._pending = self._pending[-32:]
        return replies

    def answer(self, request: bytes) -> bytes | None:
        """The reply, if these bytes start with a whole and sound request."""
        raise NotImplementedError
