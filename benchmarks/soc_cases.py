"""The measured cells, and the six cases in which an estimator is scored."""

import csv
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.log import Log
from edgecell_trainer.reading import read_log, read_logs

DATA = Path(os.environ.get("EDGECELL_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
CASES = ("known start", "wrong start", "cold boot", "bad sensor", "aged", "charge")
SETTLING_S = 600


@dataclass(frozen=True)
class Cell:
    name: str
    folder: str
    capacity_ah: float  # the slow discharge at 25 °C, which defines the reference
    credit: str

    @property
    def example(self) -> Path:
        """Where its fitted model is shipped."""
        return Path(__file__).resolve().parents[1] / "examples" / "models" / f"{self.folder}.json"

    def files(self, role: str) -> list[Path]:
        with (DATA / "split.csv").open(encoding="utf-8") as split:
            rows = list(csv.DictReader(split))
        return [DATA / row["file"] for row in rows if row["role"] == role and row["file"].startswith(self.folder)]

    def fit_logs(self) -> list[Log]:
        return [log for path in self.files("fit") for log in read_logs(path)]


LG = Cell(
    "LG",
    "lg_18650hg2",
    2.781,
    "fitted to data of P. Kollmeyer, C. Vidal, M. Naguib and M. Skells, doi:10.17632/cp3473x7xv.3, CC BY 4.0",
)
A123 = Cell(
    "A123", "a123_26650_lfp", 2.58, "fitted to data of A. Kawakita de Souza, doi:10.17632/p8kf893yv3.1, CC BY 4.0"
)


@dataclass(frozen=True, eq=False)
class Episode:
    case: str
    log: Log  # time, voltage, current and temperature only
    initial_soc: float | None
    reference: Floats
    scored: Bools

    def rmse_points(self, soc: Floats) -> float:
        return 100 * float(np.sqrt(np.mean((soc - self.reference)[self.scored] ** 2)))


def by_second(log: Log) -> tuple[Log, Floats]:
    """A log averaged over each second, and its counter."""
    assert log.temperature_c is not None and log.charge_ah is not None
    _, second, count = np.unique(np.floor(log.time_s - log.time_s[0] + 1e-6), return_inverse=True, return_counts=True)
    columns = (log.time_s, log.voltage_v, log.current_a, log.temperature_c, log.charge_ah)
    time_s, voltage_v, current_a, temperature_c, charge_ah = (np.bincount(second, each) / count for each in columns)
    return Log(time_s, voltage_v, current_a, temperature_c, name=log.name), charge_ah


def drive_episodes(cell: Cell, log: Log, turn: int) -> Iterator[Episode]:
    log, charge_ah = by_second(log)
    return five_cases(log, 1 + charge_ah / cell.capacity_ah, 1.0, cell.capacity_ah, turn)


def five_cases(log: Log, reference: Floats, start: float, capacity_ah: float, turn: int) -> Iterator[Episode]:
    sign = 1 if turn % 2 == 0 else -1
    faulty = replace(
        log,
        current_a=log.current_a * (1 + sign * 0.01) + sign * capacity_ah / 30,
        voltage_v=log.voltage_v + np.random.default_rng(turn).normal(0, 0.002, len(log)),
    )
    rest = np.s_[int(0.3 * len(log)) :]
    yield episode("known start", log, start, reference, 0)
    yield episode("wrong start", log, start - 0.3 if start > 0.5 else start + 0.3, reference, SETTLING_S)
    yield episode("cold boot", log.select(rest), None, reference[rest], SETTLING_S)
    yield episode("bad sensor", faulty, start, reference, 0)
    yield episode("aged", replace(log, current_a=0.9 * log.current_a), start, reference, 0)


def scored_episodes(cell: Cell) -> list[Episode]:
    episodes = [
        each for turn, path in enumerate(cell.files("test")) for each in drive_episodes(cell, read_log(path), turn)
    ]
    for path in cell.files("test_charge"):
        log, charge_ah = by_second(read_log(path))
        episodes.append(episode("charge", log, None, 1 + (charge_ah - charge_ah[-1]) / cell.capacity_ah, SETTLING_S))
    return episodes


def episode(case: str, log: Log, initial_soc: float | None, reference: Floats, settling_s: float) -> Episode:
    return Episode(case, log, initial_soc, reference, log.time_s - log.time_s[0] >= settling_s)
