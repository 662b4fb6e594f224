"""Series packs, against simulated plants whose equations are not the model's."""

from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_hil.plants.lithium import LithiumPack, drive_cycle
from edgecell_hil.scenario import load_scenario
from edgecell_hil.stimulus import stimulus_of
from edgecell_runtime import Estimate, Estimator, Log, estimate, summarise_pack
from edgecell_runtime.cell import status


def run_plant(current_a, step_s, **pack):
    pack = LithiumPack(**pack)
    rows = [(pack.step(i, step_s * (k > 0)), pack.temperature_c, pack.soc) for k, i in enumerate(current_a)]
    voltage_v, temperature_c, soc = map(np.array, zip(*rows, strict=True))
    return Log(np.arange(len(current_a)) * float(step_s), voltage_v.round(3), current_a, temperature_c), soc


def last_row(found):
    return Estimate(*(values[-1] for values in vars(found).values()))


@pytest.fixture(params=["float", "fixed"])
def model(request, cell_model):
    return cell_model if request.param == "float" else quantise(cell_model)


@pytest.fixture(scope="module")
def drive():
    return run_plant(np.r_[0, drive_cycle(1500, seed=3)[::3]], 3, soc=[0.5, 0.7, 0.9], ambient_c=[8, 25, 35])


def test_cells_that_lie_far_apart_are_each_followed(model, drive):
    log, soc = drive
    assert np.abs(estimate(model, log).soc - soc)[100:].max() < 0.02


@pytest.mark.parametrize(("cells", "step_s"), [(2, 3), (6, 3), (11, 3), (11, 10)])
def test_fixed_agrees_with_float_at_each_length_of_window(cell_model, cells, step_s):
    current_a = np.r_[0, drive_cycle(1500, seed=4)[::3]] * 3 / step_s
    log, _ = run_plant(current_a, step_s, soc=np.linspace(0.7, 0.8, cells))
    rows = np.arange(len(log))
    log = replace(log, time_s=log.time_s + 5000 * (rows > 300))
    log.voltage_v[100:140, 1] = 0
    exact, integer = (estimate(each, log) for each in (cell_model, quantise(cell_model)))
    # The core spreads a large pack's work over its steps, so a correction or a start comes some seconds after NumPy's.
    spread = cells > 4 and step_s < 10
    share, most = (0.85, 0.003) if spread else (0.99, 0.001 if cells <= 4 else 0.002)
    for name in ("soc", "soc_sigma", "soc_display", "health"):
        apart = np.abs(getattr(exact, name) - getattr(integer, name)) / (5 if cells > 4 and name == "health" else 1)
        assert np.quantile(apart, share) < most and apart[-1].max() < max(most, 0.002), name
    assert np.array_equal(exact.status, integer.status)


@pytest.mark.parametrize("reading_v", [0.0, 9.0])
@pytest.mark.parametrize("first_row", [0, 200])
def test_a_dead_channel_is_flagged_and_left_out(model, drive, reading_v, first_row):
    log, soc = drive
    voltage_v = log.voltage_v.copy()
    voltage_v[first_row:, 0] = reading_v
    found = last_row(estimate(model, replace(log, voltage_v=voltage_v)))
    pack = summarise_pack(found)
    assert (list(found.status), pack.left_out, pack.weakest) == ([status.BAD_VOLTAGE, 0, 0], (0,), 1)
    assert found.soc[1:] == pytest.approx(soc[-1, 1:], abs=0.01)
    assert pack.soc == pytest.approx(soc[-1, 1] / (soc[-1, 1] + 1 - soc[-1, 2]), abs=0.015)


def test_a_stuck_channel_is_flagged_and_does_not_pull_the_rest(model, drive):
    log, soc = drive
    voltage_v = log.voltage_v.copy()
    voltage_v[100:, 2] = voltage_v[100, 2]
    found = last_row(estimate(model, replace(log, voltage_v=voltage_v)))
    assert list(found.status) == [0, 0, status.FROZEN]
    assert found.soc == pytest.approx(soc[-1], abs=0.02)


def test_one_cell_that_gets_full_anchors_those_on_the_plateau(lfp_model):
    day = np.repeat([-0.3, 0, 0.3, 0], [60, 30, 60, 30])
    log, soc = run_plant(np.r_[0, np.tile(day, 16)], 240, soc=[0.998, 0.9, 0.9], chemistry="lfp")
    log = replace(log, current_a=log.current_a + 0.02)  # counting would gain 16 points a day
    fixed = quantise(lfp_model)
    together = estimate(fixed, log, initial_soc=soc[0])
    alone = estimate(fixed, replace(log, voltage_v=log.voltage_v[:, 1], temperature_c=None), initial_soc=0.9)
    error, error_alone = np.abs(together.soc - soc)[-360:, 1].mean(), np.abs(alone.soc - soc[:, 1])[-360:].mean()
    assert error < min(0.015, error_alone)


def test_weeks_on_solar_panels_stay_right_and_teach_each_cells_capacity(lfp_model):
    scenario = load_scenario("pack-weeks")
    stimulus = stimulus_of(replace(scenario, seed=1), None)
    log, soc = stimulus.log, stimulus.soc_true
    highest = [soc[log.time_s // 86400 == day].max() for day in range(28)]
    assert max(highest[:7]) > 0.99 and max(highest[12:20]) < 0.9 and np.diff(log.time_s).max() > 6 * 3600
    found, later = estimate(quantise(lfp_model), log), log.time_s > 3 * 86400
    assert np.sqrt(np.mean((found.soc - soc)[later] ** 2)) < 0.02
    assert np.mean((np.abs(found.soc - soc) <= 2 * found.soc_sigma)[later]) > 0.9
    assert not (found.status & ~np.uint8(status.GAP)).any()
    # Over a day's discharge, the cells' SOCs move in inverse proportion to their capacities.
    swings = np.ptp(soc[later], axis=0)
    assert found.health[-1] / found.health[-1].mean() == pytest.approx(swings.mean() / swings, abs=0.02)


@pytest.mark.parametrize("method", ["kalman", "counting"])
def test_a_pack_continues_from_its_saved_states(model, cell_model, drive, method):
    log, _ = drive
    unbroken = Estimator(model, 3, method=method)
    moved = Estimator(model, 3, method=method)
    for row in range(120):
        sample = (log.voltage_v[row], log.current_a[row], log.temperature_c[row], 3.0)
        expected, found = unbroken.step(*sample), moved.step(*sample)
        if row % 37 == 0:
            saved, moved = moved.save(), Estimator(model, 3, method=method)
            moved.restore(saved)
    # The integer core keeps its open window, and so continues bit for bit.
    for name, values in vars(expected).items():
        assert getattr(found, name) == pytest.approx(values, abs=0.002 * (model is cell_model)), name


def test_states_move_between_a_pack_and_cells_by_themselves(model, drive):
    log, _ = drive
    pack, alone = Estimator(model, 3), [Estimator(model) for _ in range(3)]
    for row in range(50):
        expected = pack.step(log.voltage_v[row], log.current_a[row], log.temperature_c[row], 3.0)
    for estimator, state, voltage_v, soc in zip(alone, pack.save(), log.voltage_v[49], expected.soc, strict=True):
        estimator.restore([state])
        assert estimator.step(voltage_v, 0, 25, 0).soc[0] == pytest.approx(soc, abs=1e-4)
    pack.restore([each.save()[0] for each in alone])
    for row in range(50, 200):
        found = pack.step(log.voltage_v[row], log.current_a[row], log.temperature_c[row], 3.0)
    assert found.soc == pytest.approx(drive[1][199], abs=0.02)
