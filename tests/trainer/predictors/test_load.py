from dataclasses import replace

import numpy as np
import pytest

from edgecell_export.family import quantise
from edgecell_hil.plants.household import simulated_household
from edgecell_runtime.errors import InputError
from edgecell_runtime.predictors.load import predict
from edgecell_runtime.predictors.series import whole_days
from edgecell_trainer.predictors.load import errors_kw, fit_load
from edgecell_trainer.reading import read_series

HOUSE = simulated_household(60)


@pytest.mark.long
def test_the_measured_household_is_forecast_within_its_target(data_dir):
    series = read_series(data_dir / "load" / "uci_household_hourly.csv")
    before = series.time < np.datetime64("2010")
    model = fit_load(series.select(before))
    errors = errors_kw(predict(quantise(model), series), whole_days(series.select(~before), 6))
    assert np.sqrt(np.mean(errors.power_kw**2)) <= 0.445
    assert {"ann_rmse_kw", "yesterday_rmse_kw"} < model.provenance.scores.keys()


def test_yesterday_is_scored_on_the_later_half_and_beaten():
    zones_kw = HOUSE.power_kw.reshape(60, 6, 4).mean(axis=2)
    scores = fit_load(HOUSE).provenance.scores
    assert scores["yesterday_rmse_kw"] == pytest.approx(np.sqrt(np.mean(np.diff(zones_kw, axis=0)[29:] ** 2)))
    assert scores["held_out_rmse_kw"] < 0.9 * scores["yesterday_rmse_kw"]


def test_a_forecast_uses_only_earlier_days():
    model = fit_load(HOUSE)
    short, full = predict(model, HOUSE.select(np.s_[: 24 * 10 + 5])), predict(model, HOUSE)
    assert (str(short.dates[-1]), str(full.dates[-1])) == ("2021-01-11", "2021-03-02")
    np.testing.assert_allclose(short.power_kw, full.power_kw[:10], rtol=1e-12)


def test_a_week_fits_and_one_day_forecasts_the_next():
    model = fit_load(HOUSE.select(np.s_[: 24 * 7]), zones=2)
    columns = predict(model, HOUSE.select(np.s_[-24:])).columns()
    assert (columns["date"].tolist(), columns["zone"].tolist()) == (["2021-03-02"] * 2, [1, 2])
    assert any("rough" in note for note in model.provenance.notes)


@pytest.mark.parametrize(
    ("series", "method", "cause"),
    [
        (HOUSE.select(np.s_[: 24 * 6]), "auto", "too few days"),
        (replace(HOUSE, power_kw=np.full(len(HOUSE), 0.3)), "auto", "constant"),
        (HOUSE, "ann", "the network needs 78"),
    ],
)
def test_a_series_that_cannot_be_fitted_is_refused(series, method, cause):
    with pytest.raises(InputError, match=cause):
        fit_load(series, method=method)


def test_a_meter_that_counts_a_steady_load_is_forecast_by_the_last_day():
    steady = replace(HOUSE, power_kw=np.full(len(HOUSE), 0.3), from_total=True)
    later = replace(HOUSE, power_kw=np.full(len(HOUSE), 0.4))
    np.testing.assert_allclose(predict(quantise(fit_load(steady)), later).power_kw, 0.4, atol=0.001)
