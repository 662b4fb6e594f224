"""What a diagnosis gives."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

from edgecell_runtime.arrays import Floats

Kind = Literal["sense_wire", "leak", "high_resistance", "low_capacity", "imbalance"]  # the most urgent first
MONTH_S = 30 * 86400.0


@dataclass(frozen=True)
class CellFigures:
    """None is a figure that the logs cannot tell. "Extra" is beyond the pack's middle cell."""

    cell: int  # from 1
    capacity_ah: float | None = None
    capacity_ah_sigma: float | None = None
    capacity_share: float | None = None  # of the middle cell's. It is far surer than the capacity itself.
    capacity_share_sigma: float | None = None
    extra_resistance_ohm: float | None = None
    extra_resistance_ohm_sigma: float | None = None
    leak_a: float | None = None  # extra, and less what a balancer has made up
    leak_a_sigma: float | None = None
    imbalance_ah: float | None = None  # how much fuller it is than the middle cell, at the top of a charge
    imbalance_ah_sigma: float | None = None


@dataclass(frozen=True)
class Finding:
    cell: int  # from 1. A sense wire is the one between this cell and the next.
    kind: Kind
    advice: str
    gain: float | None = None  # the share of the pack's usable capacity that following it returns

    @property
    def is_fault(self) -> bool:
        return self.kind != "imbalance"


class Points(NamedTuple):
    """Measurements with a column for each cell, in which NaN is none."""

    x: Floats
    y: Floats
    sigma: Floats | None = None


@dataclass(frozen=True, eq=False)
class Evidence:
    """For plots. Times are in days from the first sample."""

    ahead_by_soc: Points  # Ah ahead of the middle cell. A small cell falls behind towards empty.
    ahead_by_day: Points  # the same, less what capacity explains. A leaking cell falls behind with time.
    resistance_by_day: Points  # extra ohms
    steps: Points  # each cell's extra step in V, by the current's step in A
    strays_by_day: Points  # V from the middle cell's, where the curve is flat. A loose wire mirrors two cells.


@dataclass(frozen=True, eq=False)
class Diagnosis:
    summary: str
    cells: tuple[CellFigures, ...]
    findings: tuple[Finding, ...]  # the most urgent first
    cannot_tell: dict[Kind, str]  # what the logs leave open for some or all cells, and what would tell it
    least_faults: dict[Kind, str]  # for the other kinds, the least that would have shown
    days: float
    capacity_ah: float | None  # the middle cell's
    resistance_ohm: float | None  # likewise, over about one sample
    usable_ah: float | None  # between the first cell being empty and the first being full
    notes: tuple[str, ...] = ()
    evidence: Evidence | None = field(default=None, repr=False)

    def as_json(self) -> dict[str, Any]:
        """Without the evidence."""
        lists = {"cells": [*map(asdict, self.cells)], "findings": [*map(asdict, self.findings)], "notes": [*self.notes]}
        return {name: value for name, value in vars(self).items() if name != "evidence"} | lists
