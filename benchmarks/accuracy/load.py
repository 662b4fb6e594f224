"""The day-ahead forecast of the household's 2010, fitted on the years before."""

import time

import numpy as np
from markdown_table import print_table
from soc_cases import DATA

from edgecell import api
from edgecell_export.budget import Budget
from edgecell_runtime.predictors.series import whole_days
from edgecell_trainer.predictors.load import errors_kw, fit_load
from edgecell_trainer.reading import read_series


def main() -> None:
    series = read_series(DATA / "load" / "uci_household_hourly.csv")
    training = series.select(series.time < np.datetime64("2010"))
    test = series.select(series.time >= np.datetime64("2010"))
    rows = []
    for method in ("auto", "ann", "yesterday"):
        start = time.perf_counter()
        model = fit_load(training, method=method, check=Budget())
        fit_s = time.perf_counter() - start
        fixed, exact, onnx = (api.predict(model, series, backend=each) for each in ("fixed", "float", "onnx"))
        forecasts = (fixed, api.predict(model, test, backend="fixed"))
        errors = [errors_kw(each, whole_days(test, 6)).power_kw for each in forecasts]
        span_kw = model.outputs[0].high - model.outputs[0].low
        apart = [f"{np.abs(each.power_kw - exact.power_kw).max() / span_kw:.1e}" for each in (fixed, onnx)]
        rmse = [f"{np.sqrt(np.mean(each**2)):.4f}" for each in errors]
        rows.append((f"`{method}`", len(errors[0]), *rmse, *apart, f"{fit_s:.1f}"))
    header = ("Model", "Days", "RMSE, kW", "Given 2010 alone", "`fixed` from `float`", "`onnx` from `float`", "Fit, s")
    print_table(header, rows)


if __name__ == "__main__":
    main()
