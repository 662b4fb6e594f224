"""Cells of other chemistries, and fits of awkward logs: `python benchmarks/other_cells.py`."""

from dataclasses import replace

import numpy as np
from field import field_score
from field_logs import cut, fit_of, from_test_logs, logs_of
from markdown_table import print_table
from proving import HEADER, figures

import edgecell
from edgecell_hil.proving.population import Member
from edgecell_hil.proving.scores import SETTLING_S, Score, mean_score, score
from edgecell_hil.proving.stress import outcome_of
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.pack import summarise_pack

PANASONIC_AH = 2.997


def as_fitted(model: CellModel, runs: list[Member]) -> Score:
    fixed = edgecell.quantise(model)
    return mean_score(outcome_of(fixed, each, resize=False).score for each in runs)


def panasonic_halves() -> Score:
    """Fitted to the slow test and every other drive, and scored on the rest against the cycler's counter."""
    *drives, slow = logs_of("panasonic_18650pf", "fit")
    scores = []
    for fitted, scored in ((drives[::2], drives[1::2]), (drives[1::2], drives[::2])):
        counted = [(log, 1 + log.charge_ah / PANASONIC_AH) for log in scored if log.charge_ah is not None]
        scores.append(as_fitted(edgecell.fit_cell([*fitted, slow]), cut("panasonic_18650pf", counted)))
    return mean_score(scores)


def on_the_pack(model: CellModel) -> Score:
    """The pack's usable SOC with its weakest cell's sigma, from cold starts at each tenth of its discharge."""
    (log,), scores = logs_of("lfp_90ah_4s", "test"), []
    for start in range(0, len(log) * 8 // 10, len(log) // 10):
        part = log.select(np.s_[start:])
        found, rows = edgecell.estimate(model, part), np.flatnonzero(part.time_s >= part.time_s[0] + SETTLING_S)[::5]
        packs = [summarise_pack(replace(found, **{k: v[row] for k, v in vars(found).items()})) for row in rows]
        error = np.array([each.soc for each in packs]) - part.extra["soc_true"][rows]
        scores.append(score(error, found.soc_sigma[rows, [each.weakest for each in packs]], found.status[rows, 0]))
    return mean_score(scores)


if __name__ == "__main__":
    names = ("sodium_18650", "lihv_pouch")
    found = {f"`{name}`, preset": field_score(name) for name in names}
    found |= {f"`{name}`, fitted": as_fitted(fit_of(name).model, from_test_logs(name)) for name in names}
    found["`panasonic_18650pf`, fitted to half its drives"] = panasonic_halves()
    charge = logs_of("lfp_90ah_4s", "fit")
    found["`lfp_90ah_4s`, preset"] = on_the_pack(edgecell.preset("lfp", 90))
    found["The same, fitted to one charge"] = on_the_pack(edgecell.fit_cell(charge))
    found["And with the chemistry"] = on_the_pack(edgecell.fit_cell(charge, chemistry="lfp", capacity_ah=90))
    print_table(["Cell", *HEADER], [[name, *figures(each)] for name, each in found.items()])
    capacity_ah = edgecell.fit_cell(logs_of("panasonic_18650pf", "fit")).capacity_ah
    print(f"With no option, the Panasonic's capacity is fitted as {capacity_ah:.3f} Ah, for {PANASONIC_AH}.")
