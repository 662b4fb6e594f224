"""The error that `fit cell` promises, beside the true one: `python benchmarks/verdicts.py [--tuning-seeds]`.

Each drawn cell is fitted from one kind of logs, and then run in other uses, with cheap sensors and no mishap.
"""

import sys
from typing import NamedTuple

import joblib
import numpy as np
from markdown_table import print_table

import edgecell
from edgecell_hil.proving.campaigns import KINDS, logs_of
from edgecell_hil.proving.mishaps import NONE
from edgecell_hil.proving.population import SCORING_SEEDS, TUNING_SEEDS, Known, cell_of, chemistry_of, members
from edgecell_hil.proving.scores import Score, mean_score
from edgecell_hil.proving.stress import outcome_of
from edgecell_runtime.cell.model import CellModel

_FITS, _USES = 120, 8


class Tried(NamedTuple):
    kind: str
    promised_points: float
    fitted: Score
    preset: Score


def fitted(seed: int) -> tuple[str, CellModel]:
    """A week in service needs the nameplate and the chemistry. Half of the others are given them too."""
    chemistry, kind = chemistry_of(seed), KINDS[seed % len(KINDS)]
    told = {"chemistry": chemistry, "capacity_ah": 1.0} if "service" in kind or seed // len(KINDS) % 2 else {}
    return kind, edgecell.fit_cell(logs_of(cell_of(chemistry, seed), kind, seed), **told)


def tried(seed: int) -> Tried:
    kind, model = fitted(seed)
    uses = list(members(Known(cell_of(chemistry_of(seed), seed), 1.0), range(seed, seed + _USES), mishap=NONE))
    sized = (edgecell.quantise(each) for each in (model, edgecell.preset(chemistry_of(seed), 1.0)))
    scores = (mean_score(outcome_of(each, use, resize=False).score for use in uses) for each in sized)
    return Tried(kind, 100 * model.provenance.scores["expected_soc_rmse"], *scores)


def row(name: str, some: list[Tried]) -> list[object]:
    ratios = np.array([each.fitted.rmse_points / each.promised_points for each in some])
    worse = np.array([each.fitted.crps_points - each.preset.crps_points for each in some])
    score = mean_score(each.fitted for each in some)
    figures = [f"{np.mean(ratios < 2):.0%}", f"{np.median(1 / ratios):.1f}", f"{score.rmse_points:.1f}"]
    return [name, len(some), *figures, f"{score.coverage:.0%}", f"{worse.mean():+.1f} ({worse.max():+.1f})"]


if __name__ == "__main__":
    seeds = (TUNING_SEEDS if "--tuning-seeds" in sys.argv else SCORING_SEEDS)[:_FITS]
    every = joblib.Parallel(n_jobs=-1)(joblib.delayed(tried)(seed) for seed in seeds)
    rows = [*(row(kind, [each for each in every if each.kind == kind]) for kind in KINDS), row("All", every)]
    promise = ["Under twice the promise", "Promise over truth, median"]
    print_table(["Logs", "Fits", *promise, "RMSE", "Coverage", "CRPS less the preset's (worst)"], rows)
