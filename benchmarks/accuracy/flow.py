"""The flow controllers on simulated batteries, and the fit on a measured cell: `python -m accuracy.flow`."""

from dataclasses import replace

import joblib
import numpy as np
from markdown_table import print_table
from soc_cases import DATA

import edgecell
from edgecell.reports.flow_run import standings_table
from edgecell_hil import Trainer, load_scenario, run_scenario
from edgecell_hil.flow.duty import duty_of
from edgecell_hil.flow.identification import identify, log_of
from edgecell_hil.flow.rivals import Standing, compare
from edgecell_hil.plants.drawn_stacks import SCORING_SEEDS, drawn
from edgecell_trainer.flow.shen import fit_shen
from edgecell_trainer.flow.stack import OWN_COUNT, choose_stack, predicted_v

RBF = "edgecell, RBF"
FLOWS_ML_MIN = (6, 10, 20, 40)


def over_serial(plant: str, seed: int) -> list[Standing]:
    """The default as firmware beside its rivals, and then the RBF controller on `fixed`."""
    scenario = replace(load_scenario(f"vrb-{plant}"), seed=seed)
    run = run_scenario(scenario, trainer=Trainer(fit_flow=edgecell.fit_flow, fit_shen=fit_shen))
    rbf = edgecell.fit_flow([run.files["identification.bdf.csv"]], model="rbf")
    return [*run.standings[:-1], compare(duty_of(plant, seed), {RBF: rbf}, seed)[RBF], run.standings[-1]]


def drawn_row(seed: int) -> list[object]:
    duty, design = duty_of("drawn", seed), drawn(seed)
    log = log_of(identify(duty, seed)[1])
    standings = compare(duty, {each: edgecell.fit_flow([log], model=each) for each in ("default", "rbf")}, seed)
    rated_w = 1.35 * design.size.cells * design.size.rated_a
    figures = [round(100 * standings[each].share, 1) for each in ("default", "rbf", "factor")]
    starved = [standings[each].starved_steps for each in ("default", "rbf", "constant")]
    return [seed, design.size.cells, f"{rated_w:,.0f}", f"{standings['ceiling'].gain_w:.3g}", *figures, starved]


def left_out_row(logs: dict[int, edgecell.Log], left_out: int, flow: bool) -> list[object]:
    fit = choose_stack([log for each, log in logs.items() if each != left_out], None, lambda _: None, flow=flow).fit
    errors_v = [
        predicted_v(fit.stack, fit.network, logs[left_out], free) - logs[left_out].voltage_v
        for free in (OWN_COUNT, OWN_COUNT[:1])
    ]
    return [left_out, "with" if flow else "without", *(f"{1e3 * np.sqrt(np.mean(each**2)):.1f}" for each in errors_v)]


def measured() -> None:
    folder = DATA / "flow_battery" / "four_flows"
    logs = {each: edgecell.read_log(folder / f"vanadium_{each}_ml_min.bdf.csv") for each in FLOWS_ML_MIN}
    model = edgecell.fit_flow(list(logs.values()), pump_curve=[(40 / 60000, 0.3)])  # which the voltage does not see
    print(f"All four: {1e3 * model.provenance.scores['voltage_rmse_v']:.1f} mV", *model.provenance.notes, sep="\n")
    rows = [left_out_row(logs, each, flow) for each in (10, 20) for flow in (True, False)]
    print_table(["Left out, mL/min", "Flow terms", "Own start, leak and capacity, mV", "Own start only, mV"], rows)


if __name__ == "__main__":
    parallel = joblib.Parallel(n_jobs=-1)
    jobs = [("cycle", 0), *(("field", seed) for seed in range(5))]
    cycle, *field = parallel(joblib.delayed(over_serial)(*job) for job in jobs)
    table = standings_table(cycle)
    print_table(["`vrb-cycle`", *table.header[1:]], table.rows)
    rows = []
    for policy in zip(*field, strict=True):
        shares = [each.share for each in policy]
        gains = [f"{np.mean([getattr(each, name) for each in policy]):.2f}" for name in ("gain_w", "worn_gain_w")]
        starved = sum(each.starved_steps for each in policy)
        name = policy[0].policy if policy[0].policy == RBF else policy[0].policy.split(",")[0]
        rows.append([name, *gains, f"{np.mean(shares):.1%}", f"{min(shares):.1%}", starved])
    print_table(["`vrb-field`, five seeds", "Gain, W", "Once worn, W", "Share", "Worst seed", "Starved steps"], rows)
    rows = parallel(joblib.delayed(drawn_row)(seed) for seed in SCORING_SEEDS)
    means = ["mean", "", "", "", *(f"{np.mean([row[i] for row in rows]):.1f}" for i in (4, 5, 6)), ""]
    header = (
        "Seed|Cells|Rated, W|Ceiling's gain, W|Default, %|RBF, %|Best flow factor, %|Starved: default, RBF, constant"
    )
    print_table(header.split("|"), [*([*row[:-1], ", ".join(map(str, row[-1]))] for row in rows), means])
    measured()
