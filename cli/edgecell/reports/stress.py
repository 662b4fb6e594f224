"""The report of a model on the proving ground."""

from collections.abc import Iterable

import numpy as np

from edgecell.reports.page import Page, Section, Table
from edgecell.reports.plot import Plot, Series, time_axis
from edgecell_hil.proving.population import Member
from edgecell_hil.proving.scores import Score
from edgecell_hil.proving.stress import Group, Stress
from edgecell_runtime.cell.estimates import Estimate

_FIGURES = ("CRPS, points", "RMSE, points", "Within 2σ", "Wrong and sure", "False alarms")
_MEANINGS = (
    "CRPS charges for an error, and for a sigma that is too wide or too narrow. An honest estimate scores 0.56 times "
    "its RMSE. Wrong and sure is an error of over 5 points and over three sigma, with no flag. A false alarm is a flag "
    "on a sound reading. The first ten minutes are not scored."
)
_WEAKEST = 8


def population_in_words(found: Stress) -> str:
    kind = f"{found.chemistry} batteries of many makes" if found.chemistry else "batteries like the model's"
    return f"{len(found.outcomes):,} simulated {kind}"


def in_words(score: Score) -> str:
    return (
        f"CRPS {score.crps_points:.1f} and RMSE {score.rmse_points:.1f} points, "
        f"wrong and sure on {score.wrong_and_sure:.1%} of samples, false alarms on {score.false_alarms:.1%}"
    )


def stress_page(name: str, found: Stress) -> Page:
    rows = [("All", *_figures(found.score)), ("The worst twentieth", *_figures(found.worst_twentieth))]
    weakest = [_groups(found.groups[:_WEAKEST])] if found.groups else ["Too few batteries were simulated to tell."]
    by_subject = sorted(found.groups, key=lambda each: each.subject)
    return Page(
        title=f"{name} under stress",
        summary=f"{population_in_words(found)}, each with its own use, sensors and start, and at times a mishap.",
        sections=[
            Section("Scores", [Table(rows, header=("Batteries", *_FIGURES)), _MEANINGS]),
            Section("Where it is weakest", weakest),
            Section("The worst runs", [block for each in found.worst for block in _run(*each)]),
            Section("Every trait", [_groups(by_subject)] if by_subject else []),
        ],
    )


def _figures(score: Score) -> list[str]:
    shares = (score.coverage, score.wrong_and_sure, score.false_alarms)
    return [f"{score.crps_points:.1f}", f"{score.rmse_points:.1f}", *(f"{each:.1%}" for each in shares)]


def _groups(groups: Iterable[Group]) -> Table:
    rows = [(each.subject, each.trait, str(each.members), *_figures(each.score)) for each in groups]
    return Table(rows, header=("Subject", "Trait", "Batteries", *_FIGURES))


def _run(member: Member, found: Estimate) -> tuple[Plot, str]:
    """Of its worst cell."""
    cell = np.abs(found.soc - member.soc).mean(axis=0).argmax()
    label, time = time_axis(member.log.time_s)
    soc, sigma = 100 * found.soc[:, cell], 100 * found.soc_sigma[:, cell]
    series = [
        Series("estimate", time, soc),
        Series("±2σ", time, soc[:, None] + sigma[:, None] * [-2, 2], "band"),
        Series("truth", time, 100 * member.soc[:, cell], "reference"),
    ]
    traits = "; ".join(f"{subject}: {', '.join(each)}" for subject, each in member.traits.items() if each)
    return Plot(f"Battery {member.seed}", label, "SOC, %", series, y_range=(-2, 102)), f"{traits}."
