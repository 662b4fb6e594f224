"""What goes wrong in service, on both chemistries. The example models' own circuits give the truth."""

from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime import Estimator, estimate, load_model, resized
from edgecell_runtime.cell import status
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.log import Log

FALSE_CURRENT = status.NO_CURRENT | status.REVERSED_CURRENT | status.MISSIZED_CURRENT | status.FROZEN


@pytest.fixture(scope="module", params=["lg_18650hg2", "a123_26650_lfp"])
def cell(request):
    return load_model(request.config.rootpath / "examples" / "models" / f"{request.param}.json")


@pytest.fixture(params=["float", "fixed"])
def model(request, cell):
    return cell if request.param == "float" else quantise(cell)


def run(cell, c_rate, step_s, soc):
    """A log with voltages in whole millivolts, and its true SOC."""
    log = simulate(cell, np.arange(len(c_rate)) * float(step_s), np.asarray(c_rate) * cell.capacity_ah, 25, soc)
    return replace(log, voltage_v=log.voltage_v.round(3)), log.extra["soc_true"]


def stepped(rows):
    return np.resize(np.repeat([0, -0.3, -0.7], [6, 12, 12]), rows)


def within(found, truth, sigmas):
    return np.abs(found.soc - truth) <= sigmas * found.soc_sigma


@pytest.mark.parametrize("trickle_c_rate", [0, 0.01])
def test_a_day_of_float_charge_leaves_the_next_discharge_and_the_health_right(cell, trickle_c_rate):
    log, soc = run(cell, np.r_[0, np.full(240, 0.2), np.zeros(1440), stepped(120)], 60, 0.2)
    held = np.s_[241:1681]
    log.voltage_v[held], log.current_a[held] = round(cell.inputs[0].high, 1), trickle_c_rate * cell.capacity_ah
    found = estimate(quantise(cell), log)
    assert np.abs(found.soc - soc)[600:].max() < 0.005
    assert found.health[-1] == pytest.approx(1, abs=0.02)
    assert not found.status.any()


def test_a_battery_that_is_swapped_under_power_is_found_again(cell, model):
    (old, _), (new, soc) = run(cell, stepped(300), 10, 0.6), run(cell, stepped(180), 10, 0.95)
    voltage_v, current_a = np.r_[old.voltage_v, 0, 0, 0, new.voltage_v], np.r_[old.current_a, 0, 0, 0, new.current_a]
    found = estimate(model, Log(np.arange(483) * 10.0, voltage_v, current_a), initial_soc=0.6)
    assert (np.abs(found.soc[303:] - soc) <= 2 * found.soc_sigma[303:]).all()
    assert found.soc[-1] == pytest.approx(soc[-1], abs=0.05)


def test_a_swap_that_no_sample_shows_is_found_from_the_voltage(cell):
    (old, _), (new, soc) = run(cell, stepped(300), 10, 0.45), run(cell, stepped(300), 10, 0.99)
    both = Log(np.arange(600) * 10.0, np.r_[old.voltage_v, new.voltage_v], np.r_[old.current_a, new.current_a])
    found = estimate(quantise(cell), both, initial_soc=0.45)
    assert found.soc[-1] == pytest.approx(soc[-1], abs=0.04)


@pytest.mark.parametrize("initial_soc", [0.6, None])
@pytest.mark.parametrize("end", [0, 1])
def test_one_bad_first_voltage_does_not_outweigh_the_rest(cell, model, initial_soc, end):
    log, _ = run(cell, stepped(60), 10, 0.6)
    spoiled = replace(log, voltage_v=np.r_[cell.ocv(end, 25) + 0.05 * (2 * end - 1), log.voltage_v[1:]])
    clean, found = (estimate(model, each, initial_soc=initial_soc) for each in (log, spoiled))
    assert found.soc_sigma[0] == 0.5
    assert found.soc[-1] == pytest.approx(clean.soc[-1], abs=0.001 if initial_soc else 0.02)


def test_one_bad_voltage_later_on_moves_little(cell, model):
    log, soc = run(cell, stepped(90), 10, 0.6)
    log.voltage_v[[40, 70]] = cell.ocv(0, 25), 0
    assert np.abs(estimate(model, log, initial_soc=0.6).soc - soc).max() < 0.01


def test_a_boot_in_a_pulse_far_beyond_the_fitted_currents_knows_that_it_does_not_know(cell, model):
    c_rate = np.r_[np.full(5, 7.0), np.resize(np.repeat([0, -1.5], 20), 895)]
    log, soc = run(cell, c_rate, 1, 0.5)
    # A plain resistor on the discharge curve, which is not what the circuit expects of such a pulse.
    log = replace(log, voltage_v=cell.ocv(soc, 25) - cell.hysteresis(soc, 25) + 0.036 * c_rate)
    found = estimate(model, log)
    assert (found.soc_sigma[:5] == 0.5).all()
    assert within(found, soc, 2).all()


def test_weeks_of_shallow_cycles_with_offset_sensors_keep_sigma_honest_and_the_health_still(cell):
    log, soc = run(cell, 0.0131 * np.sin(np.arange(21 * 144) * 2 * np.pi / 144), 600, 0.45)
    log = replace(log, voltage_v=log.voltage_v + 0.005, current_a=log.current_a + 0.005)
    found = estimate(quantise(cell), log, initial_soc=0.45)
    assert within(found, soc, 3).all()
    assert np.abs(found.health - 1).max() < 0.02


def test_counting_does_not_jump_in_two_days_of_rest_with_an_offset(cell, model):
    log, soc = run(cell, np.r_[0, np.full(12, -0.5), np.zeros(564)], 300, 1.0)
    found = estimate(model, replace(log, current_a=log.current_a + 0.005), method="counting", initial_soc=1)
    assert np.abs(np.diff(found.soc[13:])).max() < 0.03
    assert within(found, soc, 2).all()


@pytest.mark.parametrize("load", [0.5, 1])
@pytest.mark.parametrize(
    ("factor", "first_row", "bits"),
    [
        (0, 0, status.NO_CURRENT),
        (0, 60, status.NO_CURRENT),
        (-1, 0, status.REVERSED_CURRENT),
        (-1, 60, status.REVERSED_CURRENT),
        (10, 60, status.MISSIZED_CURRENT),
        (0.001, 0, status.NO_CURRENT | status.MISSIZED_CURRENT),
    ],
)
def test_a_false_current_is_flagged_and_sigma_widens(cell, load, factor, first_row, bits):
    log, soc = run(cell, load * stepped(480), 10, 0.9)
    log.current_a[first_row:] *= factor
    found = estimate(quantise(cell), log, initial_soc=0.9)
    assert ((found.status & FALSE_CURRENT != 0) | within(found, soc, 3)).mean() > 0.9
    settled = np.s_[first_row + 120 :]  # twenty minutes
    flagged = found.status & bits != 0
    assert flagged[settled].mean() > 0.9 and (found.soc_sigma[flagged] > 0.2).all()


@pytest.mark.parametrize("factor", [0.5, 2, 3])
def test_a_current_whose_size_is_too_near_for_a_flag_is_mostly_within_three_sigma(cell, factor):
    log, soc = run(cell, stepped(600), 10, 0.9)
    found = estimate(quantise(cell), replace(log, current_a=factor * log.current_a), initial_soc=0.9)
    assert within(found, soc, 3).mean() > 0.9


@pytest.mark.parametrize("factor", [0, -1])
def test_both_backends_flag_a_false_current_alike(cell, factor):
    log, _ = run(cell, stepped(240) / 2, 10, 0.9)
    log.current_a[60:] *= factor
    exact, integer = (estimate(each, log, initial_soc=0.9) for each in (cell, quantise(cell)))
    assert exact.status[-1] and np.mean(exact.status == integer.status) > 0.95


def test_a_current_that_vanishes_under_a_steady_load_is_flagged(cell, model):
    log, _ = run(cell, np.full(150, -0.5), 10, 0.9)
    log.current_a[90:] = 0
    found = estimate(model, log, initial_soc=0.9)
    assert not found.status[:90].any() and (found.status[92:] & FALSE_CURRENT).all()


def test_a_current_that_freezes_is_flagged_and_the_flag_goes_when_it_mends(cell, model):
    log, _ = run(cell, 1.5 * stepped(420), 10, 0.9)
    log.current_a[70:260] = log.current_a[70]
    found = estimate(model, log, initial_soc=0.9)
    assert found.status[259] == status.NO_CURRENT and not found.status[320:].any()


def test_frozen_readings_are_flagged_and_the_soc_is_checked_when_they_move_again(cell, model):
    log, soc = run(cell, np.r_[stepped(120), np.zeros(330)], 10, 0.9)
    log.voltage_v[119:420], log.current_a[119:420] = log.voltage_v[119], log.current_a[119]
    found = estimate(model, log, initial_soc=0.9)
    assert (found.status[300:420] == status.FROZEN).all() and "frozen" in found.reasons[-1]
    assert within(found, soc, 3)[300:].all()
    assert found.status[-1] == 0 and abs(found.soc[-1] - soc[-1]) < abs(found.soc[419] - soc[419]) / 4


def test_a_sound_log_with_its_voltage_a_sample_late_is_not_flagged(cell):
    c_rate = np.random.default_rng(0).uniform(-0.9, 0.4, 200).repeat(3)
    log, _ = run(cell, c_rate, 10, 0.85)
    found = estimate(quantise(cell), replace(log, voltage_v=np.r_[log.voltage_v[0], log.voltage_v[:-1]]))
    assert np.mean(found.status != 0) < 0.02


def test_cells_in_parallel_are_right_once_the_model_is_resized(cell, model):
    log, soc = run(cell, stepped(180), 10, 0.9)
    log = replace(log, current_a=10 * log.current_a)
    assert estimate(model, log, initial_soc=0.9).status[-1] & status.MISSIZED_CURRENT
    found = estimate(resized(model, 10 * cell.capacity_ah), log, initial_soc=0.9)
    assert np.abs(found.soc - soc).max() < 0.002 and not found.status.any()


def test_a_missing_current_widens_sigma(cell, model):
    estimator = Estimator(model, initial_soc=0.5)
    sigmas = [estimator.step(cell.ocv(0.5, 25), np.nan, 25, 60).soc_sigma[0] for _ in range(30)]
    assert sigmas[0] < 0.05 and sigmas[-1] > 0.2
