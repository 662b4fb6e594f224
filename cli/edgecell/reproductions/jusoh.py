"""Jusoh and Daud 2020: a Tremblay model identified by three population searches."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgecell.reports.page import Table
from edgecell.reports.tremblay import curve_plots, parameter_rows
from edgecell.reproductions.findings import Finding, Reproduction
from edgecell_export import quantise
from edgecell_runtime.bridge import native
from edgecell_runtime.log import Log
from edgecell_runtime.model import Signal
from edgecell_runtime.predictors.tremblay import TremblayModel, predict
from edgecell_trainer.predictors.tremblay import Optimiser, fit_tremblay
from edgecell_trainer.reading import read_log

_SEEDS = 10
_SEARCHES: tuple[Optimiser, ...] = ("pso", "gsa", "ga")
SEARCH_HEADER = ("Search", "Best, mV", "Median, mV", "Worst, mV", "Median time, s")
# The paper's result for a Panasonic CGR18650AF.
PUBLISHED = TremblayModel(
    inputs=(Signal("removed_ah", "Ah", 0, 2.2), *(Signal(name, "A", -4.5, 0) for name in ("current_a", "filtered_a"))),
    outputs=(Signal("voltage_v", "V", 2.5, 4.3),),
    e0_v=3.7137,
    r_ohm=0.1422,
    k_v_ah=0.0044,
    a_v=0.5917,
    b_per_ah=1.7049,
    capacity_ah=2.25,
)


def enertech_curves(data: Path) -> list[Log]:
    return [
        replace(read_log(data / "enertech" / f"discharge_{rate}.bdf.csv"), name=rate) for rate in ("0.5C", "1C", "2C")
    ]


def published_curves() -> list[Log]:
    """Discharges simulated with the paper's parameters, at its three rates."""
    logs = []
    for c_rate in (0.2, 1.0, 2.0):
        time_s = np.linspace(0, 0.97 * 3600 / c_rate, 800)
        log = Log(time_s, np.zeros(800), np.full(800, -c_rate * PUBLISHED.capacity_ah), name=f"{c_rate:g}C")
        logs.append(replace(log, voltage_v=predict(PUBLISHED, log)))
    return logs


def errors_mv(model: TremblayModel, logs: Sequence[Log]) -> list[float]:
    """Each curve's RMSE, in integers where the core is built."""
    runnable = quantise(model) if native.is_built() else model
    return [1e3 * float(np.sqrt(np.mean((predict(runnable, log) - log.voltage_v) ** 2))) for log in logs]


def search_rows(logs: Sequence[Log], progress: Callable[[str], None]) -> list[tuple[str, float, float, float, float]]:
    """For each search at the paper's budget, the worst curve's RMSE over ten seeds, and the time of a fit."""
    rows = []
    for optimiser in _SEARCHES:
        progress(f"Tremblay model by {optimiser.upper()}")
        worst_mv, seconds = [], []
        for seed in range(_SEEDS):
            started = time.perf_counter()
            model = fit_tremblay(logs, optimiser=optimiser, seed=seed)
            seconds.append(time.perf_counter() - started)
            worst_mv.append(max(errors_mv(model, logs)))
        rows.append(
            (optimiser.upper(), min(worst_mv), float(np.median(worst_mv)), max(worst_mv), float(np.median(seconds)))
        )
    return rows


def reproduce(data: Path | None, progress: Callable[[str], None]) -> Reproduction:
    measured = data is not None and (data / "enertech").is_dir()
    logs = enertech_curves(data) if data and measured else published_curves()
    source = "Enertech pouch cell" if measured else "curves simulated with the paper's parameters"
    started = time.perf_counter()
    model = fit_tremblay(logs)
    seconds = time.perf_counter() - started
    searches = search_rows(logs, progress)
    accuracy = min(100 * (1 - float(np.mean(np.abs(predict(model, log) / log.voltage_v - 1)))) for log in logs)
    alone_mv = errors_mv(fit_tremblay(logs[1:2]), logs)
    findings = [
        Finding("Accuracy on the worst curve, %", "up to 98", accuracy, source),
        *(
            Finding(f"RMSE at {log.name}, mV", "", each, source)
            for log, each in zip(logs, errors_mv(model, logs), strict=True)
        ),
        Finding("Worst RMSE after fitting 1C alone, mV", "", max(alone_mv), source),
        Finding("Time of a GA fit, s", "1680", searches[-1][-1], source),
        Finding("Time of a least-squares fit, s", "", seconds, source),
    ]
    notes = [
        f"The paper's datasheet curves are not public as numbers. Standing in: {source}"
        + (" (Ai et al. 2020, through PyBaMM)." if measured else ", as the measured data was not found."),
        "The paper does not define its accuracy; ours is 100 less the mean relative error. The machines differ too.",
    ]
    beside = [
        (*ours, theirs) for ours, (_, theirs) in zip(parameter_rows(model), parameter_rows(PUBLISHED), strict=True)
    ]
    blocks: list[str | Table] = [
        f"The worst curve's RMSE over {_SEEDS} seeds, with a population of 25 for 100 iterations:",
        Table(searches, SEARCH_HEADER),
        Table(beside, ("Parameter", "Ours", "The paper's cell")),
    ]
    return Reproduction(
        "Jusoh and Daud 2020: Tremblay model identification", findings, notes, [*blocks, *curve_plots(model, logs)]
    )
