"""The steps of `fit cell`, in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.bridge import native
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import preset, preset_path
from edgecell_runtime.cell.presets.retired import prior_of
from edgecell_runtime.cell.resizing import check_capacity_ah
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import MAP_KINDS, Provenance, TrainingFile
from edgecell_trainer.cell.circuit.aligning import NAMEPLATE_SIGMA, Doubt, aligned
from edgecell_trainer.cell.circuit.assembly import MapKind, assembled, rounded, with_tables
from edgecell_trainer.cell.circuit.fit import CircuitFit, extended, settled, validated
from edgecell_trainer.cell.circuit.folds import KEPT, Piece, is_use, of_use
from edgecell_trainer.cell.filter.trials import Outcome, outcomes
from edgecell_trainer.cell.filter.tuning import first_tuning, left_out_episodes, mean_rmse, tune
from edgecell_trainer.cell.judging.contradiction import culprit, misfits
from edgecell_trainer.cell.judging.coverage import coverage_notes, missing_directions, most_helpful_test
from edgecell_trainer.cell.judging.promise import (
    IN_SERVICE,
    OF_ITS_OWN,
    OF_TESTS,
    OF_USE,
    ONE_WAY,
    expectation,
    promised,
)
from edgecell_trainer.cell.judging.refusals import check_capacity, check_chemistry, check_shows_capacity, check_sign
from edgecell_trainer.cell.labelling.labels import label
from edgecell_trainer.cell.preparing.screening import screened
from edgecell_trainer.cell.preparing.windows import Windows
from edgecell_trainer.cell.thin_logs import chemistry_like, cut_short, seen_one_way
from edgecell_trainer.threads import one_blas_thread

_UNTRIED_SIGMA_SCALE, _USUAL_SIGMA = 1.5, 0.012
_MOST_SWING, _MOST_NAMEPLATE_SWING = 1.25, 1.5  # of the capacity given
_DEEP_SOC = 0.4  # sigma must allow for a wrong capacity down to here, however shallow the logs were


@dataclass(frozen=True, eq=False)
class CellFit:
    """A model, with what its report shows."""

    model: CellModel
    circuit: CircuitFit
    left_out: Sequence[Outcome]
    verdict: tuple[str, ...]


def fit_cell(
    logs: Sequence[Log],
    *,
    capacity_ah: float | None = None,
    chemistry: str | None = None,
    map_model: MapKind = "ann",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> CellModel:
    """A model of the cell that gave these logs, from a laboratory or from a pack in service.

    With a `chemistry`, its preset stands for whatever the logs do not show, and `capacity_ah` is a nameplate, which
    the logs may correct. Without one, `capacity_ah` is kept as given.
    """
    return fit_in_full(logs, capacity_ah, chemistry, map_model, seed, progress).model


@one_blas_thread
def fit_in_full(
    logs: Sequence[Log],
    capacity_ah: float | None = None,
    chemistry: str | None = None,
    map_model: MapKind = "ann",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> CellFit:
    say = progress or (lambda _: None)
    if capacity_ah is not None:
        check_capacity_ah(capacity_ah)
    if map_model not in MAP_KINDS:
        raise InputError(f"unknown map model {map_model!r}; choose {', '.join(MAP_KINDS)}")
    like = None if chemistry is None else prior_of(chemistry)
    say("finding the SOC, and fitting OCV, resistances and hysteresis")
    notes: list[str] = []
    usable = screened(logs, notes)
    if like is not None:
        check_chemistry(usable, like, str(chemistry))
        if capacity_ah is None:
            check_shows_capacity(usable, like)
    fit = _agreeing(usable, capacity_ah, like, notes)
    doubt = Doubt(NAMEPLATE_SIGMA if any(run.count.in_service for run in fit.runs) else 0.0)
    if like is not None:
        say("placing the logs on the preset's curve")
        runs, doubt, note = aligned(fit.runs, fit.circuit(), like, capacity_ah)
        fit = extended(runs, fit.dynamics, like)
        notes.append(note)
    if doubt == Doubt() and capacity_ah is None and not (fit.pieces and of_use(fit.runs, fit.pieces)):
        doubt = Doubt(cut_short(fit))
    fit = validated(fit, like)
    say("learning the map from rested voltage to SOC")
    model = assembled(fit, map_model, seed)
    say("tuning the filter on logs left out")
    model, left_out = _tuned(model, fit, doubt, notes)
    kin = preset_path(chemistry).stem if chemistry else chemistry_like(model)
    if missing := _one_way(fit):
        model = seen_one_way(model, fit, kin, charging="discharging" in missing)
        notes.append(f"with no log of {' or '.join(missing)}, the model is trusted no more than one from a datasheet")
    scores = {**model.provenance.scores, **_soc_scores(model, fit, left_out, doubt, kin)}
    files = {TrainingFile(log.name, log.sha256) for log in logs}
    provenance = Provenance(
        tuple(sorted(files, key=lambda file: (file.name, file.sha256))),
        seed,
        {name: rounded(np.array(value)).item() for name, value in scores.items()},
        (*notes, *coverage_notes(fit, like), *(like.provenance.notes[-1:] if like else ())),
    )
    verdict = (expectation(scores, kin), most_helpful_test(fit, doubt))
    return CellFit(replace(model, provenance=provenance), fit, left_out, verdict)


def _agreeing(logs: list[Windows], capacity_ah: float | None, like: CellModel | None, notes: list[str]) -> CircuitFit:
    """The fit, without any log that most of the others contradict."""
    remedy = "check that it is of the same cell, and its current's sign and unit"

    def fit_without(odd: int) -> CircuitFit:
        return settled(label(logs[:odd] + logs[odd + 1 :], capacity_ah, like).runs, like)

    for spare in range((len(logs) - 1) // 2, -1, -1):
        labels = label(logs, capacity_ah, like)
        fit = settled(labels.runs, like)
        if not (worst := misfits(fit)[0]).contradicts:
            break
        if spare:
            name = logs.pop(culprit(fit, fit_without)).log.name
            notes.append(f"{name} contradicts the other logs, and was not used; {remedy}")
        else:
            name, size = logs[worst.run].log.name, f"{1000 * worst.volts:.0f} mV"
            notes.append(f"{name} and the other logs contradict each other by {size}, so distrust this fit; {remedy}")
    check_capacity(fit.runs, _MOST_SWING if like is None else _MOST_NAMEPLATE_SWING)
    check_sign(fit.runs, fit.circuit())
    notes += labels.notes
    return fit


def _tuned(model: CellModel, fit: CircuitFit, doubt: Doubt, notes: list[str]) -> tuple[CellModel, list[Outcome]]:
    if not fit.pieces:
        reason = "too few logs to leave any out"
    elif not native.is_built():
        reason = "the integer core is missing, and `estimate --backend fixed` says why"
    else:
        models = [with_tables(model, fit, fold) for fold in sorted(fit.solutions) if fold != KEPT]
        episodes = left_out_episodes(fit.runs, fit.pieces)
        first = first_tuning(model.tuning, fit.runs, fit.pieces)
        try:
            tuning, left_out = tune(
                models, episodes, first, doubt.sigma(_DEEP_SOC), search=of_use(fit.runs, fit.pieces)
            )
        except InputError as error:
            reason = f"the integer core cannot run this model: {error}"
        else:
            return replace(model, tuning=tuning), left_out
    notes.append(f"{reason}; so the filter has its default tuning, and a wider sigma")
    scale = min(float(np.hypot(_UNTRIED_SIGMA_SCALE, doubt.sigma(_DEEP_SOC) / _USUAL_SIGMA)), 8)
    return replace(model, tuning=replace(model.tuning, sigma_scale=round(scale, 2))), []


def _one_way(fit: CircuitFit) -> tuple[str, ...]:
    """The direction that the logs lack, unless they are discharges whose changing load shows the resistance."""
    missing = missing_directions(fit.runs)
    return () if missing == ("charging",) and any(map(is_use, fit.runs)) else missing


def _soc_scores(
    model: CellModel, fit: CircuitFit, left_out: Sequence[Outcome], doubt: Doubt, chemistry: str | None
) -> dict[str, float]:
    """Where no log could be left out, the filter is tried on those that it was fitted to."""
    if not native.is_built():
        return {}
    found, allowance = left_out, OF_USE if of_use(fit.runs, fit.pieces) else OF_TESTS
    try:
        if not left_out:
            whole = [Piece(i, slice(0, len(run.windows)), 0) for i, run in enumerate(fit.runs)]
            found, allowance = outcomes([model], left_out_episodes(fit.runs, whole)), OF_ITS_OWN
        episodes = [replace(each.episode, model=0) for each in found]
        scores = {"preset_soc_rmse": mean_rmse(outcomes([preset(chemistry, 1.0)], episodes))} if chemistry else {}
    except InputError:  # the integer core cannot hold the model
        return {}
    if _one_way(fit):
        allowance = ONE_WAY
    elif allowance == OF_USE and all(run.count.in_service for run in fit.runs):
        allowance = IN_SERVICE
    unsure = doubt.sigma(1 - np.mean([np.mean((1 - each.soc) ** 2) for each in episodes]) ** 0.5)
    scores["expected_soc_rmse"] = promised(model, mean_rmse(found), unsure, allowance)
    return scores | ({"left_out_soc_rmse": mean_rmse(left_out)} if left_out else {})
