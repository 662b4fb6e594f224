"""`diagnose` on simulated packs of the scoring seeds: `python benchmarks/diagnosis.py`. Develop with `--tuning`."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from in_service import fitted, pack_episode
from markdown_table import print_table
from soc_cases import DATA

import edgecell
from edgecell_hil.proving.faulty import FAULTS, FaultyPack, faulty_packs
from edgecell_hil.proving.population import SCORING_SEEDS, TUNING_SEEDS
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.diagnosing import diagnose_log
from edgecell_runtime.cell.diagnosis.results import Diagnosis
from edgecell_runtime.model import Model

_PACKS = 640
_SPREAD_V, _IN_A_ROW = 0.05, 3
# Each figure's truth, from a pack's.
TRUTHS: dict[str, Callable[[FaultyPack], Floats]] = {
    "capacity_ah": lambda pack: pack.capacity_ah,
    "capacity_share": lambda pack: pack.capacity_ah / np.median(pack.capacity_ah),
    "extra_resistance_ohm": lambda pack: pack.resistance_ohm - np.median(pack.resistance_ohm),
    "leak_a": lambda pack: pack.leak_a - np.median(pack.leak_a),
    "imbalance_ah": lambda pack: pack.ahead_ah - np.median(pack.ahead_ah),
}


class Judged(NamedTuple):
    pack: FaultyPack  # with only the first row of its log
    diagnosis: Diagnosis
    by_ends: int | None  # the cell that each rule names
    by_spread: int | None

    @property
    def faults(self) -> set[tuple[str, int]]:
        return {(each.kind, each.cell - 1) for each in self.diagnosis.findings if each.is_fault}

    @property
    def is_found(self) -> bool:
        return (self.pack.fault, self.pack.cell) in self.faults

    def is_named(self, cell: int | None) -> bool:
        """A rule names no kind, and either cell of a wire will do."""
        return cell in (self.pack.cell, self.pack.cell + (self.pack.fault == "sense_wire"))


def first_full_and_empty(voltage_v: Floats) -> int | None:
    """The cell that is mostly the highest in the top 1% of the readings, if it is the lowest in the bottom 1% too."""
    top, bottom = voltage_v.max(axis=1), voltage_v.min(axis=1)
    fullest = np.bincount(voltage_v[top >= np.quantile(top, 0.99)].argmax(axis=1)).argmax()
    emptiest = np.bincount(voltage_v[bottom <= np.quantile(bottom, 0.01)].argmin(axis=1)).argmax()
    return int(fullest) if fullest == emptiest else None


def over_threshold(voltage_v: Floats) -> int | None:
    """The cell that is most often furthest from the median while the spread has been over 50 mV for three samples."""
    over = np.convolve(np.ptp(voltage_v, axis=1) > _SPREAD_V, np.ones(_IN_A_ROW), "same") == _IN_A_ROW
    away_v = np.abs(voltage_v[over] - np.median(voltage_v[over], axis=1, keepdims=True))
    return int(np.bincount(away_v.argmax(axis=1)).argmax()) if over.any() else None


def judged(packs: Iterable[FaultyPack]) -> list[Judged]:
    """Each with its nameplate alone."""
    return [
        Judged(
            FaultyPack(**vars(each) | {"log": each.log.select(np.arange(1))}),
            diagnose_log(edgecell.preset(each.chemistry, each.nameplate_ah), each.log),
            first_full_and_empty(each.log.voltage_v),
            over_threshold(each.log.voltage_v),
        )
        for each in packs
    ]


def coverage(packs: Sequence[Judged], name: str) -> tuple[float, float]:
    """The share of the cells that get this figure, and of those, the share whose truth lies within two sigma."""
    rows = [
        (getattr(cell, name), getattr(cell, f"{name}_sigma"), truth)
        for each in packs
        for cell, truth in zip(each.diagnosis.cells, TRUTHS[name](each.pack), strict=True)
    ]
    value, sigma, truth = np.array(rows, dtype=float).T
    told = np.isfinite(value)
    return float(told.mean()), float((np.abs(value - truth) <= 2 * sigma)[told].mean())


def print_population(packs: Sequence[Judged]) -> None:
    def share(holds: Iterable[object]) -> str:
        return f"{np.mean([bool(each) for each in holds]):.1%}"

    sound = [each for each in packs if each.pack.fault is None]
    named = (share(getattr(each, rule) is not None for each in sound) for rule in ("by_ends", "by_spread"))
    rows = [["none: a fault is named", len(sound), "", share(each.faults for each in sound), *named, ""]]
    for kind in filter(None, FAULTS):
        every = [each for each in packs if each.pack.fault == kind]
        shown = [each for each in every if each.pack.shows]
        named = (share(each.is_named(getattr(each, rule)) for each in shown) for rule in ("by_ends", "by_spread"))
        others = share(each.faults - {(kind, each.pack.cell)} for each in every)
        hidden = share(not each.pack.shows for each in every)
        rows.append([f"`{kind}`", len(every), hidden, share(each.is_found for each in shown), *named, others])
    header = [
        "Fault",
        "Packs",
        "Use cannot show it",
        "`diagnose`",
        "First full and empty",
        "50 mV",
        "Another fault named",
    ]
    print_table(header, rows)
    joints = [each for each in packs if each.pack.fault == "high_resistance" and each.pack.shows]
    for quick, logger in ((True, "every 10 s"), (False, "every few minutes")):
        found = [each.is_found for each in joints if each.pack.is_quick == quick]
        print(f"Joints, with samples {logger}: {sum(found)} of {len(found)} are found.")
    print_table(
        ["Figure", "Told", "Within 2σ"], [[f"`{n}`", *(f"{x:.0%}" for x in coverage(packs, n))] for n in TRUTHS]
    )


def in_service(name: str, model: Model) -> tuple[Diagnosis, float]:
    """With the worst error of a cell's share of the mean capacity. The true SOCs' swings give the true shares."""
    episode = pack_episode(name)
    diagnosis, soc = diagnose_log(model, episode.log), episode.reference[episode.scored]
    truth = 1 / np.polyfit(soc.mean(axis=1), soc, 1)[0]
    found = np.array([each.capacity_ah for each in diagnosis.cells], dtype=float)
    return diagnosis, float(np.abs(found / found.mean() - truth / truth.mean()).max())


if __name__ == "__main__":
    print_population(judged(faulty_packs((TUNING_SEEDS if "--tuning" in sys.argv else SCORING_SEEDS)[:_PACKS])))
    rows = []
    for name, chemistry, ah in (("bike", "nmc", 15), ("home", "lfp", 100)):
        models = {
            "fitted": fitted((DATA / "packs_in_service" / name).glob("lab_*")),
            "preset": edgecell.preset(chemistry, ah),
        }
        for source, model in models.items():
            diagnosis, error = in_service(name, model)
            kinds = ", ".join(each.kind for each in diagnosis.findings) or "none"
            rows.append(
                [f"`{name}`", source, f"{error:.2%}", diagnosis.capacity_ah and f"{diagnosis.capacity_ah:.1f}", kinds]
            )
    print_table(["Pack", "Model", "Worst share", "Middle cell, Ah", "Findings"], rows)
