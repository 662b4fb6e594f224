"""The steps of `fit cell`, in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.bridge import native
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets.retired import prior_of
from edgecell_runtime.cell.resizing import check_capacity_ah
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import MAP_KINDS, Provenance, TrainingFile
from edgecell_trainer.cell.circuit.aligning import NAMEPLATE_SIGMA, Doubt, aligned
from edgecell_trainer.cell.circuit.assembly import MapKind, assembled, rounded, with_tables
from edgecell_trainer.cell.circuit.fit import CircuitFit, extended, settled, validated
from edgecell_trainer.cell.circuit.folds import KEPT, of_use
from edgecell_trainer.cell.filter.trials import Outcome
from edgecell_trainer.cell.filter.tuning import first_tuning, left_out_episodes, mean_rmse, tune
from edgecell_trainer.cell.judging.contradiction import culprit, misfits
from edgecell_trainer.cell.judging.coverage import coverage_notes, most_helpful_test
from edgecell_trainer.cell.judging.refusals import check_capacity, check_chemistry, check_shows_capacity, check_sign
from edgecell_trainer.cell.labelling.labels import label
from edgecell_trainer.cell.preparing.screening import screened
from edgecell_trainer.cell.preparing.windows import Windows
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
    fit = validated(fit, like)
    say("learning the map from rested voltage to SOC")
    model = assembled(fit, map_model, seed)
    say("tuning the filter on logs left out")
    model, left_out = _tuned(model, fit, doubt, notes)
    scores = dict(model.provenance.scores)
    if left_out:
        unsure = doubt.sigma(1 - np.mean([np.mean((1 - each.episode.soc) ** 2) for each in left_out]) ** 0.5)
        scores["left_out_soc_rmse"] = mean_rmse(left_out)
        scores["expected_soc_rmse"] = float(np.hypot(mean_rmse(left_out), unsure))
    files = {TrainingFile(log.name, log.sha256) for log in logs}
    provenance = Provenance(
        tuple(sorted(files, key=lambda file: (file.name, file.sha256))),
        seed,
        {name: rounded(np.array(value)).item() for name, value in scores.items()},
        (*notes, *coverage_notes(fit, like), *(like.provenance.notes[-1:] if like else ())),
    )
    verdict = (_expectation(scores), most_helpful_test(fit, doubt))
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


def _expectation(scores: dict[str, float]) -> str:
    if "expected_soc_rmse" not in scores:
        return "The SOC error is unknown, since the model could not be tried on a log that it had not seen."
    expected, left_out = 100 * scores["expected_soc_rmse"], 100 * scores["left_out_soc_rmse"]
    words = f"Expect a SOC error of about {expected:.1f} points RMS, in use like that of these logs."
    if expected - left_out < 0.1:
        return words
    return f"{words} Logs left out gave {left_out:.1f}; the rest is doubt about where the cell is empty or full."
