"""State of charge on other cells, and over weeks in a pack: `python benchmarks/in_service.py`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from markdown_table import print_table
from soc_cases import CASES, DATA, Episode, episode, five_cases

import edgecell
from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.status import NO_CURRENT
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model

CELLS = {"samsung_20r": 2.028, "leaf": 30.6, "lead_acid": 19.87, "lfp_plateau": 1.2}  # Ah


@dataclass(frozen=True, eq=False)
class Result:
    episodes: Sequence[Episode]
    found: Sequence[Estimate]

    def error(self, case: str | None = None) -> float:
        """The mean of the episodes' RMSE, in points."""
        return float(np.mean([each.rmse_points(found.soc) for each, found in self._pairs if case in (None, each.case)]))

    @property
    def coverage(self) -> float:
        return self._share(abs(found.soc - each.reference) <= 2 * found.soc_sigma for each, found in self._pairs)

    @property
    def flagged(self) -> float:
        """How often a sound reading is called false or frozen."""
        return self._share(found.status >= NO_CURRENT for found in self.found)

    @property
    def _pairs(self) -> list[tuple[Episode, Estimate]]:
        return list(zip(self.episodes, self.found, strict=True))

    def _share(self, holds: Iterable[Bools]) -> float:
        return float(np.concatenate([x[each.scored] for x, each in zip(holds, self.episodes, strict=True)]).mean())


def fitted(paths: Iterable[Path]) -> Model:
    return edgecell.fit_cell([log for path in sorted(paths) for log in edgecell.read_logs(path)])


def run(model: Model, episodes: Sequence[Episode]) -> Result:
    fixed = edgecell.quantise(model)
    return Result(episodes, [edgecell.estimate(fixed, each.log, initial_soc=each.initial_soc) for each in episodes])


def labelled(path: Path) -> tuple[Log, Floats]:
    """A log's readings, and apart from them its reference."""
    log = edgecell.read_log(path)
    return Log(log.time_s, log.voltage_v, log.current_a, log.temperature_c), log.extra["soc_true"]


def cell(name: str) -> Result:
    folder, episodes = DATA / "more_cells" / name, []
    for turn, path in enumerate(sorted(folder.glob("test/*"))):
        log, truth = labelled(path)
        episodes += five_cases(log, truth, float(truth[0].clip(0, 1)), CELLS[name], turn)
    return run(fitted(folder.glob("fit/*")), episodes)


def pack_episode(name: str) -> Episode:
    folder = DATA / "packs_in_service" / name
    first, later, truth = (
        np.loadtxt(folder / f"{each}.csv", delimiter=",", skiprows=1)
        for each in ("first_weeks", "later_weeks", "later_weeks_truth")
    )
    both = np.vstack([first, later])
    log = Log(both[:, 0], both[:, 3:], both[:, 1], both[:, 2])
    reference = np.pad(truth[:, 1:], ((len(first), 0), (0, 0)))
    return episode(name, log, None, reference, later[0, 0] - first[0, 0])


def pack(name: str) -> Result:
    return run(fitted((DATA / "packs_in_service" / name).glob("lab_*")), [pack_episode(name)])


def life() -> tuple[Episode, Floats]:
    """Scored while the true health is above 0.8, and that health."""
    path = DATA / "more_cells" / "cs2_35_ageing" / "test" / "life.bdf.csv"
    time_s, voltage_v, current_a, soc, health = np.loadtxt(path, delimiter=",", skiprows=1).T
    return Episode("life", Log(time_s, voltage_v, current_a), None, soc, health > 0.8), health


def ageing() -> tuple[Result, float]:
    """With the health's RMSE in points."""
    each, health = life()
    result = run(fitted((DATA / "more_cells" / "cs2_35_ageing").glob("fit/*")), [each])
    return result, 100 * float(np.sqrt(np.mean((result.found[0].health - health)[each.scored] ** 2)))


def health_drift(result: Result) -> tuple[float, float]:
    """How far the health strays from 1 after a known start, in points: the worst log's RMSE, and the furthest."""
    errors = [100 * np.abs(found.health - 1) for found in result.found[::5]]
    return max(float(np.sqrt(np.mean(each**2))) for each in errors), max(float(each.max()) for each in errors)


def row(name: str, result: Result) -> list[str]:
    return [name, f"{result.error():.2f}", f"{result.coverage:.0%}", f"{result.flagged:.1%}"]


if __name__ == "__main__":
    cells, (worn, health_error) = {name: cell(name) for name in CELLS}, ageing()
    print_table(
        ["Cell", "Score", "Coverage", "Flagged", *CASES[:5]],
        [[*row(f"`{name}`", each), *(f"{each.error(case):.2f}" for case in CASES[:5])] for name, each in cells.items()],
    )
    long_runs = {"`home`": pack("home"), "`bike`": pack("bike"), "`cs2_35_ageing`": worn}
    print_table(["Run", "RMSE", "Coverage", "Flagged"], [row(*each) for each in long_runs.items()])
    print(f"Health on cs2_35_ageing: {health_error:.1f} points RMSE.")
    print(
        "Health on leaf: {:.1f} points RMSE in the worst log, and {:.1f} at most.".format(*health_drift(cells["leaf"]))
    )
