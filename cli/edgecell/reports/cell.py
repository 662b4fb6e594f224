"""The report of a cell model's fit."""

from collections.abc import Sequence

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.formats.notes import merged
from edgecell_runtime.log import Log
from edgecell_trainer.cell.comparing import voltages_of
from edgecell_trainer.cell.filter.trials import AS_LOGGED, Outcome, evenly
from edgecell_trainer.cell.fit import CellFit

_SOC = "SOC, %"
_PLOTTED_LOGS, _PLOTTED_TRIALS = 8, 4
_SCORES = {
    "expected_soc_rmse": ("SOC error to expect", 100, "points"),
    "left_out_soc_rmse": ("SOC error on logs left out", 100, "points"),
    "preset_soc_rmse": ("SOC error of the chemistry's preset, on the same logs", 100, "points"),
    "voltage_rmse_v": ("Voltage error on the fitted logs", 1000, "mV"),
    "map_soc_rmse": ("Error of the map from rested voltage to SOC", 100, "points"),
}


def _scores_in_words(model: CellModel) -> list[tuple[str, str]]:
    scores = model.provenance.scores
    return [
        (words, f"{scale * scores[name]:.2f} {unit} RMS")
        for name, (words, scale, unit) in _SCORES.items()
        if name in scores
    ]


def cell_page(fit: CellFit, logs: Sequence[Log], *, name: str) -> Page:
    model = fit.model
    read = [f"{log.name}: {note}" for log in logs for note in log.notes]
    facts = [("Capacity", f"{model.capacity_ah:.4g} Ah"), ("Samples", f"{sum(map(len, logs)):,}")]
    return Page(
        title=f"Cell model {name}",
        summary=" ".join(fit.verdict),
        sections=[
            Section("SOC on logs left out", _left_out(fit.left_out)),
            Section("Notes", [Notes(model.provenance.notes)]),
            Section("Scores", [Table([*facts, *_scores_in_words(model)])]),
            Section("The model", _curves(model)),
            Section("The model against its logs", _comparison(fit)),
            Section("How the logs were read", [Notes(merged(read))] if read else []),
        ],
    )


def _left_out(outcomes: Sequence[Outcome]) -> list[str | Table | Plot]:
    if not outcomes:
        return []
    by_fault: dict[str, list[Outcome]] = {}
    by_log: dict[str, list[Outcome]] = {}
    for each in outcomes:
        by_fault.setdefault(each.episode.fault.name, []).append(each)
        by_log.setdefault(each.episode.name, []).append(each)
    rows = [
        (
            name,
            f"{100 * np.mean([each.rmse for each in some]):.2f}",
            f"{100 * max(each.rmse for each in some):.2f}",
            f"{np.mean([np.mean(np.abs(each.error) <= 2 * each.sigma) for each in some]):.0%}",
        )
        for name, some in by_fault.items()
    ]
    worst_first = sorted(by_log.items(), key=lambda pair: -max(each.rmse for each in pair[1]))
    return [
        "Each log was estimated with tables that were fitted without it, as logged and with simulated faults. "
        "The errors are against the SOC that the fit found, and these logs also chose the filter's tuning.",
        *(_error_plot(*worst_first[index]) for index in evenly(len(worst_first), _PLOTTED_TRIALS)),
        Table(rows, header=("Case", "RMS error, points", "In the worst log", "Within two sigma")),
    ]


def _error_plot(name: str, outcomes: Sequence[Outcome]) -> Plot:
    """The log as it was, with its two sigma, and under its worst fault."""
    logged = next(each for each in outcomes if each.episode.fault == AS_LOGGED)
    worst = max((each for each in outcomes if each is not logged), key=lambda each: each.rmse)
    series = [Series(each.episode.fault.name, each.hours, 100 * each.error[:, 0]) for each in (logged, worst)]
    band = Series("2σ as logged", logged.hours, 200 * logged.sigma[:, :1] * [1, -1], "reference")
    return Plot(name, "time, h", "SOC error, points", [*series, band], wide=False)


def _curves(model: CellModel) -> list[Plot]:
    soc = np.linspace(0, 1, 201)
    curves: dict[tuple[str, str], list[Series]] = {}
    for temperature_c in model.temperatures_c:
        at = np.full_like(soc, temperature_c)
        ocv_v = model.ocv(soc, at)
        mapped = model.soc_map.evaluate(np.column_stack([ocv_v, at]))[:, 0]
        resistances = model.resistance(soc, at).items()
        values = {
            ("Open-circuit voltage", "V"): ocv_v,
            ("Learned map against the OCV table", "SOC points"): 100 * (mapped - soc),
            ("Hysteresis", "mV"): 1e3 * model.hysteresis(soc, at),
            **{
                (f"Resistance, {name.replace('_low', ' at low current')}", "mΩ"): 1e3 * ohm for name, ohm in resistances
            },
        }
        for key, y in values.items():
            curves.setdefault(key, []).append(Series(f"{temperature_c:.0f} °C", 100 * soc, y))
    return [Plot(title, _SOC, unit, series, wide=False) for (title, unit), series in curves.items()]


def _comparison(fit: CellFit) -> list[str | Table | Plot]:
    rows, plots = [], []
    for run in fit.circuit.runs:
        emptiest_first = np.argsort(run.soc.min(axis=0))
        for log, soc, modelled_v in voltages_of(fit.model, run, np.unique(emptiest_first[[0, -1]])):
            rmse_mv = 1e3 * float(np.sqrt(np.mean((modelled_v - log.voltage_v) ** 2)))
            hours = (log.time_s - log.time_s[0]) / 3600
            temperature = "none" if log.temperature_c is None else f"{np.median(log.temperature_c):.0f}"
            span = f"{100 * soc.min():.0f} to {100 * soc.max():.0f}"
            rows.append((log.name, f"{hours[-1]:.1f}", temperature, span, f"{rmse_mv:.1f}"))
            series = [Series("measured", hours, log.voltage_v), Series("model", hours, modelled_v)]
            plots.append((rmse_mv, Plot(f"{log.name}: {rmse_mv:.1f} mV", "time, h", "V", series, wide=False)))
    plots.sort(key=lambda pair: -pair[0])
    chosen = evenly(len(plots), _PLOTTED_LOGS)
    return [
        "These are the logs that the model was fitted on, so expect larger errors on others. "
        "Of a pack, only the cells that ran lowest and stayed highest are shown.",
        Table(rows, header=("Log", "Hours", "Median °C", _SOC, "Voltage RMSE, mV")),
        f"{len(chosen)} of the {len(plots)}, from the worst fit to the best:",
        *(plots[index][1] for index in chosen),
    ]
