import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_hil.plants.lithium import drive_cycle
from edgecell_runtime.cell.model import simulate


def to_the_cut_off(bench, currents_a, step_s=10):
    """The readings after the first ten minutes, and what the pack then still gave: Ah, Wh and seconds."""
    readings, steps = [], []
    for current_a in currents_a:
        readings.append(bench.hold(current_a, step_s, step_s))
        steps.append(np.array([-current_a / 3600, -current_a * bench.pack.voltage_v.sum() / 3600, 1]) * step_s)
        if bench.pack.voltage_v.min() <= 3.0:
            break
    left = np.sum(steps, axis=0) - np.cumsum(steps, axis=0)
    found = np.array([[each.remaining_ah, each.remaining_wh, each.time_to_empty_s] for each in readings])
    return found[600 // step_s :], left[600 // step_s :], left[0]


@pytest.mark.parametrize(("current_a", "ambient_c"), [(-1.5, 25), (-6, 5)])
def test_a_constant_load_is_foreseen_and_ends_at_zero(model, rig, current_a, ambient_c):
    found, left, whole = to_the_cut_off(rig(model, 1.0, ambient_c), itertools.repeat(current_a), step_s=20)
    assert (np.abs(found - left).mean(axis=0) / whole < 0.03).all()
    assert (found[-1] == 0).all()


def test_the_weakest_cell_ends_the_pack_but_all_give_energy(model, rig):
    bench = rig(model, np.array([0.9, 0.55, 0.95]))
    found, left, whole = to_the_cut_off(bench, itertools.repeat(-3.0), step_s=20)
    assert whole[0] < 0.55 * 3 and (np.abs(found - left).mean(axis=0) / whole < 0.03).all()


def test_peaks_in_the_cold_cost_energy_that_the_mean_does_not_show(fixed_model, rig):
    pulsed, steady = [-12.0] + [-0.4] * 9, [-1.56]
    (found, left, whole), (_, _, steady_whole) = (
        to_the_cut_off(rig(fixed_model, 1.0, 5), itertools.cycle(each)) for each in (pulsed, steady)
    )
    assert whole[1] < 0.9 * steady_whole[1]
    assert np.abs(found - left)[:, 1].mean() < 0.05 * whole[1]


def test_a_peak_that_reached_the_cut_off_is_forgotten_in_a_recharge(model, rig):
    bench = rig(model, 0.6, 5)
    bench.hold(-1.5, 1800, 30)
    assert bench.hold(-25, 20).remaining_ah == 0
    assert bench.hold(1.5, 4200, 30).remaining_ah > 0.6 * 3 * bench.pack.soc[0]


def test_the_time_to_empty_is_steady_on_a_drive_with_stops(fixed_model, rig):
    drive = drive_cycle(4 * 3600)
    drive[1500:1700] = 0
    found, left, whole = to_the_cut_off(rig(fixed_model, 1.0), drive[::2], step_s=2)
    assert np.abs(np.diff(found[:, 2])).max() < 0.02 * whole[2]
    assert np.abs(found - left)[:, 2].mean() < 0.1 * whole[2]


def test_the_time_to_full_runs_through_the_taper(model, rig):
    bench, current_a, found = rig(model, 0.2), 3.0, []
    while current_a > 3 / 20:
        found.append(bench.hold(current_a, 10).time_to_full_s)
        current_a = min(current_a + 12 * (4.2 - bench.pack.voltage_v[0]), 3.0)
    left = 10 * np.arange(len(found))[::-1]
    assert left[0] > 1.25 * 0.8 * 3600  # the taper is much of it
    assert np.abs(found - left)[2:].mean() < 0.05 * left[0]


def test_each_time_is_given_only_while_it_applies(model, rig):
    bench, given = rig(model, 0.6), []
    for current_a, seconds in ((0, 60), (-3, 20), (-3, 600), (3, 20), (-3, 100), (1, 90), (0, 320), (-1, 20)):
        gauge = bench.hold(current_a, seconds)
        given.append("e" * (not math.isnan(gauge.time_to_empty_s)) + "f" * (not math.isnan(gauge.time_to_full_s)))
    assert given == ["", "e", "e", "e", "e", "f", "", "e"]


def test_a_long_average_follows_a_load_that_mostly_sleeps(model, rig):
    bench = rig(model, 0.6, average_s=86400)
    for _ in range(144):
        bench.hold(-0.3, 10)
        gauge = bench.hold(-0.0003, 590, 590)
    assert gauge.time_to_empty_s == pytest.approx(3600 * gauge.remaining_ah / (0.005 + 0.0003), rel=0.05)


def test_a_hundred_samples_a_second_give_what_one_does(fixed_model, rig):
    benches = [rig(fixed_model, 0.6), rig(fixed_model, 0.6)]
    for bench, step_s in zip(benches, (0.01, 1), strict=True):
        bench.hold(-3, 600)
        bench.hold(-3.3, 40, step_s)
    fast, slow = (vars(each.estimator.read_gauge()) for each in benches)
    assert fast == pytest.approx(slow, rel=2e-3, nan_ok=True)


def test_one_low_sample_is_not_remembered_but_the_cut_off_is(model, rig):
    bench = rig(model, 0.6)
    before = bench.hold(-3, 300).remaining_ah
    bench.estimator.step(2.9, -3, 25, 1)
    assert bench.estimator.read_gauge().remaining_ah == 0
    assert bench.hold(-3, 10).remaining_ah == pytest.approx(before, abs=0.03)
    to_the_cut_off(bench, itertools.repeat(-3.0), step_s=20)
    bench.hold(-3, 10)
    assert bench.hold(0, 300).remaining_ah < 0.03 and bench.pack.voltage_v[0] > 3.1
    assert bench.hold(3, 1200).remaining_ah == pytest.approx(1, abs=0.1)


def test_a_sensors_noise_at_rest_gives_no_time(model, rig):
    bench, times = rig(model, 0.6), []
    for noise_a in np.random.default_rng(0).normal(0, 0.005, 300):
        bench.estimator.step(bench.pack.voltage_v, noise_a, 25, 1)
        times.append((bench.estimator.read_gauge().time_to_empty_s, bench.estimator.read_gauge().time_to_full_s))
    assert np.isnan(times).all()


def test_a_learned_offset_is_no_load(fixed_model, rig):
    bench = rig(fixed_model, 0.8)
    for current_a in [-1.5, 1.5] * 3 + [0]:
        for _ in range(180):
            bench.estimator.step(bench.pack.step(current_a, 20), current_a - 0.04, bench.pack.temperature_c, 20)
    assert math.isnan(bench.estimator.read_gauge().time_to_empty_s)


def mean_c_rate(model, time_s, c_rate, backend="fixed"):
    """The current that the time to empty rests on."""
    log = simulate(model, time_s, -c_rate * model.capacity_ah, 25, 0.98)
    gauge = edgecell.gauge(model, log, initial_soc=0.98, backend=backend)
    return 3600 * gauge.remaining_ah / model.capacity_ah / gauge.time_to_empty_s


@pytest.mark.parametrize(
    ("on", "off", "duty", "period_s"),
    [
        (0.05, 0.003, 1 / 3, 2700),
        (0.2, 0, 1 / 3, 2700),
        (1, 0, 1 / 60, 3600),
        (0.04, 0, 0.8, 7200),
        (0.01, 0.001, 0.3, 28800),
    ],
)
def test_a_load_that_cycles_has_a_steady_time_without_tuning(cell_model, on, off, duty, period_s):
    time_s = np.arange(12 * 60) * period_s / 60
    c_rate = np.where((time_s - 1) % period_s < duty * period_s, on, off)  # a current flows before its row
    found = mean_c_rate(cell_model, time_s, c_rate)
    assert not np.isnan(found[3:]).any() and found[6 * 60 :] == pytest.approx(c_rate.mean(), rel=0.2)


def test_the_integer_mean_of_a_cycling_load_stays_close_to_float(cell_model):
    time_s = np.arange(0, 20_000, 90.0)
    c_rate = np.where(time_s > 17_000, 0.6, np.where(time_s % 2700 < 900, 0.05, 0.003))
    exact, integer = (mean_c_rate(cell_model, time_s, c_rate, each)[3:] for each in ("float", "fixed"))
    assert integer == pytest.approx(exact, rel=0.02) and exact[-1] == pytest.approx(0.6, rel=0.05)


def test_a_drive_after_hours_of_a_faint_cycling_load_is_followed_within_minutes(cell_model):
    drive = -drive_cycle(1800)[::5] / cell_model.capacity_ah
    c_rate = np.r_[np.tile(np.repeat([0.01, 0], 200), 10), drive]
    found = mean_c_rate(cell_model, 5.0 * np.arange(len(c_rate)), c_rate)[-len(drive) :]
    assert found[600 // 5 :].min() > drive.mean() / 2


def test_the_usable_window_ends_what_remains_and_the_time_to_empty(model, rig):
    bench = rig(model, 0.6, min_soc=0.3)
    gauge = bench.hold(-3, 360, 30)
    assert (gauge.remaining_ah, gauge.time_to_empty_s) == pytest.approx((0.2 * 3, 720), rel=0.06)
    assert gauge.remaining_wh == pytest.approx(3.6 * gauge.remaining_ah, rel=0.04)
    gauge = bench.hold(-3, 780, 30)
    assert gauge.remaining_wh == gauge.time_to_empty_s == gauge.soc_usable == 0 < gauge.discharge_limit_a


def test_the_window_is_of_the_charge_that_a_pack_can_move(model, rig):
    gauge = rig(model, np.array([0.4, 0.6]), min_soc=0.25).estimator.read_gauge()
    assert gauge.remaining_ah == pytest.approx((0.4 - 0.25 * 0.8) * 3, rel=0.04)


@pytest.mark.parametrize("max_soc", [0.7, 0.95])
def test_the_time_to_full_ends_at_the_windows_top_before_the_taper_or_within_it(model, rig, max_soc):
    bench, current_a, found = rig(model, 0.4, max_soc=max_soc), 3.0, []
    while bench.pack.soc[0] < max_soc:
        found.append(bench.hold(current_a, 10).time_to_full_s)
        current_a = min(current_a + 12 * (4.2 - bench.pack.voltage_v[0]), 3.0)
    left = 10 * np.arange(len(found))[::-1]
    assert (current_a < 2.5) == (max_soc > 0.9) and np.abs(found - left)[2:].mean() < 0.05 * left[0]
    assert bench.hold(0.8 * current_a, 150).time_to_full_s == 0


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_a_circuit_with_a_presets_wide_error_does_not_give_up_early_in_the_cold(cell_model, rig, backend):
    vague = replace(cell_model, error_v=np.full_like(cell_model.error_v, 0.13))
    bench = rig(vague if backend == "float" else edgecell.quantise(vague), 1.0, 5)
    found, left, whole = to_the_cut_off(bench, itertools.cycle([-12.0] + [-0.4] * 9))
    assert np.abs(found - left)[:, 1].mean() < 0.2 * whole[1]
