import math
import zlib
from dataclasses import astuple

import numpy as np
import pytest

import edgecell
from edgecell_hil.scenario import Pack, Scenario, Sensors
from edgecell_hil.stimulus import stimulus_of
from edgecell_runtime import Estimator, GaugeSettings, InputError, preset, resized


def totals(gauge):
    return [gauge.charged_ah, gauge.discharged_ah, gauge.charged_kwh, gauge.discharged_kwh, gauge.cycles]


def test_totals_count_what_flowed_and_nothing_across_a_gap_or_a_bad_current(model):
    estimator = Estimator(resized(model, 3), 2, gauge=GaugeSettings())
    for sample in [([3.6, 3.7], -6, 25, 600)] * 3 + [([3.9, 4.0], 2, 25, 900), ([3.9, 0], 2, 25, 900)]:
        estimator.step(*sample)
    estimator.step([3.9, 4.0], 2, 25, 901)
    estimator.step([3.9, 4.0], math.nan, 25, 10)
    assert totals(estimator.read_gauge()) == pytest.approx([1, 3, 0.5 * (7.9 + 7.8) / 1e3, 3 * 7.3 / 1e3, 1], rel=1e-5)


def test_microamperes_add_up(fixed_model):
    log = edgecell.Log(np.arange(36_001) / 10, np.full(36_001, 3.7), np.full(36_001, -20e-6))
    assert edgecell.gauge(fixed_model, log).discharged_ah[-1] == pytest.approx(20e-6, abs=1.1e-6)


def test_a_saved_gauge_goes_on_as_if_never_stopped(model, rig):
    bench = rig(model, np.array([0.7, 0.6]), 5)
    bench.hold(-9, 60)
    bench.hold(-1, 100)
    resumed = Estimator(model, 2, gauge=bench.settings)
    resumed.restore(bench.estimator.save())
    resumed.restore_gauge(bench.estimator.save_gauge())
    for each in (resumed, bench.estimator):
        each.step([3.72, 3.66], -1, 6, 10)
    tolerance = 0 if model.kind == "fixed" else 2e-3
    assert astuple(resumed.read_gauge()) == pytest.approx(astuple(bench.estimator.read_gauge()), tolerance, nan_ok=True)


def test_the_totals_move_to_another_model_and_backend(model, rig):
    bench = rig(model)
    bench.hold(-3, 600)
    before = bench.hold(1, 600)
    for other in (preset("lfp", capacity_ah=100), edgecell.quantise(preset("nmc", capacity_ah=5))):
        estimator = Estimator(other, 4, gauge=GaugeSettings())
        estimator.restore_gauge(bench.estimator.save_gauge())
        assert totals(estimator.read_gauge()) == pytest.approx(totals(before), rel=1e-5)


def resealed(data, at, new):
    body = data[:at] + new + data[at + len(new) : -4]
    return body + zlib.crc32(body).to_bytes(4, "little")


def test_a_refused_gauge_changes_nothing(model, rig):
    bench = rig(model)
    before, saved = totals(bench.hold(-3, 60)), rig(model).estimator.save_gauge()
    for data, words in (
        (saved[:-1], "damaged"),
        (b"", "damaged"),
        (resealed(saved, 0, b"\x09"), "version 9"),
        (bench.estimator.save()[0], "not a saved gauge"),
        (resealed(saved, 13, b"\xff"), "could have reached"),
        (resealed(saved, 49, b"\x7f"), "could have reached"),
    ):
        with pytest.raises(InputError, match=words):
            bench.estimator.restore_gauge(data)
    assert totals(bench.estimator.read_gauge()) == before


@pytest.mark.parametrize(("soc", "shown"), [([0.05], 0), ([0.3], 0.25), ([0.95], 1), ([0.4, 0.6], 0.5)])
def test_the_usable_window_is_shown_as_all(model, rig, soc, shown):
    bench = rig(model, np.array(soc), min_soc=0.1, max_soc=0.9)
    assert bench.estimator.read_gauge().soc_usable == pytest.approx(shown, abs=0.005)


@pytest.mark.parametrize("name", ["nmc", "lfp", "lead-acid"])
def test_the_integer_gauge_stays_close_to_float(cell_model, lfp_model, name):
    if name == "lead-acid":
        model, time_s = preset(name, capacity_ah=20), np.arange(0, 14400, 40.0)
        log = edgecell.Log(time_s, 12 + 0 * time_s, np.where(time_s < 8000, -4, 3) + np.sin(time_s / 99))
        log = edgecell.Log(time_s, edgecell.predict(model, log, initial_soc=0.9), log.current_a)
    else:
        model, duty = (cell_model, {"step_s": 20}) if name == "nmc" else (lfp_model, {"duty": "solar", "step_s": 120})
        pack = Pack(cells=3, chemistry=name, soc=0.7, soc_spread=0.05, duration_s=360 * duty["step_s"], **duty)
        log = stimulus_of(Scenario(pack=pack, sensors=Sensors(voltage_noise_v=0.001)), None).log
        log = edgecell.Log(log.time_s, log.voltage_v.round(3), log.current_a, log.temperature_c)
    exact, integer = (vars(edgecell.gauge(model, log, backend=each)) for each in ("float", "fixed"))
    for key, values in exact.items():
        assert np.mean(np.isnan(values) != np.isnan(integer[key])) < 0.01, key
        both = ~np.isnan(values + integer[key])
        assert (
            np.abs(values - integer[key])[both].sum() <= (0.03 if "time" in key else 0.01) * np.abs(values[both]).sum()
        ), key
