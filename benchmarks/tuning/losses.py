"""What the optimiser lowers. Each loss is a logarithm, so a gain of a tenth counts alike on any cell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from field_logs import CELLS, PACKS

from edgecell_hil.proving.reporting import REPORTINGS
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import CHEMISTRIES, preset
from edgecell_runtime.cell.tuned import USUAL_TRUST
from edgecell_trainer.cell.datasheet.trusting import settings_name, trusted
from tuning import cases
from tuning.core import COVERAGE, CRPS, FALSE_ALARMS, HEALTH_ERROR, MISSED_ALARMS, RMSE, WRONG_AND_SURE, Case, scores
from tuning.recipes import built

_Each = TypeVar("_Each")
Settings = Mapping[str, float]
# In points of CRPS, for a fault in every sample.
_WRONG_AND_SURE, _FALSE_ALARM, _MISSED_ALARM, _UNCOVERED = 80.0, 80.0, 12.0, 2.0
_HEALTH_ERROR = 8.0  # for a whole capacity
_OF_A_PRESET = {"population": 0.45, "measured": 0.4, "mishaps": 0.1, "boots": 0.05}
_OF_ALL = {"nmc": 0.12, "lfp": 0.15, "lead-acid": 0.07}
_OF_ALL |= {"fits": 0.39, "like fits": 0.04, "in service": 0.12, "mishaps": 0.08, "boots": 0.03}
_STRESSED_FITS = ("LG", "A123")


def charged(rows: Floats) -> float:
    mean = rows.mean(axis=0)
    faults = _WRONG_AND_SURE * mean[WRONG_AND_SURE] + _FALSE_ALARM * mean[FALSE_ALARMS]
    faults += _HEALTH_ERROR * mean[HEALTH_ERROR]
    return float(mean[CRPS] + faults + _MISSED_ALARM * mean[MISSED_ALARMS] + _UNCOVERED * (1 - mean[COVERAGE]))


def of_preset(
    shared: Settings, chemistry: str, recipe: Settings, draw: int, count: int, without: str | None = None
) -> float:
    """`count` members are drawn, and fewer of the other cases."""
    model = built(chemistry, recipe, without)

    def on(among: Sequence[Case], some: int) -> float:
        return charged(scores(shared, model, _drawn(among, draw, some)))

    names = [name for name in cases.LICENSED if CELLS[name].chemistry == chemistry and name != without]
    names += ["enertech"] * (chemistry == "lco")
    losses = {
        "population": on(cases.of_chemistry(chemistry, without), count),
        "measured": np.mean([on(cases.measured(name), count // 12 if name not in PACKS else 3) for name in names] or 0),
        "mishaps": on(cases.in_mishaps(chemistry, without), count // 3),
        "boots": on(cases.booted(chemistry, without), count),
    }
    return float(np.log(sum(share * losses[name] for name, share in _OF_A_PRESET.items())))


def of_datasheets(shared: Settings, chemistry: str, settings: Settings, draw: int, count: int) -> float:
    """The chemistries that have no settings of their own are tuned for with `nmc`."""

    def rows(each: cases.FromCurves) -> Floats:
        model = trusted(each.tables.model, each.tables.sigma_v, settings)
        return scores(shared, model, _drawn(each.cases, draw, count // 12))

    kin = [each for each in CHEMISTRIES if settings_name(each) == chemistry]
    drawn = (one for each in kin for one in _drawn(cases.drawn_with_curves(each), draw, count // len(kin)))
    simulated = charged(np.vstack([rows(each) for each in drawn]))
    names = (name for name in cases.LICENSED if settings_name(CELLS[name].chemistry) == chemistry and name not in PACKS)
    real = np.mean([charged(rows(each)) for each in map(cases.measured_with_curves, names) if each])
    return float(np.log(simulated * real) / 2)


def of_reportings(shared: Settings, draw: int, count: int) -> float:
    """For the constants that only slow logs, counters, sleep and a charger's signal meet."""
    models = {name: preset(name, 1.0) for name in ("nmc", "lfp", "lead-acid")}
    models |= {name: cases.like_its_fit(name).model for name in _STRESSED_FITS}
    drawn = (
        (model, _drawn(cases.reported(name, each), draw, count))
        for name, model in models.items()
        for each in REPORTINGS
    )
    return float(np.mean([np.log(charged(scores(shared, *each))) for each in drawn]))


def of_all(shared: Settings, recipes: Mapping[str, Settings], draw: int, count: int) -> float:
    """`shared` holds the usual trust too, which the fitted models take."""
    return sum(_OF_ALL[name] * loss for name, loss in parts(shared, recipes, draw, count).items())


def parts(shared: Settings, recipes: Mapping[str, Settings], draw: int, count: int) -> dict[str, float]:
    def rows(trial: cases.Trial, some: int) -> Floats:
        return scores(shared, trusting(trial.model, shared), _drawn(trial.cases, draw, some))

    def stressed(among: Callable[[str], list[Case]], some: int) -> float:
        trials = (cases.Trial(cases.like_its_fit(name).model, among(name)) for name in _STRESSED_FITS)
        return float(np.log(np.mean([charged(rows(each, some)) for each in trials])))

    fits = [np.vstack([rows(each, count // 12) for each in cases.left_out(name)]) for name in cases.FITTED]
    return {name: of_preset(shared, name, recipes[name], draw, count) for name in recipes if name in _OF_ALL} | {
        # A fit scales its sigma afterwards, so its error counts for more.
        "fits": float(np.mean([np.log(each[:, RMSE].mean() + charged(each) / 5) for each in fits])),
        "like fits": float(np.log(np.mean([charged(rows(cases.like_its_fit(n), count // 6)) for n in cases.FITTED]))),
        "in service": float(np.mean([np.log(charged(rows(cases.in_service(name), 2))) for name in PACKS])),
        "mishaps": stressed(cases.in_mishaps, count // 2),
        "boots": stressed(cases.booted, count),
    }


def trusting(model: CellModel, shared: Settings) -> CellModel:
    return replace(model, tuning=replace(model.tuning, trust={name: shared[name] for name in USUAL_TRUST}))


def _drawn(among: Sequence[_Each], draw: int, count: int) -> list[_Each]:
    return [among[i] for i in np.random.default_rng(draw).permutation(len(among))[:count]]
