"""Diagnose a series pack from its log."""

import math
from collections.abc import Iterator

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis import findings
from edgecell_runtime.cell.diagnosis.crossings import deepest_ah
from edgecell_runtime.cell.diagnosis.evidence import evidence_of
from edgecell_runtime.cell.diagnosis.findings import BALANCER_A, amount, least_shown
from edgecell_runtime.cell.diagnosis.measuring import Figure, Measured, measured
from edgecell_runtime.cell.diagnosis.results import MONTH_S, CellFigures, Diagnosis, Finding, Kind
from edgecell_runtime.cell.diagnosis.rows import plausible, rows_of
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.cell.suitability import count_in_words
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model

_WORDS: dict[Kind, str] = {
    "sense_wire": "sense wire",
    "leak": "leak",
    "high_resistance": "resistance",
    "low_capacity": "capacity",
    "imbalance": "balance",
}
_ONE_VOLTAGE = "log the voltage of each cell"
_TOO_SMALL, _USUAL_DEPTH = 1.8, 0.85
_FULL, _LOW, _SURE_SIGMA = 0.95, 0.25, 0.15


def diagnose_log(model: Model, log: Log, balancer_a: float = BALANCER_A) -> Diagnosis:
    """`balancer_a` serves only to say how long balancing takes."""
    if not isinstance(model, CellModel):
        raise InputError("a diagnosis needs a cell model from `fit cell` or `preset`, and not an exported one")
    if not 0 < balancer_a < math.inf:
        raise InputError(f"the balancer's current must be above 0, not {balancer_a}")
    usable, cells = plausible(model, log)
    if not (cells.any() and usable.any()):
        hint = (
            count_in_words(model, float(np.median(log.voltage_v)), "--cells {}") or "check the chemistry and the units"
        )
        raise InputError(f"{log.name} has no voltage that suits the model; {hint}")
    rows, notes = rows_of(model, log, usable, cells), []
    if (moved_ah := deepest_ah(rows, model.capacity_ah)) > _TOO_SMALL * model.capacity_ah:
        notes.append(f"warning: {amount(moved_ah)} Ah flow at a time, so the capacity given is set aside; check it")
        larger = resized(model, moved_ah / _USUAL_DEPTH)
        assert isinstance(larger, CellModel)
        model, rows = larger, rows_of(larger, log, *plausible(larger, log))
    pack = measured(model, rows)
    found, unknown = findings.findings_of(pack, balancer_a), dict(_cannot_tell(pack, log.cells))
    knows_pack = pack.knows_capacity and not {"low_capacity", "imbalance"} & unknown.keys()
    notes += [f"cell {each + 1} has no plausible voltage, and is left out" for each in np.flatnonzero(~cells)]
    if not pack.knows_capacity:
        notes.append("no charge or discharge was deep enough to measure a capacity, so Ah rest on the model's")
    return Diagnosis(
        _summary(found, unknown),
        tuple(_cells(pack, log.cells)),
        tuple(found),
        unknown,
        {kind: words for kind, words in _least_faults(pack) if kind not in unknown},
        round(float(pack.rows.time_s[-1]) / 86400, 3),
        _rounded(pack.capacity_ah) if pack.knows_capacity else None,
        _rounded(pack.resistances.middle_ohm) if pack.resistances else None,
        _rounded(pack.capacity_ah * findings.usable(pack.capacity.value, pack.imbalance.value)) if knows_pack else None,
        tuple(notes),
        evidence_of(pack, model.capacity_ah, log.cells),
    )


def _rounded(value: float) -> float | None:
    return float(f"{value:.5g}") + 0.0 if math.isfinite(value) else None


def _cells(pack: Measured, count: int) -> Iterator[CellFigures]:
    ah, ohm = pack.capacity_ah, pack.resistances.middle_ohm if pack.resistances else math.nan
    share, share_sigma = 1 + pack.capacity.value, pack.capacity.sigma

    def scaled(figure: Figure, by: float) -> tuple[Floats, Floats]:
        return figure.value * by, figure.sigma * by

    capacity = share * ah, np.hypot(share_sigma, share * pack.capacity_sigma) * ah
    if count == 1 and pack.knows_capacity:
        capacity = np.array([ah]), np.array([ah * pack.capacity_sigma])
    columns = np.array(
        [
            *capacity,
            share,
            share_sigma,
            *scaled(pack.resistance, ohm),
            *scaled(pack.leak, ah * 3600 / MONTH_S),
            *scaled(pack.imbalance, ah),
        ]
    )
    read = dict(zip(pack.rows.cells.tolist(), columns.T.tolist(), strict=True))
    return (CellFigures(cell + 1, *map(_rounded, read.get(cell, ()))) for cell in range(count))


def _cannot_tell(pack: Measured, count: int) -> Iterator[tuple[Kind, str]]:
    """Cells on a loose wire are not counted, as its finding speaks of them."""
    if len(pack.rows.cells) == 1:
        yield from ((kind, _ONE_VOLTAGE if count == 1 else "mend the cells' readings") for kind in _WORDS)
        return
    soc = pack.rows.soc[pack.rows.soc_sigma <= max(pack.rows.soc_sigma.min(), _SURE_SIGMA)]
    ends = [
        words
        for words, seen in (("charge to full", soc.max() > _FULL), ("discharge to a fifth or less", soc.min() < _LOW))
        if not seen
    ]
    deep = f"{' and '.join(ends)} once" if ends else "run one whole cycle at a steady current"
    remedies: dict[Kind, tuple[Figure, str]] = {
        "leak": (pack.leak, "log a deep cycle now, and another in three weeks or more"),
        "high_resistance": (pack.resistance, "switch a heavy load on and off ten times, near half charge"),
        "low_capacity": (pack.capacity, deep),
        "imbalance": (pack.imbalance, "charge to full once" if soc.max() <= _FULL else deep),
    }
    if not math.isfinite(pack.least_wire_v):
        yield "sense_wire", "log an hour or more, away from empty"
    on_wires = {wire.below + each for wire in pack.wires for each in (0, 1)}
    for kind, (figure, remedy) in remedies.items():
        if set(np.flatnonzero(np.isnan(figure.value)).tolist()) - on_wires:
            yield kind, remedy


def _least_faults(pack: Measured) -> Iterator[tuple[Kind, str]]:
    yield "sense_wire", f"a sense wire that moves two readings by {1300 * pack.least_wire_v:.0f} mV"
    words: dict[Kind, tuple[Figure, str]] = {
        "leak": (pack.leak, "a leak of {:.1%} a month, beyond what a balancer makes up"),
        "high_resistance": (pack.resistance, "{:.0%} more resistance"),
        "low_capacity": (pack.capacity, "a cell {:.0%} small"),
        "imbalance": (pack.imbalance, "a cell {:.0%} out of balance"),
    }
    for kind, (figure, text) in words.items():
        if np.isfinite(figure.sigma).any():
            least = least_shown(figure, kind)
            shown = text.format(least)
            if pack.resistances and kind == "high_resistance":
                shown += f", or {amount(1000 * least * pack.resistances.middle_ohm)} mΩ"
            yield kind, shown


def _summary(found: list[Finding], unknown: dict[Kind, str]) -> str:
    if len(unknown) == len(_WORDS):
        return "These logs cannot tell one cell from another."
    names = [_WORDS[kind] for kind in unknown]
    listed = " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    start = f"{len(found)} finding{'s' * (len(found) > 1)}" if found else "Nothing found"
    return f"{start}, but the logs cannot tell every cell's {listed}." if names else f"{start}."
