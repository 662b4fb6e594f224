"""Logs on which the gauge once went wrong, where they lie beside the measured data."""

import numpy as np
import pytest

import edgecell
from edgecell import GaugeSettings, preset


@pytest.fixture
def case(data_dir):
    def gauged(name, model, **settings):
        path = data_dir.parent / "cases" / "gauge" / name / "log.csv"
        if not path.exists():
            pytest.skip("the cases are absent")
        gauge = edgecell.gauge(model, edgecell.read_log(path), GaugeSettings(**settings), backend="fixed")
        return gauge, np.genfromtxt(path, delimiter=",", names=True)

    return gauged


def test_a_presets_energy_on_a_cold_drive_is_within_a_tenth(case):
    gauge, rows = case("cold-remaining-energy", preset("nmc", 3), min_voltage_v=2.8)
    error = np.abs(gauge.remaining_wh - rows["wh_left_true"]) / rows["wh_left_true"][0]
    assert error[len(error) // 2] < 0.1 and np.quantile(error, 0.9) < 0.1


def test_a_fridge_has_a_steady_time_to_empty(case):
    gauge, rows = case("cycling-load", preset("lfp", 100), min_voltage_v=2.9)
    share = gauge.time_to_empty_s / (3600 * 100 * rows["soc_true"] / -rows["current_a"].mean())
    settled = share[rows["time_s"] > 2700]
    assert not np.isnan(share[1:]).any() and 0.84 < settled.min() < settled.max() < 1


def test_the_default_limits_are_ones_that_the_cell_can_take(case):
    gauge, _ = case("default-limits", preset("lfp", 100))
    assert (gauge.discharge_limit_a.max(), gauge.charge_limit_a.max()) == pytest.approx((200, 100), rel=1e-3)
    assert gauge.discharge_limit_a[-1] < 60


def test_the_charge_limit_does_not_chatter_at_freezing(case):
    gauge, _ = case("limit-chatter-at-freezing", preset("lfp", 100), max_voltage_v=3.55, max_charge_a=50)
    assert np.count_nonzero(np.diff(gauge.charge_limit_a > 0)) <= 1 and gauge.discharge_limit_a[1:].all()


def test_the_time_to_full_is_to_the_top_of_the_window(case, pytestconfig):
    model = edgecell.load_model(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json")
    gauge, rows = case("time-to-window", model, max_soc=0.8, max_voltage_v=4.2)
    assert np.interp([5400, 6100], rows["time_s"], gauge.time_to_full_s) == pytest.approx([600, 0], abs=60)


def test_a_node_that_reports_hourly_for_two_months_is_counted(case):
    gauge, _ = case("../firmware/slow-samples", preset("nmc", 1), min_voltage_v=3.2, average_s=86400)
    assert gauge.discharged_ah[-1] == pytest.approx(0.85, abs=0.01) and not np.isnan(gauge.time_to_empty_s[3:]).any()
