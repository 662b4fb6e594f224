"""The estimator without a current, on both backends. The truth is the count of a simulated current."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_hil.proving.population import members
from edgecell_runtime.cell.estimator import Estimator
from edgecell_runtime.cell.fixed import elapsed_ms
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.cell.presets import preset
from edgecell_runtime.cell.record import HEAD, sealed
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.cell.sensorless.constants import CANNOT_TELL_SIGMA
from edgecell_runtime.cell.sensorless.estimator import Sensorless
from edgecell_runtime.cell.state import OtherModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model

SOC, SIGMA, DISPLAY, HEALTH, STATUS, RATE = range(6)


@pytest.fixture(scope="module")
def nmc(pytestconfig):
    return load_model(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json")


@pytest.fixture(scope="module")
def lfp(pytestconfig):
    return load_model(pytestconfig.rootpath / "examples" / "models" / "a123_26650_lfp.json")


@pytest.fixture(params=["float", "fixed"])
def backend(request):
    return quantise if request.param == "fixed" else lambda model: model


def course(model, step_s, c_rates, soc):
    return simulate(model, step_s * np.arange(len(c_rates)), np.asarray(c_rates) * model.capacity_ah, 25.0, soc)


def run(model, log, initial_soc=np.nan):
    estimator = Sensorless(model, np.full(1, initial_soc))
    return estimator.run(log.voltage_v.round(3), log.temperature_c, elapsed_ms(log.time_s))[..., 0]


def held(estimator, voltage_v, step_ms, rows):
    return estimator.run(np.full((rows, estimator.cells), voltage_v), None, np.full(rows, step_ms))[:, -1]


def test_it_follows_a_heavy_load_that_the_ocv_alone_misreads(nmc, backend):
    log = course(nmc, 5, np.r_[0, np.tile(np.repeat([-2.5, -0.5, 0.5], 12), 14)], 0.9)
    found, truth = run(backend(nmc), log), log.extra["soc_true"]
    knots = nmc.soc_knots
    assert np.abs(np.interp(log.voltage_v, nmc.ocv(knots, 25), knots) - truth).max() > 0.25
    assert np.abs(found[SOC] - truth)[200:].max() < 0.02
    assert (np.abs(found[SOC] - truth) < 2 * found[SIGMA]).all() and found[SIGMA, -1] < 0.08
    assert (found[HEALTH] == 1).all() and not found[STATUS].any()


@pytest.mark.parametrize(
    ("step_s", "c_rate", "rows"), [(1, -1, 1500), (60, 0.3, 60), (3600, -0.01, 40), (172800, -0.001, 9)]
)
def test_soc_and_rate_hold_at_any_interval(nmc, backend, step_s, c_rate, rows):
    log = course(nmc, step_s, np.r_[0, np.full(rows, c_rate)], 0.6)
    found = run(backend(nmc), log, 0.6)
    assert np.abs(found[SOC] - log.extra["soc_true"]).max() < 0.015
    assert found[RATE, rows // 2 :] == pytest.approx(c_rate, rel=0.4)
    assert found[RATE, rows // 2 :].mean() == pytest.approx(c_rate, rel=0.1)
    assert not found[STATUS].any()


def test_samples_10_ms_apart_give_what_seconds_do(nmc):
    fine, coarse = (
        held(Sensorless(quantise(nmc), np.full(1, 0.6)), 3.75, step_ms, 1 + 600_000 // step_ms)
        for step_ms in (10, 1000)
    )
    assert fine[SOC] < 0.57
    assert fine == pytest.approx(coarse, abs=1e-4)


@pytest.mark.parametrize("step_ms", [10_000, 3_600_000, 2**31 - 1])
def test_a_step_of_the_voltage_settles_without_ringing(lfp, backend, step_ms):
    volts = np.r_[3.33, np.full(40, 3.2)]
    soc = Sensorless(backend(lfp), np.full(1, 0.8)).run(volts, None, np.full(41, step_ms))[SOC, :, 0]
    assert soc[-1] < 0.7 and np.diff(soc).max() < 0.005


@pytest.mark.parametrize("step_s", [0.5, 3600])
def test_the_display_does_not_sag_under_a_radios_bursts(nmc, backend, step_s):
    log = course(nmc, step_s, np.zeros(240 if step_s > 1 else 2400), 0.6)
    bursts = (np.arange(len(log)) % 120 == 100) * 0.2  # volts
    found = run(backend(nmc), replace(log, voltage_v=log.voltage_v - bursts), 0.6)
    assert np.abs(found[DISPLAY] - 0.6).max() < 0.015  # a table would lose 20 points
    assert (np.abs(found[SOC] - 0.6) < 2 * found[SIGMA]).all()


def test_the_display_never_rises_in_a_noisy_discharge_and_catches_up_with_a_charge(nmc, backend):
    log = course(nmc, 600, np.repeat([0, -0.005, 0.3, 0], [1, 200, 8, 6]), 0.6)
    noise_v = np.random.default_rng(0).normal(0, 0.002, len(log))
    found = run(backend(nmc), replace(log, voltage_v=log.voltage_v + noise_v), 0.6)
    assert np.diff(found[SOC, :201]).max() > 0 >= np.diff(found[DISPLAY, :201]).max()
    assert found[DISPLAY, [200, -1]] == pytest.approx(log.extra["soc_true"][[200, -1]], abs=0.02)


def test_it_cannot_tell_on_a_plateau_and_can_below_it(lfp, backend):
    log = course(lfp, 600, np.repeat([0, -0.05], [100, 64]), 0.58)
    found = run(backend(lfp), log)
    assert found[SIGMA, :100].min() >= CANNOT_TELL_SIGMA
    assert found[SIGMA, -1] < 0.04
    assert (np.abs(found[SOC] - log.extra["soc_true"]) < 2 * found[SIGMA]).all()


def test_a_given_soc_is_kept_unless_the_first_voltage_rules_it_out(nmc, backend):
    rested_v = float(nmc.ocv(0.7, 25))
    found = held(Sensorless(backend(nmc), np.array([0.72, 0.2, np.nan])), rested_v, 0, 1)
    assert found[SOC] == pytest.approx([0.72, 0.7, 0.7], abs=0.025)
    assert found[SIGMA, 0] < 0.01 < 0.04 < found[SIGMA, 1:].min()


def test_a_start_under_a_burst_is_revised_when_it_ends(nmc, backend):
    estimator, rested_v = Sensorless(backend(nmc), np.full(1, np.nan)), float(nmc.ocv(0.7, 25))
    assert held(estimator, rested_v - 0.25, 1000, 1)[SOC] < 0.55
    assert held(estimator, rested_v, 1000, 10)[[SOC, DISPLAY], 0] == pytest.approx(0.7, abs=0.025)


def test_a_soc_that_is_set_shows_at_once(nmc, backend):
    estimator = Sensorless(backend(nmc), np.full(2, np.nan))
    estimator.set_soc(np.array([0.1, 1.0]))
    assert held(estimator, 3.8, 100, 1)[[SOC, DISPLAY]].ravel() == pytest.approx([0.1, 1, 0.1, 1], abs=1e-4)


def test_without_a_voltage_the_soc_is_held_and_given_up(nmc, backend):
    estimator = Sensorless(backend(nmc), np.array([0.5, np.nan]))
    assert held(estimator, 0.0, 1000, 1)[[SOC, SIGMA, STATUS], 1].tolist() == [0.5, 0.5, 1]
    before, after = held(estimator, 3.72, 1000, 1), held(estimator, np.nan, 1000, 3600)
    assert after[SOC, 0] == pytest.approx(before[SOC, 0], abs=0.01)
    assert after[SIGMA, 0] >= CANNOT_TELL_SIGMA and (after[STATUS] == 1).all()


def test_a_dead_thermometer_is_flagged_and_taken_for_none(nmc, backend):
    log = course(nmc, 30, np.full(20, -1.0), 0.8)
    dead, none = (run(backend(nmc), replace(log, temperature_c=each)) for each in (np.full(20, -273.0), None))
    assert (dead[STATUS] == 4).all() and np.array_equal(dead[SOC], none[SOC])


@pytest.mark.parametrize("chemistry", ["nmc", "lfp", "lead-acid"])
def test_the_backends_agree_on_drawn_batteries(chemistry):
    model = preset(chemistry, 1)
    for member in members(chemistry, range(4), rows=200):
        log, initial = (
            member.log,
            np.full(member.log.cells, np.nan if member.initial_soc is None else member.initial_soc),
        )
        readings = log.voltage_v.round(3), log.temperature_c, elapsed_ms(log.time_s)
        exact, integer = (Sensorless(each, initial).run(*readings) for each in (model, quantise(model)))
        assert np.sqrt(np.mean((exact - integer)[[SOC, SIGMA, DISPLAY]] ** 2, axis=(1, 2))).max() < 0.01
        assert np.array_equal(exact[STATUS], integer[STATUS])
        assert np.abs(exact - integer)[RATE].max() < 0.002 + 0.05 * np.abs(exact[RATE]).max()


def test_a_restored_state_goes_on_as_if_never_saved(nmc, backend):
    first, second = (Sensorless(backend(nmc), np.full(2, soc)) for soc in (np.nan, 0.1))
    held(first, [3.9, 3.6], 1000, 1)
    held(first, [3.8, 3.5], 1000, 65)
    second.restore(first.save(0xFEDCBA98), 0xFEDCBA98)
    assert held(second, 3.7, 1000, 60) == pytest.approx(held(first, 3.7, 1000, 60), abs=1e-4)


def test_a_record_that_is_damaged_foreign_or_impossible_is_refused_and_changes_nothing(nmc, backend):
    estimator = Sensorless(backend(nmc), np.full(2, 0.4))
    saved = estimator.save(7)
    other, body = Sensorless(backend(nmc), np.full(1, 0.9)).save(7)[0], saved[0][HEAD.size : -4]
    assert saved[0][:10] == struct.pack("<BBIi", 1, 3, 7, round(0.4 * 2**30))
    for record, error, words in (
        (saved[0][:-1], InputError, "damaged"),
        (sealed(2, 3, 7, body), InputError, "version 2"),
        (sealed(1, 3, 8, body), OtherModel, "another model"),
        (sealed(1, 1, 7, body), OtherModel, "another model"),
        (sealed(1, 3, 7, b"\xff" * len(body)), InputError, "could have reached"),
    ):
        with pytest.raises(error, match=words):
            estimator.restore([other, record], 7)
    assert estimator.save(7) == saved


def test_an_estimator_that_is_stepped_saved_and_restored_gives_what_the_whole_log_does(nmc, backend):
    model, log = backend(nmc), course(nmc, 20, np.repeat([0, -1.0], [1, 19]), 0.8)
    whole = estimate(model, log, method="voltage")
    first, second = (Estimator(model, method="voltage") for _ in range(2))
    for row in range(10):
        first.step(log.voltage_v[row], None, 25, 20 * bool(row))
    second.restore(first.save())
    last = [second.step(volts, 1000.0, 25, 20) for volts in log.voltage_v[10:]][-1]
    for name, values in vars(whole).items():
        assert getattr(last, name) == pytest.approx(values[-1], abs=1e-3)
    assert last.soc_per_hour == pytest.approx(-1, rel=0.3)
    with pytest.raises(OtherModel):
        Estimator(model).restore(first.save())
    with pytest.raises(OtherModel):
        first.restore(Estimator(model).save())


def test_it_takes_over_a_soc_that_a_plateau_hides(lfp, backend):
    estimator = Estimator(backend(lfp), method="voltage")
    estimator.take_over(0.45, 0.03)
    found = estimator.step(lfp.ocv(0.5, 25), None, 25, 1)
    assert [*found.soc, *found.soc_sigma] == pytest.approx([0.45, 0.03], abs=1e-3) and not found.cannot_tell


def test_what_needs_a_current_is_refused(nmc):
    with pytest.raises(InputError, match="gauge needs a current"):
        Estimator(nmc, method="voltage", gauge=GaugeSettings())
    estimator = Estimator(nmc, method="voltage")
    for known in ({"charge_ah": 0.1}, {"sleep_current_a": -0.1}, {"balance_a": 0.1}, {"charger_done": True}):
        with pytest.raises(InputError, match=next(iter(known))):
            estimator.step(3.7, None, 25, 1, **known)
    with pytest.raises(InputError, match="use save and restore"):
        estimator.save_record()
