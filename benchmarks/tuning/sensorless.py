"""Search for the doubts of the estimator without a current: `python -m tuning.sensorless`, from benchmarks/.

It reads the tuning seeds and the `fit` logs of the licensed cells, and prints the values for the runtime's
cell/sensorless/constants.py. It starts from those, and takes about five minutes.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
from field_logs import CELLS, fit_of, from_fit_logs

from edgecell_hil.proving.mishaps import NONE
from edgecell_hil.proving.population import TUNING_SEEDS, Like, Member, members
from edgecell_hil.proving.scores import SETTLING_S, Score, mean_score, score
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.cell.fixed import elapsed_ms
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import preset
from edgecell_runtime.cell.sensorless.constants import FITTED, ROUGH, Doubts
from edgecell_runtime.cell.sensorless.fixed import CoreSensorless
from edgecell_runtime.cell.sensorless.tables import sensorless_tables
from edgecell_runtime.cell.tables import cell_tables
from tuning.cases import FITTED as FITTED_CELLS
from tuning.cases import LICENSED

_OF_A_CHEMISTRY = {"nmc": 150, "lfp": 150, "lead-acid": 60, "lco": 30, "sodium-ion": 30}
_LIKE_A_MODEL, _BOOTS = 30, 40
_WRONG_AND_SURE = 80.0  # points of loss, were every sample so, as in the filter's tuning
_UNCOVERED, _COVERAGE = 10.0, 0.93  # points of loss for each share of the samples that a group's coverage lacks
_FACTORS = (2.0, 1.5, 1.25, 1.1)
_LEAST_GAIN = 0.001  # of the loss; it holds a value that matters little
_MOST = Doubts(4, 0.1, 2, 2, 0.2, 4, 4, 1, 1, 4)  # within the core's formats
# The cases have few samples under a radio's burst, boots on a charger, or temperatures far beyond a fit's.
_LEAST = {"rough": 0.5, "boot_charge": 0.1, "outside": 0.02}


class Group(NamedTuple):
    name: str
    tables: Tables
    runs: Sequence[Member]
    settling_s: float = SETTLING_S


def group(name: str, model: CellModel, runs: Sequence[Member]) -> Group:
    return Group(name, cell_tables(model, None), runs)


def booted(name: str, like: Like, model: CellModel) -> Group:
    """The first samples after a boot with no SOC, at rest or under load, which the other groups leave out."""
    drawn = members(like, TUNING_SEEDS[:_BOOTS], mishap=NONE, rows=24)
    return Group(f"{name}, booted", cell_tables(model, None), [replace(each, initial_soc=None) for each in drawn], 0)


def first_cell_score(tables: Tables, member: Member, settling_s: float) -> Score:
    log, rows = member.log, len(member.log)
    initial = np.full(1, np.nan) if member.initial_soc is None else member.initial_soc[:1]
    temperature_c = None if log.temperature_c is None else log.temperature_c.reshape(rows, -1)[:, :1]
    found = CoreSensorless(tables, initial).run(log.voltage_v[:, :1], temperature_c, elapsed_ms(log.time_s))
    soc, sigma, _, _, status, _ = found[..., 0]
    scored = log.time_s >= min(log.time_s[0] + settling_s, log.time_s[-1])
    return score((soc - member.soc[:, 0])[scored], sigma[scored], status[scored].astype(np.int32))


def group_score(each: Group, doubts: Doubts) -> Score:
    tables = sensorless_tables(each.tables, doubts)
    return mean_score(first_cell_score(tables, member, each.settling_s) for member in each.runs)


def loss(groups: Sequence[Group], doubts: Doubts) -> float:
    """The mean logarithm, so that the large errors of a plateau do not outvote the rest."""
    losses = [
        each.crps_points + _WRONG_AND_SURE * each.wrong_and_sure + _UNCOVERED * max(_COVERAGE - each.coverage, 0)
        for each in (group_score(each, doubts) for each in groups)
    ]
    return float(np.average(np.log(losses), weights=[len(each.runs) ** 0.5 for each in groups]))


def tuned(groups: Sequence[Group], doubts: Doubts) -> Doubts:
    """Each value in turn is raised or lowered for as long as that helps, by ever smaller factors."""
    least = loss(groups, doubts)
    for factor in _FACTORS:
        for name, most in asdict(_MOST).items():
            for by in (factor, 1 / factor):
                first = doubts
                while _LEAST.get(name, 0) <= (value := float(f"{getattr(doubts, name) * by:.2g}")) <= most:
                    trial = replace(doubts, **{name: value})
                    if (found := loss(groups, trial)) > least - _LEAST_GAIN:
                        break
                    doubts, least = trial, found
                if doubts is not first:
                    break
    return doubts


def fitted_groups() -> list[Group]:
    groups = []
    for turn, name in enumerate(FITTED_CELLS):
        model, seeds = fit_of(name).model, TUNING_SEEDS[turn * _LIKE_A_MODEL :][:_LIKE_A_MODEL]
        if not model.tuning.trust:
            groups.append(group(name, model, from_fit_logs(name)))
            groups.append(group(f"like {name}", model, list(members(model, seeds))))
            groups.append(booted(name, model, model))
    return groups


def preset_groups() -> list[Group]:
    drawn = [
        group(chemistry, preset(chemistry, 1), list(members(chemistry, TUNING_SEEDS[:count])))
        for chemistry, count in _OF_A_CHEMISTRY.items()
    ]
    drawn += [booted(chemistry, chemistry, preset(chemistry, 1)) for chemistry in _OF_A_CHEMISTRY]
    return drawn + [group(name, preset(CELLS[name].chemistry, 1), from_fit_logs(name)) for name in LICENSED]


if __name__ == "__main__":
    print("FITTED =", tuned(fitted_groups(), FITTED), flush=True)
    print("ROUGH =", tuned(preset_groups(), ROUGH))
