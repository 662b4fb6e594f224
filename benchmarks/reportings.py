"""Slow means, counters and sleep: `python benchmarks/reportings.py`. Choose nothing by its figures."""

from dataclasses import replace

import numpy as np
from in_service import fitted, pack_episode
from markdown_table import print_table
from proving import HEADER, figures
from soc_cases import DATA, Episode

import edgecell
from edgecell_hil.proving.population import SCORING_SEEDS, members
from edgecell_hil.proving.reporting import REPORTINGS
from edgecell_hil.proving.scores import mean_score
from edgecell_hil.proving.stress import outcome_of
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.interval import Known
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model

_MEMBERS = 150  # of each chemistry, for each kind


def as_means(whole: Episode, interval_s: float) -> Episode:
    """Every reading is its mean over the interval, and the truth is that of the interval's end."""
    log = whole.log
    _, first, counts = np.unique((log.time_s - log.time_s[0]) // interval_s, return_index=True, return_counts=True)
    last = first + counts - 1

    def means(values: Floats) -> Floats:
        return (np.add.reduceat(values, first).T / counts).T

    assert log.temperature_c is not None
    slow = Log(log.time_s[last], means(log.voltage_v), means(log.current_a), means(log.temperature_c))
    return replace(whole, log=slow, reference=whole.reference[last], scored=whole.scored[first])


def home(model: Model) -> dict[str, tuple[float, float, float]]:
    """At each rate: the RMSE in points, the coverage, and the Ah that were discharged."""
    whole, fixed, found = pack_episode("home"), edgecell.quantise(model), {}
    for name, each in {"full": whole, "20 minutes": as_means(whole, 1200), "an hour": as_means(whole, 3600)}.items():
        estimate = edgecell.estimate(fixed, each.log)
        covered = (np.abs(estimate.soc - each.reference) <= 2 * estimate.soc_sigma)[each.scored].mean()
        found[name] = (each.rmse_points(estimate.soc), covered, edgecell.gauge(fixed, each.log).discharged_ah[-1])
    return found


def population_row(reporting: str) -> list[str]:
    """With what the firmware knows, and then the CRPS of the same samples without it."""
    told, plain = [], []
    for chemistry in ("nmc", "lfp"):
        model = edgecell.quantise(edgecell.preset(chemistry, 1))
        for each in members(chemistry, SCORING_SEEDS[:_MEMBERS], reporting=reporting):
            told.append(outcome_of(model, each).score)
            plain.append(outcome_of(model, replace(each, known=Known())).score)
    return [f"`{reporting}`", *figures(mean_score(told)), f"{mean_score(plain).crps_points:.2f}"]


if __name__ == "__main__":
    rates = home(fitted((DATA / "packs_in_service" / "home").glob("lab_*")))
    print_table(
        ["Rate", "RMSE", "Coverage", "Ah out"],
        [[name, f"{error:.2f}", f"{covered:.0%}", f"{ah:,.0f}"] for name, (error, covered, ah) in rates.items()],
    )
    print_table(["Reporting", *HEADER, "CRPS without"], [population_row(each) for each in REPORTINGS])
