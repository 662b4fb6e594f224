"""A battery log in memory, in SI units, with positive current charging."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Log:
    """One row per sample. A pack has a column per cell in `voltage_v`, and may in `temperature_c`."""

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    temperature_c: Floats | None = None
    charge_ah: Floats | None = None  # the cycler's net counter, from 0, with its resets undone
    extra: Mapping[str, Floats] = field(default_factory=dict)  # other known columns, such as "cycle"
    name: str = "log"
    sha256: str = ""  # of the file it came from
    notes: tuple[str, ...] = ()  # what the reader decided, repaired or dropped
    format: str = ""  # what the file was recognised as, such as "Maccor text"
    columns: Mapping[str, str] = field(default_factory=dict)  # what was read: {"current": "I/mA (mA)"}
    temperature_is_ambient: bool = False  # the chamber's or the room's, for want of the cell's own
    in_series: int = 1  # how many cells each voltage is the mean of

    def __post_init__(self) -> None:
        for column in ("time_s", "voltage_v", "current_a", "temperature_c", "charge_ah"):
            if getattr(self, column) is not None:
                object.__setattr__(self, column, self._checked(column))
        if self.temperature_c is not None and self.temperature_c.shape[1:] not in ((), (self.cells,)):
            raise InputError(f"{self.name}: give one temperature, or one for each of the {self.cells} cells")
        backwards = np.flatnonzero(self.time_s[1:] < self.time_s[:-1])
        if backwards.size:
            raise InputError(f"{self.name}: time runs backwards at row {backwards[0] + 2}")

    def _checked(self, column: str) -> Floats:
        values = np.asarray(getattr(self, column), dtype=np.float64)
        if not 1 <= values.ndim <= (2 if column in ("voltage_v", "temperature_c") else 1):
            raise InputError(f"{self.name}: {column} has shape {values.shape}; give a row for each sample")
        if values.size == 0 or len(values) != len(self.time_s):
            raise InputError(f"{self.name}: {column} has {len(values)} rows and time_s {len(self.time_s)}")
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0] + 1
            raise InputError(f"{self.name}: {column} is not a number at row {row}")
        return values

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def cells(self) -> int:
        return 1 if self.voltage_v.ndim == 1 else self.voltage_v.shape[1]

    def select(self, rows: slice | Ints | Bools) -> Self:
        """The same log with only these rows."""
        return replace(
            self,
            time_s=self.time_s[rows],
            voltage_v=self.voltage_v[rows],
            current_a=self.current_a[rows],
            temperature_c=None if self.temperature_c is None else self.temperature_c[rows],
            charge_ah=None if self.charge_ah is None else self.charge_ah[rows],
            extra={name: values[rows] for name, values in self.extra.items()},
        )
