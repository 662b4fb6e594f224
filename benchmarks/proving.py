"""The presets on the population's scoring seeds: `python benchmarks/proving.py`. Choose nothing by its figures."""

import numpy as np
from markdown_table import print_table

import edgecell
from edgecell_hil.proving.population import SCORING_SEEDS, chemistry_of, members
from edgecell_hil.proving.scores import Score, mean_score
from edgecell_hil.proving.stress import Outcome, groups_of, outcome_of, worst_twentieth

HEADER = ["CRPS", "RMSE", "Coverage", "Wrong and sure", "False alarms"]
_MEMBERS = 3000


def outcomes(chemistry: str, seeds: range) -> list[Outcome]:
    model, own = edgecell.quantise(edgecell.preset(chemistry, 1)), [i for i in seeds if chemistry_of(i) == chemistry]
    return [outcome_of(model, each) for each in members(chemistry, own)]


def figures(score: Score) -> list[str]:
    faults = (f"{each:.2%}" for each in (score.wrong_and_sure, score.false_alarms))
    return [f"{score.crps_points:.2f}", f"{score.rmse_points:.2f}", f"{score.coverage:.1%}", *faults]


if __name__ == "__main__":
    found = {f"`{each}`": outcomes(each, SCORING_SEEDS[:_MEMBERS]) for each in ("nmc", "lfp", "lead-acid")}
    found["All"] = every = [outcome for each in found.values() for outcome in each]
    found["Those with no mishap"] = [each for each in every if each.traits["mishap"] == ("none",)]
    rows = [[name, len(each), *figures(mean_score(one.score for one in each))] for name, each in found.items()]
    rows.append(["The worst twentieth", int(np.ceil(len(every) / 20)), *figures(worst_twentieth(every))])
    print_table(["Batteries", "Number", *HEADER], rows)
    weakest = [[f"{each.subject}: {each.trait}", each.members, *figures(each.score)] for each in groups_of(every)[:6]]
    print_table(["Weakest with", "Number", *HEADER], weakest)
