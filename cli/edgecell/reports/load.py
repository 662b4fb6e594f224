"""The report of a load forecast's fit."""

from collections.abc import Mapping

import numpy as np

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.arrays import Floats
from edgecell_runtime.predictors import series as loads
from edgecell_runtime.predictors.load import weekdays
from edgecell_trainer.predictors.load import Comparison

METHODS = {"ridge": "ridge regression", "ann": "the thesis's network", "yesterday": "same as yesterday"}
_SHOWN_DAYS = 14
_POINTS = 900  # a plot thins more than these to their extremes


def load_page(found: Comparison, series: loads.Series, *, name: str) -> Page:
    notes, days, held_out = found.model.provenance.notes, found.days, found.held_out
    rows = []
    for method, forecast_kw in reversed(list(found.forecasts_kw.items())):
        error_kw = forecast_kw - held_out.power_kw
        label = METHODS[method] + " (kept)" * (method == found.method)
        rows.append((label, float(np.sqrt(np.mean(error_kw**2))), np.abs(error_kw).mean(), error_kw.mean()))
    scoring = (
        f"{len(held_out.dates):,} days from {held_out.dates[0]} to {held_out.dates[-1]}, each forecast by a fit to "
        "earlier days alone. The method was chosen on these days, and then fitted to all."
    )
    table = Table(rows, header=("Method", "RMSE, kW", "Mean absolute error, kW", "Bias, kW"))
    return Page(
        title=f"Load forecast {name}",
        summary=f"{METHODS[found.method].capitalize()}, from {len(days.dates):,} whole days of {series.name}.",
        sections=[
            Section("Notes", [Notes(notes)] if notes else []),
            Section("Held-out days", [scoring, table, *forecast_plots(held_out, found.forecasts_kw, found.method)]),
            Section("The load", _load_plots(days)),
            Section("How the series was read", [Notes(series.notes)] if series.notes else []),
        ],
    )


def forecast_plots(measured: loads.Days, forecasts_kw: Mapping[str, Floats], kept: str) -> list[Plot]:
    """Forecasts, by method, against the days that they were made for."""
    hours, actual_kw = _middles_h(measured), measured.power_kw
    shown = measured.dates > measured.dates[-1] - _SHOWN_DAYS
    first = measured.dates[shown][0]
    rows = (measured.dates[shown] - first).astype(int)

    def line(label: str, power_kw: Floats) -> Series:
        grid = np.full((rows[-1] + 1, len(hours)), np.nan)  # a missing day breaks the line
        grid[rows] = power_kw[shown]
        return Series(label, (np.arange(len(grid))[:, None] + hours / 24).ravel(), grid.ravel())

    by_zone = [
        Series(m, hours, np.sqrt(np.mean((kw - actual_kw) ** 2, axis=0)), "line" if hours[1:].size else "points")
        for m, kw in forecasts_kw.items()
    ]
    ends = np.array([actual_kw.min(), actual_kw.max()])
    every = slice(None, None, -(-actual_kw.size // _POINTS))
    order = np.argsort(actual_kw.ravel())[every]
    scatter = Series(METHODS[kept], actual_kw.ravel()[order], forecasts_kw[kept].ravel()[order], "points")
    lines = [line("measured", actual_kw), line(METHODS[kept], forecasts_kw[kept])]
    return [
        Plot("The last days", f"days from {first}", "kW", lines),
        Plot("Error by zone", "hour of the day", "RMSE, kW", by_zone, wide=False),
        Plot("Each zone", "measured, kW", "forecast, kW", [scatter, Series("", ends, ends, "reference")], wide=False),
    ]


def _load_plots(days: loads.Days) -> list[Plot]:
    weekend = weekdays(days.dates) >= 5
    types = {"weekdays": days.power_kw[~weekend], "weekends": days.power_kw[weekend]}
    profiles = [Series(label, _middles_h(days), kw.mean(axis=0)) for label, kw in types.items() if len(kw)]
    daily = Series("", (days.dates - days.dates[0]).astype(float), days.power_kw.mean(axis=1), "points")
    return [
        Plot("Daily mean", f"days from {days.dates[0]}", "kW", [daily], wide=False),
        Plot("The mean day", "hour of the day", "kW", profiles, wide=False),
    ]


def _middles_h(days: loads.Days) -> Floats:
    zones = days.power_kw.shape[1]
    return (np.arange(zones) + 0.5) * 24 / zones
