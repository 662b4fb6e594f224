"""What is kept of each pack of a fleet, their order, and their CSV file."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import get_args

from edgecell_runtime.cell.diagnosis.results import MONTH_S, Diagnosis, Finding, Kind
from edgecell_runtime.errors import one_line
from edgecell_runtime.formats.columns import as_text
from edgecell_runtime.formats.files import PathLike, atomic_text
from edgecell_runtime.formats.notes import merged

# Without the byte order mark, Excel garbles Ω and names.
HEADER = "\ufeffrank,pack,status,findings,kind,cell,size,cells,days,capacity_ah,usable_ah,cannot_tell,advice,notes"
_KINDS = get_args(Kind)


@dataclass(frozen=True)
class FleetPack:
    """It holds no log and no evidence, so that a large fleet needs little memory."""

    name: str
    error: str | None = None  # why it could not be diagnosed
    findings: tuple[Finding, ...] = ()  # the most urgent first
    size: float | None = None  # of the first finding, as a share: see `size_of`
    cannot_tell: tuple[Kind, ...] = ()
    cells: int | None = None
    days: float | None = None
    capacity_ah: float | None = None
    usable_ah: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        if self.findings:
            return "fault" if any(each.is_fault for each in self.findings) else "imbalance"
        return "unreadable" if self.error else "cannot tell" if self.cannot_tell else "nothing found"


def kept_of(name: str, found: Diagnosis, model_ah: float) -> FleetPack:
    return FleetPack(
        name,
        findings=found.findings,
        size=size_of(found.findings[0], found, model_ah) if found.findings else None,
        cannot_tell=tuple(found.cannot_tell),
        cells=len(found.cells),
        days=found.days,
        capacity_ah=found.capacity_ah,
        usable_ah=found.usable_ah,
        warnings=tuple(
            merged(
                note.removeprefix(f"{name}: ") for note in found.notes if "warning: " in note or "no plausible" in note
            )
        ),
    )


def size_of(finding: Finding, found: Diagnosis, model_ah: float) -> float | None:
    """The share of capacity that leaks in a month, is missing or balancing returns, or the extra of resistance."""
    cell, size = found.cells[finding.cell - 1], finding.gain
    if finding.kind == "leak" and cell.leak_a is not None:
        size = cell.leak_a * MONTH_S / 3600 / (found.capacity_ah or model_ah)
    elif finding.kind == "high_resistance" and cell.extra_resistance_ohm is not None and found.resistance_ohm:
        size = cell.extra_resistance_ohm / found.resistance_ohm
    elif finding.kind == "low_capacity" and cell.capacity_share is not None:
        size = 1 - cell.capacity_share
    return None if size is None else round(size, 4)


def ranked(packs: Iterable[FleetPack]) -> list[FleetPack]:
    """By the first finding's urgency, then its size. Then come those that leave most open, and last the unreadable."""

    def place(pack: FleetPack) -> tuple[int, float, int, str]:
        if pack.findings:
            return _KINDS.index(pack.findings[0].kind), -(pack.size or 0), -len(pack.findings), pack.name
        return len(_KINDS) + bool(pack.error), 0, -len(pack.cannot_tell), pack.name

    return sorted(packs, key=place)


def write_ranking(packs: Sequence[FleetPack], path: PathLike) -> None:
    with atomic_text(path) as file:
        file.write(f"{HEADER}\n")
        writer = csv.writer(file, lineterminator="\n")
        for rank, pack in enumerate(packs, 1):
            first = (pack.findings[0].kind, pack.findings[0].cell) if pack.findings else (None, None)
            row = (
                *(None if pack.error else rank, pack.name, pack.status, None if pack.error else len(pack.findings)),
                *(*first, pack.size, pack.cells, pack.days, pack.capacity_ah, pack.usable_ah),
                " ".join(pack.cannot_tell),
                " ".join(each.advice for each in pack.findings),
                pack.error or "; ".join(pack.warnings),
            )
            writer.writerow(as_text(one_line(each).strip()) if isinstance(each, str) else each for each in row)
