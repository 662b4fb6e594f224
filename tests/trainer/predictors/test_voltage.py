from dataclasses import replace

import numpy as np
import pytest

from edgecell import api, read_log
from edgecell_export.package import export_unmeasured
from edgecell_hil.plants.zinc_nickel import training_and_validation
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.predictors.voltage import fit_voltage, rms, stretches

SMALL = {"nodes": 1, "voltage_lags": [1], "current_lags": [0, 1]}


def resistor(rested_v, rows=150, start_s=0.0, amperes=1.0):
    current_a = amperes * np.random.default_rng(0).uniform(0.5, 2, rows)
    return Log(start_s + np.arange(rows), rested_v + 0.05 * current_a / amperes, current_a)


def joined(*logs):
    names = ("time_s", "voltage_v", "current_a")
    return Log(*(np.concatenate([getattr(log, name) for log in logs]) for name in names))


def errors_v(model, log, free_run=False):
    return (api.predict(model, log, backend="fixed", free_run=free_run) - log.voltage_v)[model.lags.longest :]


def test_lags_cross_neither_the_join_of_two_logs_nor_a_jump_in_time():
    logs = [resistor(3.0), joined(resistor(4.0), resistor(3.5, start_s=9000))]
    model = fit_voltage(logs, **SMALL)
    assert model.provenance.scores["one_step_rmse_v"] < 1e-5
    assert "time jumps" in model.provenance.notes[0]


def test_a_pause_at_rest_does_not_cut_a_log():
    rest = Log(np.arange(20.0), np.full(20, 3.0), np.zeros(20))
    assert len(stretches(joined(rest, resistor(3.0, start_s=9000)))) == 1


@pytest.mark.parametrize(("rested_v", "amperes"), [(3.0, 1e-5), (800.0, 3000.0)])
def test_coin_cells_and_large_packs_fit_the_integers(rested_v, amperes):
    log = resistor(rested_v, amperes=amperes)
    assert np.abs(errors_v(fit_voltage(log, **SMALL), log)).max() < 5e-5


def test_the_same_seed_gives_the_same_model():
    first, second = (fit_voltage(resistor(3.0), seed=3, **SMALL).network for _ in range(2))
    np.testing.assert_array_equal(first.centres, second.centres)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (resistor(3.0, rows=20), {}, "at least 50 rows"),
        (resistor(3.0, rows=60), {"nodes": 6}, "6 nodes on these lags need"),
        (replace(resistor(3.0), current_a=np.ones(150)), {}, "current is 1 A throughout"),
        (replace(resistor(3.0), voltage_v=np.ones(150)), {}, "voltage is 1 V throughout"),
        (replace(resistor(3.0), voltage_v=np.ones((150, 2))), {}, "pick one"),
    ],
)
def test_unusable_logs_are_refused(log, options, message):
    with pytest.raises(InputError, match=message):
        fit_voltage(log, **options)


@pytest.mark.parametrize("published", [False, True])
def test_the_simulated_zinc_nickel_cell_is_predicted_and_exported(published, tmp_path):
    training, validation = training_and_validation()
    options = {"published": True} if published else {"nodes": 2, "voltage_lags": [1, 2], "current_lags": [0, 1]}
    model = fit_voltage(training, **options)
    assert np.mean(np.abs(errors_v(model, validation)) <= 0.02) >= (0.9 if published else 0.99)
    assert (model.free_run is None) == published
    assert published or rms(errors_v(model, validation, free_run=True)) <= 0.015
    export_unmeasured("cell", model, tmp_path)  # refuses a model whose backends or compiled C disagree


@pytest.mark.long
@pytest.mark.parametrize("interleaved", [True, False])
def test_the_measured_vanadium_cell_is_predicted(data_dir, interleaved):
    log = read_log(data_dir / "flow_battery" / "pnnl_vanadium.bdf.csv")
    training = log.extra["cycle"] % 2 == 1 if interleaved else log.extra["cycle"] <= 32
    model = fit_voltage(log.select(training), nodes=4, voltage_lags=[1, 2], current_lags=[0, 1], free_run=interleaved)
    assert np.sqrt(np.mean(errors_v(model, log.select(~training)) ** 2)) <= (0.003 if interleaved else 0.0241)
    assert not interleaved or rms(errors_v(model, log.select(~training), free_run=True)) <= 0.06
