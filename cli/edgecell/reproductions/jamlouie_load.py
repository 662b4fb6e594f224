"""Jamlouie 2018, chapter 3: the next day's load in six zones."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import edgecell
from edgecell.reports.load import METHODS, forecast_plots
from edgecell.reproductions.findings import Finding, Reproduction
from edgecell_hil.plants.household import simulated_household
from edgecell_runtime.bridge import native
from edgecell_runtime.predictors.load import predict
from edgecell_runtime.predictors.series import Days, whole_days
from edgecell_trainer.predictors.load import Method, errors_kw, fit_load
from edgecell_trainer.reading import read_series

_FILE = "load/uci_household_hourly.csv"
_METHODS: tuple[Method, ...] = ("ann", "ridge", "yesterday")


def reproduce(data: Path | None, progress: Callable[[str], None]) -> Reproduction:
    if data and (data / _FILE).is_file():
        series, source = read_series(data / _FILE), "a measured household"
        stand_in = "one French household (Hebrail and Berard, doi:10.24432/C58K54, CC BY 4.0)"
    else:
        series, source = simulated_household(1095), "a simulated household"
        stand_in = "a simulated household, as the measured one was not found"
    year = series.time.max().astype("datetime64[Y]")
    measured = whole_days(series.select(series.time >= year), 6)
    findings, forecasts_kw = [], {}
    for method in _METHODS:
        progress(f"Jamlouie: load forecast by {METHODS[method]}")
        model = fit_load(series.select(series.time < year), method=method)
        errors = errors_kw(predict(edgecell.quantise(model) if native.is_built() else model, series), measured)
        scored = Days(errors.dates, measured.power_kw[np.isin(measured.dates, errors.dates)])
        forecasts_kw[str(method)] = scored.power_kw + errors.power_kw
        paper = "MSE 2.2833, on its own data" if method == "ann" else ""
        rmse_kw = float(np.sqrt(np.mean(errors.power_kw**2)))
        findings.append(Finding(f"Day-ahead RMSE, {METHODS[method]}, kW", paper, rmse_kw, source))
    notes = [
        f"The thesis's load is hypothetical and unpublished, so errors cannot be compared. In its place: {stand_in}.",
        f"Fitted on the days before {year}; scored on the {len(scored.dates)} whole days of {year} that follow a "
        f"whole day, on the {'fixed' if native.is_built() else 'float'} backend.",
        "The network has the thesis's shape, 8-15-6. Its zones appear only in a figure; ours are six of four hours.",
    ]
    plots = forecast_plots(scored, forecasts_kw, "ridge")
    return Reproduction("Jamlouie 2018: day-ahead load forecast", findings, notes, plots)
