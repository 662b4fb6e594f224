"""A preset under cheap sensors and mishaps. An example model's circuit gives the truth, so the preset is not exact."""

from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.log import Log

GAUGE = edgecell.GaugeSettings(min_voltage_v=2.9, max_voltage_v=3.55)
BACKENDS = pytest.mark.parametrize("backend", ["float", "fixed"])


@pytest.fixture(scope="module")
def cells(pytestconfig):
    names = {"lfp": "a123_26650_lfp", "nmc": "lg_18650hg2"}
    folder = pytestconfig.rootpath / "examples" / "models"
    return {key: edgecell.resized(edgecell.load_model(folder / f"{name}.json"), 100) for key, name in names.items()}


@pytest.fixture(scope="module")
def lfp():
    return edgecell.preset("lfp", 100)


@pytest.fixture(scope="module")
def nmc():
    return edgecell.preset("nmc", 100)


def run(cell, current_a, step_s, soc):
    """A log with a millivolt of noise, and its true SOC."""
    log = simulate(cell, np.arange(len(current_a)) * float(step_s), np.asarray(current_a, float), 25, soc)
    noise_v = np.random.default_rng(0).normal(0, 0.0007, len(log))
    return Log(log.time_s, (log.voltage_v + noise_v).round(3), log.current_a), log.extra["soc_true"]


@BACKENDS
@pytest.mark.parametrize("row", [100, 101])
@pytest.mark.parametrize(("column", "false"), [("current_a", -655), ("current_a", 400), ("voltage_v", 2.2)])
def test_one_false_sample_leaves_no_trace(cells, lfp, backend, row, column, false):
    log, _ = run(cells["lfp"], -8 + np.sin(np.arange(130) / 20), 5, 0.9)
    spoiled = replace(log, **{column: np.where(np.arange(len(log)) == row, false, getattr(log, column))})
    clean, found = (edgecell.estimate(lfp, each, initial_soc=0.9, backend=backend) for each in (log, spoiled))
    assert not found.status.any()
    assert found.soc[row + 2 :] == pytest.approx(clean.soc[row + 2 :], abs=0.001)
    assert found.soc_sigma == pytest.approx(clean.soc_sigma, rel=0.03)
    clean, found = (edgecell.gauge(lfp, each, GAUGE, initial_soc=0.9, backend=backend) for each in (log, spoiled))
    after = np.s_[row + (column == "voltage_v") :]  # a voltage at the cut-off must count at once
    for name in ("remaining_wh", "time_to_empty_s", "discharge_limit_a"):
        assert getattr(found, name)[after] == pytest.approx(getattr(clean, name)[after], rel=0.03)


def test_a_true_leap_of_the_current_is_counted(cells, lfp):
    log, soc = run(cells["lfp"], np.r_[np.zeros(20), np.full(4, -500), np.zeros(20)], 5, 0.9)
    assert edgecell.estimate(lfp, log, initial_soc=0.9).soc[-1] == pytest.approx(soc[-1], abs=0.005)


@pytest.mark.parametrize("radians", [0.45, 1.3, 2.9])
def test_an_inverters_ripple_raises_no_flag_and_leaves_the_gauge_working(cells, lfp, radians):
    log, soc = run(cells["lfp"], np.full(1500, 25.0), 5, 0.2)
    log = replace(log, current_a=log.current_a * (1 - np.cos(radians * np.arange(len(log)))))
    found = edgecell.estimate(lfp, log, initial_soc=0.2)
    assert not found.status.any() and np.abs(found.soc - soc).max() < 0.02
    gauge = edgecell.gauge(lfp, log, replace(GAUGE, max_charge_a=35, max_discharge_a=35), initial_soc=0.2)
    assert np.median(gauge.charge_limit_a) == np.median(gauge.discharge_limit_a) == 35
    assert np.isfinite(gauge.time_to_full_s[120:]).all()


@BACKENDS
def test_readings_that_change_to_another_battery_on_the_plateau_reopen_the_soc(cells, lfp, backend):
    (first, _), (second, soc) = (run(cells["lfp"], np.full(720, -5), 10, each) for each in (0.9, 0.4))
    both = replace(first, voltage_v=np.r_[first.voltage_v[:360], second.voltage_v[360:]])
    found = edgecell.estimate(lfp, both, initial_soc=0.9, backend=backend)
    assert (np.abs(found.soc[363:] - soc[363:]) < 3 * found.soc_sigma[363:]).all()
    assert found.soc[-1] == pytest.approx(soc[-1], abs=0.12)


@pytest.mark.parametrize(("fitted", "within"), [(False, 0.05), (True, 0.01)])
def test_a_charge_that_the_sensor_does_not_see_ends_near_full(cells, nmc, fitted, within):
    log, soc = run(cells["nmc"], np.r_[np.full(1140, -5), np.zeros(60), np.full(1140, 5), np.zeros(60)], 60, 1.0)
    found = edgecell.estimate(cells["nmc"] if fitted else nmc, replace(log, current_a=np.minimum(log.current_a, 0)))
    assert found.soc[-1] == pytest.approx(soc[-1], abs=within)


def test_five_c_from_full_is_neither_flagged_nor_unknown(cells, nmc):
    log, soc = run(cells["nmc"], np.r_[np.zeros(30), np.full(480, -500)], 1, 1.0)
    found = edgecell.estimate(nmc, log)
    assert not found.status.any() and found.soc_sigma[30:].max() < 0.15
    assert (np.abs(found.soc - soc) < 2 * found.soc_sigma).all()


def test_sigma_covers_a_parallel_pack_that_drops_out(cells):
    day = np.r_[np.full(144, -3.0), np.full(48, 9.0), np.zeros(96)] * (1 + 0.5 * np.sign(np.sin(np.arange(288) / 2)))
    log, soc = run(cells["lfp"], np.tile(day, 4), 300, 1.0)
    both = np.where(log.time_s < 86400, 2, 1)
    found = edgecell.estimate(edgecell.preset("lfp", 200), replace(log, current_a=both * log.current_a))
    assert np.mean((np.abs(found.soc - soc) < 3 * found.soc_sigma) | (found.status != 0)) > 0.95


@pytest.mark.parametrize("soc", [0.1, 0.3, 0.5, 0.7, 0.9])
def test_a_minute_after_a_boot_at_rest_the_soc_and_the_limit_are_of_use(cells, nmc, soc):
    log, _ = run(cells["nmc"], np.zeros(61), 1, soc)
    found = edgecell.estimate(nmc, log)
    assert abs(found.soc[-1] - soc) < 2 * found.soc_sigma[-1] <= 0.3
    settings = edgecell.GaugeSettings(min_voltage_v=2.8)
    booted, told = (edgecell.gauge(cells["nmc"], log, settings, initial_soc=each) for each in (None, soc))
    assert booted.discharge_limit_a[-1] == pytest.approx(told.discharge_limit_a[-1], rel=0.2)
