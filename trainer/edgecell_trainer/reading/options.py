"""What a user may tell the reader, where a file does not say it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypedDict

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import ROLES, SERIES_UNITS, TEXT_ROLES, squash

CurrentSign = Literal["auto", "charge", "discharge"]
CHECKS = (
    "units", "packed-time", "clock-change", "order", "unsigned", "wrap", "codes", "counter", "batteries", "cells",
    "probes", "running-total",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Every option is needed only where the file leaves the matter open."""

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)  # {"voltage": ["U1", "U2"]}
    units: Mapping[str, str] = field(default_factory=dict)  # {"current": "mA"}
    current_sign: CurrentSign = "auto"  # what positive current does in the file
    temperature_c: float | None = None  # for a log that has none
    cells: int | None = None  # how many in series the log's one voltage is of
    run: str | None = None  # which of a file's runs, such as "script3"
    skip_blank: bool = False  # drop every row without a time, a voltage or a current
    skip_checks: Sequence[str] = ()  # the checks to turn off, such as ["clock-change"], or "all"
    needs_current: bool = True  # False reads no current, even where there is one, and gives zeros

    def __post_init__(self) -> None:
        units = {
            **{role: tuple(known.units) for role, known in ROLES.items()},
            **dict.fromkeys(TEXT_ROLES, ()),
            **SERIES_UNITS,
        }
        for role in (*self.columns, *self.units):
            if role not in units:
                raise InputError(f"a log has no quantity {role!r}; choose from {', '.join(units)}")
        for role, unit in self.units.items():
            if squash(unit) not in units[role]:
                known = ", ".join(units[role]) or "none"
                raise InputError(f"{unit!r} is not a unit of {role}; choose from {known}")
        if self.current_sign not in ("auto", "charge", "discharge"):
            raise InputError(f"the current sign is auto, charge or discharge, not {self.current_sign!r}")
        if self.temperature_c is not None and not -273.15 < self.temperature_c < math.inf:
            raise InputError(f"{self.temperature_c} is not a temperature; give it in °C")
        if self.cells is not None and not 1 <= self.cells <= 10_000:
            raise InputError(f"the number of cells in series is from 1 to 10,000, not {self.cells}")
        skipped = [self.skip_checks] if isinstance(self.skip_checks, str) else list(self.skip_checks)
        for check in skipped:
            if check not in (*CHECKS, "all"):
                raise InputError(f"there is no check {check!r}; choose from {', '.join(CHECKS)} or all")
        object.__setattr__(self, "skip_checks", CHECKS if "all" in skipped else tuple(skipped))


class OptionKeywords(TypedDict, total=False):
    """The fields of `ReadOptions`, as keyword arguments."""

    columns: Mapping[str, str | Sequence[str]]
    units: Mapping[str, str]
    current_sign: CurrentSign
    temperature_c: float | None
    cells: int | None
    run: str | None
    skip_blank: bool
    skip_checks: Sequence[str]
    needs_current: bool
