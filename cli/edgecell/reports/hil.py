"""The report of a harness run."""

from dataclasses import asdict

import numpy as np

from edgecell.reports.bank_run import bank_sections
from edgecell.reports.flow_run import flow_sections
from edgecell.reports.page import Badge, Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series, time_axis
from edgecell_hil import Run


def hil_page(run: Run) -> Page:
    verdicts = [(Badge(verdict.outcome), verdict.name, verdict.detail) for verdict in run.verdicts]
    return Page(
        title=f"{run.scenario.name} on {run.target}",
        summary=run.scenario.description,
        badge=Badge("passed" if run.passed else "failed"),
        sections=[
            Section("Verdicts", [Table(verdicts)]),
            Section("Notes", [Notes(run.notes)] if run.notes else []),
            *(_sections(run) if len(run.trace["time_s"]) else ()),
            Section("Setup", [_setup(run)]),
        ],
    )


def _sections(run: Run) -> list[Section]:
    if run.scenario.flow:
        return flow_sections(run)
    if run.scenario.bank:
        return bank_sections(run)
    return [
        Section("What the firmware answered", _answers(run) if "soc" in run.trace else []),
        Section("Its gauge", _gauge(run) if run.scenario.gauge else []),
        Section("What its sensors read", _readings(run)),
    ]


def _answers(run: Run) -> list[Plot | Table]:
    answered = np.isfinite(run.trace["soc"][:, 0])
    if not answered.any():
        return []
    trace = {name: values[answered] for name, values in run.trace.items()}
    label, time = time_axis(trace["time_s"])
    soc, sigma = 100 * trace["soc"], 100 * trace["soc_sigma"]
    states = [Series("firmware", time, soc)]
    if soc.shape[1] == 1:
        states.append(Series("for display", time, 100 * trace["soc_display"]))
    columns = {
        "Cell": range(1, soc.shape[1] + 1),
        "Last SOC, %": [f"{value:.2f}" for value in soc[-1]],
        "σ, points": [f"{value:.2f}" for value in sigma[-1]],
        "Capacity over the model's, %": [f"{value:.1f}" for value in 100 * trace["health"][-1]],
        "Samples flagged": (trace["status"] != 0).sum(axis=0).tolist(),
    }
    if "soc_true" in trace:
        truth = 100 * trace["soc_true"].reshape(len(soc), -1)
        states.append(Series("truth", time, truth, "reference"))
        columns["Last error, points"] = [f"{value:+.2f}" for value in (soc - truth)[-1]]
        bound = 2 * sigma.mean(axis=1, keepdims=True) * [1, -1]
        errors = [
            Series("firmware less truth", time, soc - truth),
            Series("±2σ", time, bound, "reference"),
        ]
        # The first moments of a wrong start would flatten all the rest.
        reach = max(1.3 * float(abs(soc - truth)[len(soc) // 20 :].max()), 1.3 * float(bound[-1, 0]), 1.0)
        second = Plot("Error", label, "SOC points", errors, y_range=(-reach, reach))
    else:
        second = Plot("Uncertainty", label, "σ, SOC points", [Series("", time, sigma)])
    table = Table(list(zip(*columns.values(), strict=True)), header=list(columns))
    return [Plot("State of charge", label, "SOC, %", states), second, table]


def _gauge(run: Run) -> list[Plot | Table]:
    trace = run.trace
    label, time = time_axis(trace["time_s"])
    limits = np.column_stack([trace["charge_limit_a"], -trace["discharge_limit_a"]])
    currents = [Series("current", time, trace["current_a"]), Series("limits", time, limits, "reference")]
    times = [Series(f"to {end}", time, trace[f"time_to_{end}_s"] / 60) for end in ("empty", "full")]
    times = [each for each in times if np.isfinite(each.y).any()]
    totals = [
        (name, f"{trace[f'{name.lower()}_ah'][-1]:.3f} Ah", f"{trace[f'{name.lower()}_kwh'][-1]:.4f} kWh")
        for name in ("Charged", "Discharged")
    ]
    parts: list[Plot | Table] = [
        Plot("Energy that remains", label, "Wh", [Series("", time, trace["remaining_wh"])]),
        Plot("Current, and its limits", label, "A", currents),
    ]
    if times:  # the moments after a current stops would flatten all the rest
        reach = 2 * float(np.nanquantile(np.concatenate([each.y for each in times]), 0.9)) + 1
        parts.append(Plot("Time", label, "min", times, y_range=(0, reach)))
    return [*parts, Table([*totals, ("Equivalent cycles", f"{trace['cycles'][-1]:.2f}", "")])]


def _readings(run: Run) -> list[Plot]:
    label, time = time_axis(run.trace["time_s"])
    shown = {
        "current_a": ("Current", "A"),
        "voltage_v": ("Voltage", "V"),
        "temperature_c": ("Temperature", "°C"),
        "lateness_s": ("Lateness", "s"),
    }
    return [
        Plot(title, label, unit, [Series("", time, run.trace[name])])
        for name, (title, unit) in shown.items()
        if name in run.trace and (name != "lateness_s" or run.trace[name].any())
    ]


def _setup(run: Run) -> Table:
    scenario = run.scenario
    rows = [("model id", run.model_name), ("true SOC", run.truth), ("seed", str(scenario.seed))]
    if scenario.model:
        rows.insert(0, ("model", scenario.model))
    for name, table in asdict(scenario).items():
        unused = ("estimator", "sensors") if scenario.flow or scenario.bank or run.model_id is None else ()
        if isinstance(table, dict) and name not in unused:
            settings = (f"{key} = {value}" for key, value in table.items() if value is not None)
            rows.append((name, ", ".join(settings)))
    return Table(rows)
