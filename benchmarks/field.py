"""The presets on measured cells, with a nameplate and no SOC: `python benchmarks/field.py [--left-out]`.

`--left-out` also builds and tunes each preset again without each of its cells, which takes some minutes, and renews
docs/estimate.svg.
"""

import sys
from pathlib import Path

import numpy as np
from field_logs import CELLS, from_test_logs
from markdown_table import print_table
from proving import HEADER, figures
from tuning import recipes

import edgecell
from edgecell.reports.plot import Plot, Series, svg, time_axis
from edgecell_hil.proving.makers import makers_of
from edgecell_hil.proving.scores import Score, mean_score, score
from edgecell_hil.proving.stress import estimated, outcome_of
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.tuned import TUNED, USUAL_TRUST
from edgecell_runtime.log import Log

SCORED = ("LG", "samsung_20r", "leaf", "lfp_plateau", "lfp_280ah", "bus_lfp")
SCORED += ("lead_acid", "tubular_lead_acid", "solar_lead_acid")
PICTURE = Path(__file__).parents[1] / "docs" / "estimate.svg"
_GENERATIONS, _SPREAD = 12, 0.3


def field_score(name: str, model: CellModel | None = None) -> Score:
    fixed = edgecell.quantise(model or edgecell.preset(CELLS[name].chemistry, 1))
    return mean_score(outcome_of(fixed, each).score for each in from_test_logs(name))


def went_in(name: str) -> bool:
    return any(each.name == name for each in makers_of(CELLS[name].chemistry))


def without(name: str) -> CellModel:
    """The preset with neither this cell's curve nor its logs. The search starts from the shipped settings."""
    from tune import tuned_recipe

    chemistry, shared = CELLS[name].chemistry, {**TUNED, **USUAL_TRUST}
    settings = tuned_recipe(shared, chemistry, recipes.stored()[chemistry], _GENERATIONS, _SPREAD, 0, without=name)
    return recipes.finished(chemistry, settings, without=name)


def after_a_boot(maker: str) -> tuple[Score, float]:
    """A minute at rest on a maker's curve, from 5 to 95%, with an `nmc` preset that lacks it. Also the most sigma."""
    model = edgecell.quantise(recipes.finished("nmc", recipes.stored()["nmc"], without=maker))
    curve, socs = next(each for each in makers_of("nmc") if each.name == maker), np.linspace(0.05, 0.95, 19)
    logs = (Log(np.arange(61.0), np.full(61, each), np.zeros(61)) for each in np.interp(socs, curve.soc, curve.ocv_v))
    found = [edgecell.estimate(model, each) for each in logs]
    soc, sigma, status = (
        np.array([getattr(each, name)[-1] for each in found]) for name in ("soc", "soc_sigma", "status")
    )
    return score(soc - socs, sigma, status), 100 * float(sigma.max())


def picture(model: CellModel) -> bytes:
    """The LG cell's cold boot whose score is the median, so neither flattering nor unfair."""
    fixed, boots = edgecell.quantise(model), from_test_logs("LG")[1::2]
    member = sorted(boots, key=lambda each: outcome_of(fixed, each).score.crps_points)[len(boots) // 2]
    found, (label, time) = estimated(fixed, member), time_axis(member.log.time_s)
    series = [
        Series("estimate", time, 100 * found.soc),
        Series("±2σ", time, 100 * (found.soc + found.soc_sigma * [-2, 2]), "band"),
        Series("the cycler's count", time, 100 * member.soc, "reference"),
    ]
    return svg(Plot("", label, "SOC, %", series, y_range=(0, 100)))


def main(left_out: bool) -> None:
    scores = {name: field_score(name) for name in SCORED}
    models = {name: without(name) for name in SCORED if left_out and went_in(name)}
    apart = scores | {name: field_score(name, model) for name, model in models.items()}
    for title, each in (("Shipped", scores), ("Left out", apart))[: 1 + left_out]:
        rows = [[f"`{name}`", "yes" if went_in(name) else "no", *figures(each[name])] for name in SCORED]
        print_table([title, "In the preset", *HEADER], [*rows, ["Mean", "", *figures(mean_score(each.values()))]])
    boots = {each.name: after_a_boot(each.name) for each in makers_of("nmc")}
    rows = [[name, f"{each.crps_points:.1f}", f"{sigma:.1f}"] for name, (each, sigma) in boots.items()]
    rows.append(["Mean", f"{mean_score(each for each, _ in boots.values()).crps_points:.1f}", ""])
    print_table(["A minute after a boot, without", "CRPS", "Widest sigma"], rows)
    if left_out:
        PICTURE.write_bytes(picture(models["LG"]))


if __name__ == "__main__":
    main("--left-out" in sys.argv)
