"""Run a model on members of the population, and find where it is weakest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_export import quantise
from edgecell_hil.proving.duties import DUTIES
from edgecell_hil.proving.makers import makers_of
from edgecell_hil.proving.population import TUNING_SEEDS, Member, members
from edgecell_hil.proving.reporting import REPORTINGS
from edgecell_hil.proving.scores import SETTLING_S, Score, mean_score, score
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import chemistry_of, preset_path
from edgecell_runtime.cell.replay import estimate_blocks, joined
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model, family_name

_LEAST_GROUP = 8  # fewer members say more of luck than of the trait
_SHOWN = 3


@dataclass(frozen=True)
class Outcome:
    seed: int
    traits: dict[str, tuple[str, ...]]
    score: Score


@dataclass(frozen=True)
class Group:
    """The members that share one trait."""

    subject: str
    trait: str
    members: int
    score: Score


@dataclass(frozen=True, eq=False)
class Stress:
    chemistry: str | None  # of the batteries, or None where they were like the model's own
    outcomes: Sequence[Outcome]
    score: Score
    worst_twentieth: Score
    groups: Sequence[Group]  # the weakest first
    worst: Sequence[tuple[Member, Estimate]]


def stress(
    model: Model,
    count: int = 300,
    *,
    chemistry: str | None = None,
    duty: str | None = None,
    reporting: str | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Stress:
    """Run the integer core on simulated batteries, each with its own duty, sensors, start and mishap.

    A preset meets every make of its chemistry, and so does any model that is given a `chemistry`. A fitted model meets
    cells like the one that it describes.
    """
    if family_name(model) != "cell":
        raise InputError(f"stress takes a model from `fit cell` or `preset`, not one of kind {family_name(model)!r}")
    if count < 1 or not 0 <= seed < len(TUNING_SEEDS) // count:
        raise InputError(f"give 1 to {len(TUNING_SEEDS):,} batteries, and a seed below that many over their number")
    if duty is not None and duty not in DUTIES:
        raise InputError(f"unknown duty {duty!r}; choose {', '.join(DUTIES)}")
    if reporting is not None and reporting not in REPORTINGS:
        raise InputError(f"unknown reporting {reporting!r}; choose {', '.join(REPORTINGS)}")
    chemistry = preset_path(chemistry).stem if chemistry else chemistry_of(model)
    like = chemistry or model
    if isinstance(like, str):
        _check_suits(model, like)
    elif not isinstance(like, CellModel):
        raise InputError("an export's tables do not describe a cell to simulate; give the model file, or a chemistry")
    fixed, outcomes = model if isinstance(model, FixedModel) else quantise(model), []
    for member in members(like, range(seed * count, (seed + 1) * count), duty=duty, reporting=reporting):
        outcomes.append(outcome_of(fixed, member))
        if progress:
            progress(f"simulated {len(outcomes)} of {count} batteries")
    worst = members(like, [each.seed for each in _worst_first(outcomes)[:_SHOWN]], duty=duty, reporting=reporting)
    whole, groups = mean_score(each.score for each in outcomes), groups_of(outcomes)
    shown = [(each, estimated(fixed, each)) for each in worst]
    return Stress(chemistry, outcomes, whole, worst_twentieth(outcomes), groups, shown)


def estimated(model: Model, member: Member) -> Estimate:
    return _estimated(resized(model, member.nameplate_ah), member)


def _estimated(model: Model, member: Member) -> Estimate:
    return joined(estimate_blocks(model, member.log, initial_soc=member.initial_soc, known=member.known), member.log)


def outcome_of(model: Model, member: Member, *, resize: bool = True) -> Outcome:
    """The model is given the member's nameplate, unless it has a capacity of its own to keep."""
    found = estimated(model, member) if resize else _estimated(model, member)
    time_s = member.log.time_s
    scored = time_s - time_s[0] >= min(SETTLING_S, time_s[-1] - time_s[0])
    errors, sigmas, status = (each[scored] for each in (found.soc - member.soc, found.soc_sigma, found.status))
    return Outcome(member.seed, member.traits, score(errors, sigmas, status, member.sound[scored, None]))


def groups_of(outcomes: Sequence[Outcome]) -> list[Group]:
    """The weakest comes first. A trait that few members have, or all, is left out."""
    scores = defaultdict(list)
    for each in outcomes:
        for subject, traits in each.traits.items():
            for trait in traits:
                scores[subject, trait].append(each.score)
    telling = {key: each for key, each in scores.items() if _LEAST_GROUP <= len(each) < len(outcomes)}
    groups = [Group(*key, len(each), mean_score(each)) for key, each in telling.items()]
    return sorted(groups, key=lambda group: -group.score.crps_points)


def worst_twentieth(outcomes: Sequence[Outcome]) -> Score:
    return mean_score(each.score for each in _worst_first(outcomes)[: -(-len(outcomes) // 20)])


def _worst_first(outcomes: Iterable[Outcome]) -> list[Outcome]:
    return sorted(outcomes, key=lambda each: -each.score.crps_points)


def _check_suits(model: Model, chemistry: str) -> None:
    usual_v, voltage = float(np.median([each.ocv_v for each in makers_of(chemistry)])), model.inputs[0]
    if not voltage.low <= usual_v <= voltage.high:
        raise InputError(
            f"{chemistry} rests near {usual_v:.1f} V, and this model is for {voltage.low:g} to {voltage.high:g} V"
        )
