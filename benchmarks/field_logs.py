"""The measured cells' logs with a reference, as the field score takes them: whole, and without their first 30%."""

import functools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from soc_cases import A123, DATA, LG, by_second

import edgecell
from edgecell_hil.proving.population import Member
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.log import Log
from edgecell_trainer.cell.fit import CellFit, fit_in_full


class Measured(NamedTuple):
    chemistry: str
    nameplate_ah: float
    licensed: bool  # whether what ships may be fitted or tuned on it
    capacity_ah: float | None = None  # what its fit is given
    in_service: bool = False  # its fit is given the chemistry too


CELLS = {
    "LG": Measured("nmc", 3.0, True),
    "panasonic_18650pf": Measured("nmc", 2.9, True),
    "leaf": Measured("nmc", 30.6, True),
    "enertech": Measured("nmc", 2.28, True),
    "samsung_20r": Measured("nmc", 2.0, False),
    "cs2_35_ageing": Measured("nmc", 1.1, False),
    "car_nmc": Measured("nmc", 150, False, 150, in_service=True),
    "lihv_pouch": Measured("lihv", 6.55, True),
    "sodium_18650": Measured("sodium-ion", 1.5, True),
    "A123": Measured("lfp", 2.5, True),
    "lfp_plateau": Measured("lfp", 1.2, True),
    "lfp_280ah": Measured("lfp", 280, True),
    "bus_lfp": Measured("lfp", 505, False, 505, in_service=True),
    "lead_acid": Measured("lead-acid", 20, True),
    "solar_lead_acid": Measured("lead-acid", 17, True, 17, in_service=True),
    "tubular_lead_acid": Measured("lead-acid", 85, False, 85, in_service=True),
    "home": Measured("lfp", 100, True),
    "bike": Measured("nmc", 15, True),
}
PACKS = ("home", "bike")  # simulated with PyBaMM; their laboratory's logs and first weeks are the `fit` logs
_PIECES = 4


def logs_of(name: str, role: str) -> list[Log]:
    if name in ("LG", "A123"):
        return [log for path in (LG if name == "LG" else A123).files(role) for log in edgecell.read_logs(path)]
    if name in PACKS:
        return [
            edgecell.read_log(path)
            for path in (*_lab_paths(name), DATA / "packs_in_service" / name / "first_weeks.csv")
        ]
    paths = (DATA / name).glob("*.csv") if name == "enertech" else (DATA / "more_cells" / name).glob(f"{role}/*")
    sign = "charge" if name == "tubular_lead_acid" else "auto"  # its logs only discharge
    return [edgecell.read_log(path, current_sign=sign) for path in sorted(paths)]


def _lab_paths(name: str) -> list[Path]:
    return sorted((DATA / "packs_in_service" / name).glob("lab_*"))


@functools.cache
def lab_model(name: str) -> CellModel:
    return edgecell.fit_cell([edgecell.read_log(path) for path in _lab_paths(name)])


@functools.cache
def fit_of(name: str) -> CellFit:
    cell = CELLS[name]
    return fit_in_full(logs_of(name, "fit"), cell.capacity_ah, cell.chemistry if cell.in_service else None)


def from_test_logs(name: str) -> list[Member]:
    if name in ("LG", "A123"):
        capacity_ah = (LG if name == "LG" else A123).capacity_ah
        return cut(name, ((log, 1 + ah / capacity_ah) for log, ah in map(by_second, logs_of(name, "test"))))
    return cut(name, ((log, log.extra["soc_true"]) for log in logs_of(name, "test")))


def from_fit_logs(name: str) -> list[Member]:
    """As means over ten seconds. They have no reference, so each is model-labelled by the cell's own fit."""

    def labelled() -> Iterator[tuple[Log, Floats]]:
        for run in fit_of(name).circuit.runs:
            windows, soc = run.windows, run.soc[:, 0]
            temperature_c = None if run.log.temperature_c is None else windows.temperature_c[:, 0]
            log = Log(windows.time_s, windows.voltage_v[:, 0], windows.current_a, temperature_c)
            if name not in PACKS:
                yield log, soc.clip(0, 1)
            elif run.count.in_service:
                yield from (
                    (log.select(rows), soc[rows].clip(0, 1)) for rows in np.array_split(np.arange(len(log)), _PIECES)
                )

    return cut(name, labelled(), fit_of(name).model.capacity_ah / CELLS[name].nameplate_ah)


def cut(name: str, labelled: Iterable[tuple[Log, Floats]], health: float = math.nan) -> list[Member]:
    found = []
    for log, soc in labelled:
        for start, rows in (("whole", np.s_[:]), ("cold boot", np.s_[int(0.3 * len(log)) :])):
            part = Log(log.time_s, log.voltage_v[:, None], log.current_a, log.temperature_c).select(rows)
            traits: dict[str, tuple[str, ...]] = {"make": (name,), "start": (start,)}
            found.append(
                Member(
                    0, traits, CELLS[name].nameplate_ah, part, None, soc[rows, None], np.ones(len(part), bool), health
                )
            )
    return found
