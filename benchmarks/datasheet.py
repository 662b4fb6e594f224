"""Models from a datasheet's curves, beside the plain presets: `python benchmarks/datasheet.py`."""

from dataclasses import replace

import numpy as np
from datasheet_curves import of_measured, of_members
from field import field_score
from field_logs import CELLS, from_test_logs
from markdown_table import print_table

import edgecell
from edgecell_hil.proving.population import SCORING_SEEDS, Member, members
from edgecell_hil.proving.scores import Score, mean_score
from edgecell_hil.proving.stress import outcome_of
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import CHEMISTRIES
from edgecell_trainer.cell.datasheet.fit import fit_curves

MEASURED = ("LG", "samsung_20r", "leaf", "lihv_pouch", "sodium_18650", "A123", "lfp_plateau", "lead_acid")
_MEMBERS = 200


def scored(model: CellModel, member: Member) -> Score:
    """The model is of 1 Ah by the nameplate, and has the capacity that its curves showed."""
    sized = replace(member, nameplate_ah=member.nameplate_ah * model.capacity_ah)
    return outcome_of(edgecell.quantise(model), sized).score


def on_a_cell(name: str) -> tuple[Score, Score]:
    model = fit_curves(CELLS[name].chemistry, 1.0, of_measured(name)).model
    return field_score(name), mean_score(scored(model, each) for each in from_test_logs(name))


def on_the_population(chemistry: str) -> tuple[Score, Score]:
    seeds, plain = SCORING_SEEDS[:_MEMBERS], edgecell.preset(chemistry, 1.0)
    drawn, models = (
        list(members(chemistry, seeds)),
        (fit_curves(chemistry, 1.0, e).model for e in of_members(chemistry, seeds)),
    )
    return mean_score(scored(plain, each) for each in drawn), mean_score(map(scored, models, drawn))


if __name__ == "__main__":
    cells = {f"`{name}` ({len(of_measured(name))})": on_a_cell(name) for name in MEASURED}
    drawn = {f"Simulated `{each}`": on_the_population(each) for each in CHEMISTRIES}
    rows = [
        [
            name,
            f"{plain.crps_points:.2f}",
            f"{own.crps_points:.2f}",
            f"{own.rmse_points:.2f}",
            f"{own.wrong_and_sure:.1%}",
        ]
        for name, (plain, own) in (cells | drawn).items()
    ]
    print_table(["Cell (curves)", "Preset's CRPS", "Datasheet's CRPS", "Its RMSE", "Wrong and sure"], rows)
    plain, own = np.mean([[score.rmse_points for score in each] for each in cells.values()], axis=0)
    print(f"Over the measured cells, the mean RMSE is {plain:.1f} with the preset and {own:.1f} with the datasheet.")
    for name, each in (("measured", cells), ("simulated", drawn)):
        share = np.mean([own.crps_points / plain.crps_points for plain, own in each.values()])
        print(f"The datasheet's CRPS is {share:.0%} of the preset's, on average over the {name} rows.")
