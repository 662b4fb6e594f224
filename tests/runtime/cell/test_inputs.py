"""Counters, sleep, slow samples, balancing and a charger's signal, on a plant whose equations are not the model's."""

from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_export import quantise
from edgecell_hil.plants.lithium import LithiumPack
from edgecell_runtime import Estimator, GaugeSettings, InputError, Log, estimate, preset
from edgecell_runtime.cell import status
from edgecell_runtime.cell.gaps import Pace, are_gaps
from edgecell_runtime.cell.state import OtherModel

HOUR_S = 3600.0


@pytest.fixture(params=["float", "fixed"])
def model(request, cell_model):
    return cell_model if request.param == "float" else quantise(cell_model)


def node(rows, mean_a, step_s=HOUR_S, radio_a=0.0, soc=0.9):
    """Its voltage is read while the radio is on, for a moment."""
    pack, found = LithiumPack(soc=[soc]), []
    for row in range(rows):
        for _ in range(4 * (row > 0)):
            pack.step(mean_a, step_s / 4)
        found.append((pack.step(mean_a + radio_a, 0)[0], pack.soc[0]))
    voltage_v, truth = np.array(found).T
    return Log(np.arange(rows) * step_s, voltage_v.round(3), np.full(rows, mean_a + radio_a)), truth


@pytest.mark.parametrize("method", ["kalman", "counting"])
@pytest.mark.parametrize("step_s", [1200, HOUR_S, 24 * HOUR_S])
def test_a_log_of_slow_means_is_counted_with_no_option(model, method, step_s):
    log, truth = node(40, -50 * HOUR_S / 1000 / step_s, step_s)
    found = estimate(model, log, method=method, initial_soc=0.9)
    assert not found.status.any() and truth[-1] < 0.3
    assert np.abs(found.soc - truth).max() < 0.03 and found.soc_display[-1] == pytest.approx(truth[-1], abs=0.03)
    assert found.soc_sigma[-1] < (0.05 if method == "kalman" else 0.15)


def test_a_node_that_reports_hourly_has_its_totals_and_a_time_to_empty():
    cell, (log, _) = preset("nmc", 3), node(400, -0.004)
    gauge = edgecell.gauge(cell, log, GaugeSettings(min_voltage_v=3.2, average_s=86400), initial_soc=0.9)
    assert gauge.discharged_ah[-1] == pytest.approx(399 * 0.004, rel=1e-3)
    assert gauge.time_to_empty_s[-1] == pytest.approx(gauge.remaining_ah[-1] / 0.004 * HOUR_S, rel=0.3)


def test_a_gap_is_an_interval_far_longer_than_those_around_it():
    hourly, busy = [HOUR_S] * 8, [10.0] * 8
    elapsed_s = np.array([0, *hourly, 5 * HOUR_S, *hourly, *busy, HOUR_S, 2 * HOUR_S, *busy, 900])
    assert np.flatnonzero(are_gaps(elapsed_s)).tolist() == [9, 15, 16, 17, 26, 27]  # with the last before a wake
    assert are_gaps(np.array([0, HOUR_S])).tolist() == [False, True]
    pace, said = Pace(), []
    for each in [*hourly, 5 * HOUR_S, *busy, HOUR_S]:
        said.append(each > max(pace.longest_s, 900))
        pace.add(each)
    assert np.flatnonzero(said).tolist() == [0, 8, 17]


def test_a_sleep_counts_the_expected_current_and_not_the_radios(model):
    log, truth = node(200, -0.01, radio_a=-1.0)
    found = estimate(model, log, sleep_current_a=-0.013)
    assert not found.status.any() and np.abs(found.soc - truth)[2:].max() < 0.04
    assert (np.abs(found.soc - truth) < 2 * found.soc_sigma).all() and found.soc_sigma[5:].max() < 0.06


def test_a_cell_that_was_charged_in_its_sleep_is_found_again(model, cell_model):
    estimator = Estimator(model, initial_soc=0.3)
    low_v, high_v = cell_model.ocv([0.3, 0.9], 25)
    found = [estimator.step(each, None, 25, HOUR_S, sleep_current_a=-1e-4) for each in (low_v, low_v, high_v, high_v)]
    assert found[1].soc_sigma < 0.03 and found[2].soc_sigma == 0.5 and found[3].soc == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(("step_s", "reads"), [(1, True), (1, False), (300, True), (3 * 24 * HOUR_S, False)])
def test_a_coarse_counter_is_counted_whole_whatever_the_current_of_the_moment(model, cell_model, step_s, reads):
    rows = 200 if step_s < HOUR_S else 4
    log, truth = node(rows, mean_a := -min(0.4 * HOUR_S / rows / step_s, 1), step_s, radio_a=-0.3 * reads)
    counts_ah = np.rint(mean_a * log.time_s / HOUR_S / 340e-6) * 340e-6
    estimator = Estimator(model, initial_soc=0.9, gauge=GaugeSettings())
    for row, charge_ah in enumerate(np.diff(counts_ah, prepend=0)):
        current_a = log.current_a[row] if reads else None
        found = estimator.step(log.voltage_v[row], current_a, 25, step_s * (row > 0), charge_ah=charge_ah)
    assert found.soc == pytest.approx(truth[-1], abs=0.01) and not found.status.any()
    assert estimator.read_gauge().discharged_ah == pytest.approx(-counts_ah[-1], abs=0.003)  # it lags by 30 s at most


@pytest.mark.parametrize("days", [1, 3, 20])
def test_an_offset_is_learned_from_intervals_of_days_without_overshooting(model, days):
    log, truth = node(12, -0.1 / 24 / days, days * 24 * HOUR_S)
    found = estimate(model, replace(log, current_a=1.2 * log.current_a), initial_soc=0.9)
    assert np.abs(found.soc - truth).max() < 0.02 and found.soc_sigma.max() < 0.04


def test_estimate_takes_a_logs_counter_if_asked(model):
    log, truth = node(30, -0.05, radio_a=-1.0)
    found = estimate(model, replace(log, charge_ah=-0.05 * log.time_s / HOUR_S), counted=True, initial_soc=0.9)
    assert np.abs(found.soc - truth).max() < 0.02
    with pytest.raises(InputError, match="no counter"):
        estimate(model, log, counted=True)


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_what_a_balancer_bleeds_is_counted_where_the_voltage_cannot_show_it(lfp_model, backend):
    estimator = Estimator(lfp_model if backend == "float" else quantise(lfp_model), 2, initial_soc=0.55)
    for _ in range(60):
        found = estimator.step(lfp_model.ocv([0.55, 0.55], 25), 0, 25, 60, balance_a=[0, -0.05 * lfp_model.capacity_ah])
    assert found.soc[0] - found.soc[1] == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(("rested_soc", "believed"), [(0.995, True), (0.8, False)])
def test_a_charger_that_is_done_fills_the_fullest_cell_once_if_its_voltage_agrees(
    model, cell_model, rested_soc, believed
):
    estimator, voltage_v = Estimator(model, 2), cell_model.ocv([rested_soc - 0.03, rested_soc], 25)
    estimator.set_soc([0.72, 0.75])
    found = estimator.step(voltage_v, 0, 25, 1, charger_done=True)
    assert found.soc == pytest.approx([0.97, 1] if believed else [0.72, 0.75], abs=1e-3)
    assert found.soc_display == pytest.approx([0.72, 0.75], abs=1e-3)
    later = estimator.step(voltage_v, -3.6 * cell_model.capacity_ah, 25, 5, charger_done=True)
    assert later.soc == pytest.approx(found.soc - 0.005, abs=1e-3)


def test_a_battery_that_is_replaced_starts_as_a_new_estimator_does(model):
    used, new = (Estimator(model, gauge=GaugeSettings()) for _ in range(2))
    for _ in range(30):
        used.step(3.5, -2, 25, 10)
    for row in range(5):
        found, expected = used.step(4.0, -1, 25, 10, replaced=row == 0), new.step(4.0, -1, 25, 10 * (row > 0))
    assert (found.soc, found.soc_sigma) == (expected.soc, expected.soc_sigma)
    assert used.read_gauge().discharged_ah == new.read_gauge().discharged_ah


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_sigma_allows_for_what_a_dead_band_hides(lfp_model, backend):
    cell, sigmas = lfp_model if backend == "float" else quantise(lfp_model), []
    for dead_band_a in (0, 0.02 * lfp_model.capacity_ah):
        estimator = Estimator(cell, initial_soc=0.55, dead_band_a=dead_band_a)
        sigmas += [[estimator.step(lfp_model.ocv(0.55, 25), 0, 25, 300) for _ in range(60)][-1].soc_sigma[0]]
    assert sigmas[0] < 0.03 and sigmas[0] + 0.025 < sigmas[1] < 0.08


def test_fixed_agrees_with_float_on_every_kind_of_input(cell_model):
    log, _ = node(90, -0.02, radio_a=-0.2)
    kinds = [{"charge_ah": -0.02}, {"sleep_current_a": -0.02}, {"charge_ah": -0.02, "balance_a": [-0.002, 0]}]
    exact, integer = Estimator(cell_model, 2), Estimator(quantise(cell_model), 2)
    for row, voltage_v in enumerate(log.voltage_v):
        given, current_a = ({"averaged": True}, -0.02) if row > 70 else (kinds[row % 3], -0.22)
        one, other = (each.step([voltage_v] * 2, current_a, 25, HOUR_S, **given) for each in (exact, integer))
        assert [*other.soc, *other.soc_sigma] == pytest.approx([*one.soc, *one.soc_sigma], abs=0.003)


def test_one_record_holds_the_cells_and_the_gauge(model):
    def made(cells=2, cell=model):
        return Estimator(cell, cells, gauge=GaugeSettings())

    estimator, records = made(), []
    for row in range(40):
        estimator.step([3.9, 3.88], -1, 25, 5)
        records += [estimator.save_record()] * (row in (19, 39))
    again, torn = made(), records[1][:200] + records[0][200:]
    again.restore_record(records[1] + b"\xff" * 9, records[0])
    expected, found = (each.step([3.9, 3.88], -1, 25, 5) for each in (estimator, again))
    assert [*found.soc, *found.soc_sigma] == pytest.approx([*expected.soc, *expected.soc_sigma], abs=1e-3)
    assert again.read_gauge().discharged_ah == pytest.approx(41 * 5 / HOUR_S, abs=1e-5)
    again.restore_record(torn, records[0])
    assert again.read_gauge().discharged_ah == pytest.approx(20 * 5 / HOUR_S, abs=1e-5)
    with pytest.raises(InputError, match="damaged"):
        again.restore_record(torn)
    with pytest.raises(InputError, match="2 cells, not 3"):
        made(3).restore_record(*records)
    with pytest.raises(OtherModel):
        made(cell=edgecell.resized(model, 7)).restore_record(*records)


@pytest.mark.parametrize("row", range(58, 70))
def test_a_large_pack_saved_in_the_middle_of_its_work_keeps_its_cells_together(cell_model, row):
    """The first correction is large, as the SOC that is given lies 6 points off."""
    fixed, voltage_v = quantise(cell_model), np.full(16, cell_model.ocv(0.8, 25))
    estimator, again = Estimator(fixed, 16, initial_soc=0.74), Estimator(fixed, 16)
    for each in range(row):
        estimator.step(voltage_v, 0, 25, float(each > 0))
    again.restore_record(estimator.save_record())
    assert np.ptp(again.step(voltage_v, 0, 25, 0).soc) < 1e-3


def test_wrong_inputs_are_named(cell_model):
    with pytest.raises(InputError, match="must be 0 or negative"):
        Estimator(cell_model).step(3.7, None, 25, 1, sleep_current_a=0.001)
    with pytest.raises(InputError, match="only kalman"):
        Estimator(cell_model, method="counting").step(3.7, 0, 25, 1, replaced=True)
    assert Estimator(cell_model).step(3.7, None, 25, 1).status == status.BAD_CURRENT
