"""What the constants are tuned on: members drawn from the tuning seeds, and the `fit` logs of the licensed cells."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from datasheet_curves import of_measured, of_members
from field_logs import CELLS, PACKS, fit_of, from_fit_logs, lab_model

from edgecell_hil.proving.mishaps import NONE, SHARES
from edgecell_hil.proving.population import TUNING_SEEDS, Member, members
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import preset
from edgecell_runtime.cell.resizing import resized
from edgecell_trainer.cell.circuit.assembly import with_tables
from edgecell_trainer.cell.circuit.folds import KEPT
from edgecell_trainer.cell.datasheet.fit import prepared
from edgecell_trainer.cell.datasheet.tables import Explained, explained
from edgecell_trainer.cell.filter.trials import AS_LOGGED
from edgecell_trainer.reading.curves import Curve
from tuning.core import Case

LICENSED = [name for name, cell in CELLS.items() if cell.licensed and name != "lfp_280ah"]  # which has no fit log
FITTED = [name for name in LICENSED if name not in PACKS]
_WITH_CURVES, _IN_A_REPORTING = 500, 200
_OF_A_CHEMISTRY, _LIKE_A_MODEL, _IN_A_MISHAP = 3000, 400, 60


class Trial(NamedTuple):
    """Cases for one model."""

    model: CellModel
    cases: list[Case]


@functools.cache
def of_chemistry(chemistry: str, without: str | None = None) -> list[Case]:
    return [Case.of(each) for each in members(chemistry, TUNING_SEEDS[:_OF_A_CHEMISTRY], without=without)]


@functools.cache
def in_mishaps(like: str, without: str | None = None) -> list[Case]:
    """Of a chemistry, or like a cell's fit. Mishaps are too rare in the population to be tuned for well."""
    source, names = like_its_fit(like).model if like in CELLS else like, [name for name in SHARES if name != NONE]
    seeds = np.reshape(TUNING_SEEDS[-_IN_A_MISHAP * len(names) :], (len(names), -1)).tolist()
    drawn = (members(source, each, without=without, mishap=name) for name, each in zip(names, seeds, strict=True))
    return [Case.of(member) for each in drawn for member in each]


@functools.cache
def reported(like: str, reporting: str) -> list[Case]:
    """Of a chemistry, or like a cell's fit, behind firmware of one kind."""
    source = like_its_fit(like).model if like in CELLS else like
    return [Case.of(each) for each in members(source, TUNING_SEEDS[:_IN_A_REPORTING], reporting=reporting)]


@functools.cache
def booted(like: str, without: str | None = None) -> list[Case]:
    """The first minutes after a boot at rest, with no SOC."""
    source = like_its_fit(like).model if like in CELLS else like
    drawn = members(source, TUNING_SEEDS[:_LIKE_A_MODEL], without=without, duty="steady", mishap=NONE, rows=12)
    return [Case.of(replace(each, initial_soc=None)) for each in drawn]


@functools.cache
def measured(name: str) -> list[Case]:
    """For a preset, with the nameplate."""
    return [Case.of(each) for each in from_fit_logs(name)]


@functools.cache
def like_its_fit(name: str) -> Trial:
    model, first = resized(fit_of(name).model, 1.0), _OF_A_CHEMISTRY + _LIKE_A_MODEL * list(CELLS).index(name)
    return Trial(model, [Case.of(each) for each in members(model, TUNING_SEEDS[first : first + _LIKE_A_MODEL])])


@functools.cache
def in_service(name: str) -> Trial:
    """A pack's first weeks, for the model of its laboratory's logs."""
    model, weeks = lab_model(name), from_fit_logs(name)
    share = CELLS[name].nameplate_ah / model.capacity_ah
    sized = (replace(each, nameplate_ah=model.capacity_ah, health=each.health * share) for each in weeks)
    return Trial(resized(model, 1.0), [Case.of(each) for each in sized])


class FromCurves(NamedTuple):
    tables: Explained
    cases: list[Case]


@functools.cache
def drawn_with_curves(chemistry: str) -> list[FromCurves]:
    seeds = TUNING_SEEDS[:_WITH_CURVES]
    pairs = zip(of_members(chemistry, seeds), members(chemistry, seeds), strict=True)
    return [_from_curves(chemistry, curves, [member]) for curves, member in pairs]


@functools.cache
def measured_with_curves(name: str) -> FromCurves | None:
    return _from_curves(CELLS[name].chemistry, curves, from_fit_logs(name)) if (curves := of_measured(name)) else None


def _from_curves(chemistry: str, curves: list[Curve], logs: list[Member]) -> FromCurves:
    like = preset(chemistry, 1.0)
    curves, share = prepared(curves, like, chemistry, [])
    sized = (replace(each, nameplate_ah=each.nameplate_ah * share, health=each.health / share) for each in logs)
    return FromCurves(explained(curves, like), [Case.of(each) for each in sized])


@functools.cache
def left_out(name: str) -> list[Trial]:
    """The logs that each fold of a cell's fit did not see, under the trainer's faults and from a wrong start."""
    fit = fit_of(name)
    folds = [fold for fold in sorted(fit.circuit.solutions) if fold != KEPT]
    trials = [Trial(resized(with_tables(fit.model, fit.circuit, fold), 1.0), []) for fold in folds]
    for each in (outcome.episode for outcome in fit.left_out):
        first, cases = each.soc[0], trials[each.model].cases
        given = each.fault.boot is None
        cases.append(
            Case(each.readings, each.soc, first if given else None, each.fault.gain, settling_s=0 if given else 600)
        )
        if each.fault == AS_LOGGED:
            cases.append(Case(each.readings, each.soc, first - 0.3 * np.sign(first - 0.5), 1.0, settling_s=600))
    return [each for each in trials if each.cases]
