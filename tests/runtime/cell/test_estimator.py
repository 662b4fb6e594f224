"""Both estimators on both backends, against a simulated plant that knows its true SOC."""

from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_hil.plants.lithium import CAPACITY_AH, LithiumPack, drive_cycle, open_circuit_voltage
from edgecell_runtime.cell.estimator import Estimator
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log

METHODS = ["kalman", "counting"]


def run_plant(current_a, step_s, **pack):
    pack = LithiumPack(**pack)
    rows = [(pack.step(i, step_s * (k > 0)), pack.temperature_c, pack.soc) for k, i in enumerate(current_a)]
    voltage_v, temperature_c, soc = (np.squeeze(np.array(column)) for column in zip(*rows, strict=True))
    return Log(np.arange(len(current_a)) * float(step_s), voltage_v, current_a, temperature_c), soc


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def drive():
    current_a = np.concatenate([[0.0], drive_cycle(5200, seed=99)[::2], np.zeros(400)])
    return run_plant(current_a, 2, ambient_c=18.0)


@pytest.fixture(scope="module")
def fixed(cell_model):
    return quantise(cell_model)


@pytest.fixture(params=["float", "fixed"])
def model(request, cell_model, fixed):
    return cell_model if request.param == "float" else fixed


@pytest.mark.parametrize("initial_soc", [1.0, 0.7, None])
def test_kalman_follows_a_drive_from_any_start(fixed, drive, initial_soc):
    log, soc = drive
    assert rms(estimate(fixed, log, initial_soc=initial_soc).soc - soc) < 0.006


def test_kalman_finds_the_soc_when_it_boots_under_load(fixed, drive):
    log, soc = drive
    found = estimate(fixed, log.select(np.s_[900:]))
    assert rms((found.soc - soc[900:])[300:]) < 0.01
    assert found.soc_sigma[0] > 10 * found.soc_sigma[-1]


def test_kalman_beats_counting_when_the_sensor_has_an_offset(fixed, drive):
    log, soc = drive
    log = replace(log, current_a=log.current_a + CAPACITY_AH / 20)
    kalman, counting = (rms(estimate(fixed, log, method=m, initial_soc=1).soc - soc) for m in METHODS)
    assert kalman < 0.015 < 0.03 < counting


def test_health_settles_on_the_capacity_of_a_worn_cell(fixed):
    cycle = np.concatenate([np.zeros(20), np.full(150, -1.3), np.zeros(60), np.full(150, 1.3)])
    log, _ = run_plant(np.tile(cycle, 6), 30, capacity_ah=0.85 * CAPACITY_AH, soc=0.9)
    assert estimate(fixed, log, initial_soc=0.9).health[-1] == pytest.approx(0.85, abs=0.02)


@pytest.mark.long
def test_a_month_of_partial_cycles_with_an_offset_sensor_does_not_drift(fixed):
    day = np.repeat([0, -0.12, 0, -0.08, 0, 0.2], [420, 120, 360, 120, 300, 120]) * CAPACITY_AH
    log, soc = run_plant(np.tile(day, 30), 60, soc=0.75)
    assert 0.3 < soc.min() < soc.max() < 0.8
    found = estimate(fixed, replace(log, current_a=log.current_a + CAPACITY_AH / 100), initial_soc=0.75)
    daily = np.sqrt(np.mean((found.soc - soc).reshape(30, -1) ** 2, axis=1))  # counting would gain 24 points a day
    assert daily.max() < 0.015
    assert daily[-7:].mean() < daily[1:8].mean() + 0.001


def test_a_filter_that_is_sure_and_wrong_recovers(model):
    estimator = Estimator(model, initial_soc=0.8)
    for _ in range(200):
        estimator.step(open_circuit_voltage(0.8), 0, 25, 60)
    for _ in range(360):
        found = estimator.step(open_circuit_voltage(0.4), 0, 25, 60)
    assert found.soc[0] == pytest.approx(0.4, abs=0.04)


def test_counting_counts_the_charge(model, cell_model):
    log, _ = run_plant(np.full(181, -1.5), 10)
    found = estimate(model, log, method="counting", initial_soc=0.9)
    assert found.soc[-1] == pytest.approx(0.9 - 0.75 / cell_model.capacity_ah, abs=1e-5)


def test_counting_re_anchors_after_ten_minutes_of_rest(model):
    log = Log(np.arange(70) * 10.0, np.full(70, open_circuit_voltage(0.4)), np.zeros(70))
    soc = estimate(model, log, method="counting", initial_soc=0.8).soc
    assert soc[59] == pytest.approx(0.8)
    assert soc[60] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("first_row", [0, 900])
def test_fixed_stays_within_a_tenth_of_a_point_of_float(cell_model, fixed, drive, method, first_row):
    log = drive[0].select(np.r_[first_row:1500, 2200:3000])  # with a gap
    exact, integer = (estimate(each, log, method=method) for each in (cell_model, fixed))
    for name in ("soc", "soc_sigma", "soc_display", "health"):
        assert rms(getattr(exact, name) - getattr(integer, name)) < 0.001, name
    assert np.array_equal(exact.status, integer.status)


@pytest.mark.parametrize("method", METHODS)
def test_display_never_jumps_but_catches_up(fixed, drive, method):
    log = drive[0].select(np.s_[900:])
    log = replace(log, current_a=log.current_a * 0.85)
    found = estimate(fixed, log, method=method)
    allowed = (
        1.8 * np.abs(log.current_a[1:]) * 2 / 3600 / CAPACITY_AH + 2 * 0.01 / 60 + 2**-15
    )  # the core keeps its lag in Q15
    assert (np.abs(np.diff(found.soc)) > 3 * allowed).any()
    assert (np.abs(np.diff(found.soc_display)) <= allowed).all()
    assert abs(found.soc_display[-1] - found.soc[-1]) < 0.05


def test_stepping_gives_what_a_whole_log_gives(model, drive):
    log = drive[0].select(np.s_[:60])
    estimator = Estimator(model, initial_soc=0.99)
    rows = zip(log.voltage_v, log.current_a, log.temperature_c, np.diff(log.time_s, prepend=0), strict=True)
    assert [estimator.step(*row).soc[0] for row in rows] == list(estimate(model, log, initial_soc=0.99).soc)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("reading", "status"),
    [((0.0, 0, 25), 1), ((np.nan, 0, 25), 1), ((3.75, 1e4, 25), 2), ((3.75, np.nan, 25), 2), ((4.1, 0, -273), 4)],
)
def test_an_implausible_reading_is_flagged_and_moves_nothing(model, method, reading, status):
    estimator = Estimator(model, method=method, initial_soc=0.5)
    estimator.step(open_circuit_voltage(0.5), 0, 25, 0)
    for _ in range(30):
        found = estimator.step(*reading, 30)
    assert found.status[0] == status
    assert found.soc[0] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_gap_under_load_is_not_counted_and_widens_sigma(model, method):
    log, _ = run_plant(np.full(30, -1.0), 10, soc=0.5)
    log = replace(log, time_s=log.time_s + 7200 * (np.arange(30) == 29))
    found = estimate(model, log, method=method, initial_soc=0.5)
    assert found.status[-1] == 8
    assert found.soc[-1] == pytest.approx(found.soc[-2], abs=1e-5)
    assert found.soc_sigma[-1] > 3 * found.soc_sigma[-2]


def test_a_night_parked_changes_neither_the_soc_nor_its_sigma(model):
    log, _ = run_plant(np.r_[np.full(60, -1.0), np.zeros(30)], 10, soc=0.6)
    found = estimate(model, replace(log, time_s=log.time_s + 36000 * (np.arange(90) == 89)), initial_soc=0.6)
    assert found.soc[-1] == pytest.approx(found.soc[-2], abs=1e-5)
    assert found.soc_sigma[-1] < 1.2 * found.soc_sigma[-2]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("socs", [[0.6], [0.6, 0.62]])
def test_a_soc_that_is_set_by_hand_shows_at_once_and_is_counted_from(model, cell_model, method, socs):
    estimator, voltages = Estimator(model, len(socs), method=method), [3.8] * len(socs)
    for _ in range(7):
        estimator.step(voltages, -1.0, 25, 1)
    estimator.set_soc(socs)
    found = estimator.step(voltages, -3.0, 25, 6)
    expected = np.array(socs) - 18 / 3600 / cell_model.capacity_ah
    assert (found.soc, found.soc_display) == (pytest.approx(expected, abs=2e-5),) * 2
    assert found.soc_sigma.max() < 0.03
    with pytest.raises(InputError, match="between 0 and 1"):
        estimator.set_soc(60)


def test_a_cell_that_was_charged_during_a_gap_is_found_again(model):
    estimator = Estimator(model, initial_soc=0.3)
    estimator.step(open_circuit_voltage(0.3), 0, 25, 0)
    assert estimator.step(open_circuit_voltage(0.9), 0, 25, 86400).soc[0] == pytest.approx(0.9, abs=0.02)


def test_fast_sampling_loses_no_charge(fixed, cell_model):
    rows = 60_001
    log = Log(np.arange(rows) * 0.001, np.zeros(rows), np.full(rows, -0.37))  # the voltage is not believed
    counted = 0.37 * 60 / 3600 / cell_model.capacity_ah
    assert 0.8 - estimate(fixed, log, initial_soc=0.8).soc[-1] == pytest.approx(counted, rel=0.003)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"initial_soc": 80}, "between 0 and 1"), ({"initial_soc": [0.5, 0.5]}, "each of"), ({"method": "x"}, "method")],
)
def test_wrong_arguments_are_named(cell_model, drive, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(cell_model, drive[0], **options)


def test_a_model_of_another_kind_is_refused(cell_model, drive):
    with pytest.raises(InputError, match="fit cell"):
        estimate(cell_model.soc_map, drive[0])
