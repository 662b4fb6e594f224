"""What the service keeps of a diagnosis, and its file."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from edgecell_runtime.cell.diagnosis.results import CellFigures, Finding
from edgecell_runtime.formats.files import atomic_text, remove_scratch
from edgecell_runtime.formats.schema import build
from edgecell_runtime.formats.text import read_text


@dataclass(frozen=True)
class Verdict:
    summary: str
    battery: int = 0  # its mark
    time_s: float = 0.0  # in its life
    days: float = 0.0
    findings: tuple[Finding, ...] | None = None  # None where nothing was judged
    cells: tuple[CellFigures, ...] = ()
    cannot_tell: dict[str, str] = field(default_factory=dict)
    least_faults: dict[str, str] = field(default_factory=dict)
    usable_ah: float | None = None
    resistance_ohm: float | None = None  # of the whole pack, at 25 °C

    @property
    def extra_leak_a(self) -> float | None:
        """The worst cell's."""
        return max((each.leak_a for each in self.cells if each.leak_a is not None), default=None)

    def report(self) -> dict[str, Any]:
        return {
            "findings": None if self.findings is None else [vars(each).copy() for each in self.findings],
            "diagnosis": {"summary": self.summary, "days": self.days, "cannot_tell": self.cannot_tell.copy()},
        }


def text_of(verdict: Verdict) -> str:
    return json.dumps(asdict(verdict), indent=1, allow_nan=False)


def verdict_of(text: str) -> Verdict:
    return build(Verdict, json.loads(text))


def save_verdict(path: Path, verdict: Verdict) -> None:
    with atomic_text(path) as file:
        file.write(text_of(verdict))


def load_verdict(path: Path, battery: int) -> Verdict | None:
    """None unless it is whole and of this battery. The history can give it again."""
    remove_scratch(path)
    with suppress(ValueError, RecursionError):
        if (verdict := verdict_of(read_text(path))).battery == battery:
            return verdict
    return None
