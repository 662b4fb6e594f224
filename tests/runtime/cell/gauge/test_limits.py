import copy
import math

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime import Estimator, GaugeSettings, InputError, preset, resized


def limits(gauge):
    return gauge.discharge_limit_a, gauge.charge_limit_a


def furthest_v(pack, current_a, seconds):
    pack = copy.deepcopy(pack)
    voltages = np.array([pack.step(current_a, 1) for _ in range(seconds)])
    return voltages.min() if current_a < 0 else voltages.max()


@pytest.mark.parametrize("horizon_s", [2, 10, 30])
@pytest.mark.parametrize(
    ("soc", "ambient_c", "before_a"), [(0.08, 25, 0), (0.5, 5, 0), (0.95, 40, 0), (0.4, 25, -9), (0.6, 5, 3)]
)
def test_a_limit_is_safe_for_its_horizon_and_half_as_much_again_is_not(model, rig, soc, ambient_c, before_a, horizon_s):
    bench = rig(model, soc, ambient_c, horizon_s=horizon_s)
    discharge_a, charge_a = limits(bench.hold(before_a, 60, 2))
    assert furthest_v(bench.pack, -1.6 * discharge_a, horizon_s) < 3.0 < furthest_v(bench.pack, -discharge_a, horizon_s)
    assert furthest_v(bench.pack, charge_a, horizon_s) < 4.2 < furthest_v(bench.pack, 1.6 * charge_a, horizon_s)


def test_the_weakest_and_the_coldest_cell_decide(model, rig):
    bench = rig(model, np.array([0.5, 0.1, 0.9]), np.array([25, 5, 40]))
    discharge_a, charge_a = limits(bench.estimator.read_gauge())
    assert 3.0 < furthest_v(bench.pack, -discharge_a, 10) < 3.2 and 4.1 < furthest_v(bench.pack, charge_a, 10) < 4.2


@pytest.mark.parametrize(
    ("ambient_c", "settings", "allowed"),
    [
        (25, {}, (2, 1)),
        ([5, -0.5], {}, (2, 0)),
        (-0.5, {"min_charge_temperature_c": -10}, (2, 1)),
        ([25, 46], {"max_charge_temperature_c": 45}, (2, 0)),
        ([25, 46], {"max_temperature_c": 45}, (0, 0)),
        ([25, 4], {"min_temperature_c": 5}, (0, 0)),
        (25, {"max_charge_a": 0}, (2, 0)),
    ],
)
def test_ceilings_and_temperature_windows_hold(model, rig, ambient_c, settings, allowed):
    bench = rig(model, 0.5, ambient_c, **{"max_discharge_a": 2, "max_charge_a": 1, **settings})
    assert limits(bench.estimator.read_gauge()) == allowed


@pytest.mark.parametrize(
    ("sample", "allowed"),
    [
        (([3.75, math.nan], 0, 25, 1), (0, 0)),
        (([3.75, 0], 0, 25, 1), (0, 0)),
        (([3.75, 3.75], math.nan, 25, 1), (0.5, 0.25)),
        (([3.75, 3.75], 0, [25, 300], 1), (0.5, 0)),
        (([3.75, 3.75], 0, 25, 3600), (0.5, 0.25)),
    ],
)
def test_a_flagged_reading_makes_the_limits_cautious_until_it_is_sound(model, rig, sample, allowed):
    bench = rig(model, np.array([0.5, 0.5]), max_discharge_a=2, max_charge_a=1)
    bench.estimator.step(*sample)
    gauge = bench.estimator.read_gauge()
    assert limits(gauge) == allowed and gauge.remaining_wh == pytest.approx(2 * 1.5 * 3.55, rel=0.1)
    assert limits(bench.hold(0, 10)) == (2, 1)


def test_a_reversed_current_cuts_the_limits_and_gives_no_time(model, rig):
    bench = rig(model, 0.8, max_discharge_a=2)
    for current_a in [-4, -4, -0.5, -0.5] * 25:
        found = bench.estimator.step(bench.pack.step(current_a, 10), -current_a, 25, 10)
    gauge = bench.estimator.read_gauge()
    assert found.status & 32 and gauge.discharge_limit_a == 0.5 and math.isnan(gauge.time_to_full_s)


def test_nothing_is_allowed_before_the_first_sample_or_beyond_a_limit(model):
    estimator = Estimator(model, gauge=GaugeSettings(min_voltage_v=3.2, max_voltage_v=4.1))
    assert limits(estimator.read_gauge()) == (0, 0) and estimator.read_gauge().remaining_wh == 0
    estimator.step(4.11, 0, 25, 1)
    assert estimator.read_gauge().charge_limit_a == 0 < estimator.read_gauge().discharge_limit_a
    estimator.step(3.19, 0, 25, 1)
    assert estimator.read_gauge().discharge_limit_a == 0 < estimator.read_gauge().charge_limit_a


def test_the_voltages_default_to_those_that_the_model_was_fitted_to(model, cell_model, rig):
    logged = cell_model.inputs[0]
    default, given = (
        rig(model, min_voltage_v=None, max_voltage_v=None),
        rig(model, min_voltage_v=logged.low, max_voltage_v=logged.high),
    )
    assert limits(default.hold(0, 10)) == pytest.approx(limits(given.hold(0, 10)), rel=0.02)


@pytest.mark.parametrize("capacity_ah", [0.04, 30])
def test_a_resized_cell_scales_them(model, capacity_ah):
    def gauge(each, current_a):
        estimator = Estimator(each, gauge=GaugeSettings())
        for _ in range(10):
            estimator.step(3.7, current_a, 25, 10)
        found = estimator.read_gauge()
        return np.array([found.remaining_ah, found.remaining_wh, *limits(found)]) / -current_a

    assert gauge(resized(model, capacity_ah), -capacity_ah) == pytest.approx(gauge(resized(model, 3), -3), rel=0.02)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"min_voltage_v": 48}, "limit of one cell"),
        ({"max_voltage_v": 4200}, "limit of one cell"),
        ({"max_voltage_v": math.nan}, "max_voltage_v is nan"),
        ({"min_voltage_v": 4.4}, "must lie below max_voltage_v"),
        ({"max_discharge_a": -5}, "max_discharge_a must be from 0"),
        ({"horizon_s": 0}, "horizon_s"),
        ({"min_soc": 10, "max_soc": 90}, "min_soc must be from 0 to 1"),
        ({"max_charge_temperature_c": -5}, "must lie below"),
    ],
)
def test_wrong_settings_are_refused(model, settings, words):
    with pytest.raises(InputError, match=words):
        Estimator(model, gauge=GaugeSettings(**settings))


def test_the_gauge_needs_asking_for_and_the_filter(model):
    with pytest.raises(InputError, match="has no gauge"):
        Estimator(model).read_gauge()
    with pytest.raises(InputError, match="kalman"):
        Estimator(model, method="counting", gauge=GaugeSettings())


def rested_limits(model, voltage_v, soc, **settings):
    estimator = Estimator(model, initial_soc=soc, gauge=GaugeSettings(**settings))
    for _ in range(3):
        estimator.step(voltage_v, 0, 25, 1)
    return np.array(limits(estimator.read_gauge()))


@pytest.mark.parametrize("name", ["lfp", "nmc", "lead-acid", "fitted"])
def test_without_ceilings_the_limits_are_at_most_2c_and_1c_and_vanish_at_the_ends(cell_model, name):
    model = resized(cell_model, 100) if name == "fitted" else preset(name, capacity_ah=100)
    exact, integer = (
        np.array([rested_limits(each, model.ocv(soc, 25), soc) for soc in (0, 0.01, 0.5, 0.99, 1)])
        for each in (model, quantise(model))
    )
    assert integer == pytest.approx(exact, rel=0.03, abs=0.5)
    assert (exact <= [200, 100]).all() and (exact[2] > 20).all()
    assert max(exact[1, 0], exact[3, 1]) < 30 and max(exact[0, 0], exact[4, 1]) < 15


def test_a_given_ceiling_replaces_the_usual_one_however_large(model, cell_model):
    for ceiling_a in (20, 1e6):
        found = rested_limits(model, cell_model.ocv(0.5, 25), 0.5, max_discharge_a=ceiling_a, max_charge_a=ceiling_a)
        assert (found > np.array([2.2, 1.1]) * cell_model.capacity_ah).all()


def test_a_given_ceiling_falls_too_where_the_voltage_would_allow_it():
    lfp = preset("lfp", capacity_ah=100)
    for each in (lfp, quantise(lfp)):
        assert 0 < rested_limits(each, lfp.ocv(0.005, 25), 0.005, max_discharge_a=300, min_voltage_v=1.5)[0] < 80
