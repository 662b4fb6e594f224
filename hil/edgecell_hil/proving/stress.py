"""Run a model on members of the population, and find where it is weakest."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgecell_hil.proving.population import Member
from edgecell_hil.proving.scores import SETTLING_S, Score, mean_score, score
from edgecell_runtime.cell.estimator import Estimate, estimate
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.model import Model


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


def estimated(model: Model, member: Member) -> Estimate:
    return estimate(resized(model, member.nameplate_ah), member.log, initial_soc=member.initial_soc)


def outcome_of(model: Model, member: Member) -> Outcome:
    found, time_s = estimated(model, member), member.log.time_s
    scored = time_s - time_s[0] >= min(SETTLING_S, time_s[-1] - time_s[0])
    errors, sigmas, status = (each[scored] for each in (found.soc - member.soc, found.soc_sigma, found.status))
    return Outcome(member.seed, member.traits, score(errors, sigmas, status, member.sound[scored, None]))


def groups_of(outcomes: Iterable[Outcome]) -> list[Group]:
    """The weakest comes first."""
    scores = defaultdict(list)
    for each in outcomes:
        for subject, traits in each.traits.items():
            for trait in traits:
                scores[subject, trait].append(each.score)
    groups = [Group(*key, len(each), mean_score(each)) for key, each in scores.items()]
    return sorted(groups, key=lambda group: -group.score.crps_points)


def worst_twentieth(outcomes: Iterable[Outcome]) -> Score:
    scores = sorted((each.score for each in outcomes), key=lambda each: -each.crps_points)
    return mean_score(scores[: int(np.ceil(len(scores) / 20))])
