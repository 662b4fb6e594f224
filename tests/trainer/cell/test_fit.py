from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_export import quantise
from edgecell_hil.plants.lithium import CAPACITY_AH, LithiumPack, open_circuit_voltage, simulated_logs
from edgecell_runtime.cell.estimator import estimate
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import model_text
from edgecell_runtime.log import Log
from edgecell_trainer.cell import compare, fit_cell

SOCS = np.linspace(0.05, 0.95, 19)


@pytest.fixture(scope="module")
def campaign():
    return {log.name.removeprefix("simulated-"): log for log in simulated_logs(seed=5)}


def soc_rmse(model, log):
    return np.sqrt(np.mean((estimate(quantise(model), log).soc - log.extra["soc"]) ** 2))


def notes(model):
    return "\n".join(model.provenance.notes)


def test_the_plants_capacity_and_ocv_are_recovered(cell_model):
    assert cell_model.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.01)
    for temperature_c in (5, 25, 40):
        errors_v = cell_model.ocv(SOCS, temperature_c) - open_circuit_voltage(SOCS, temperature_c)
        assert np.sqrt(np.mean(errors_v**2)) < 0.006


def test_the_map_inverts_the_plants_ocv(cell_model):
    points = np.column_stack([open_circuit_voltage(SOCS), np.full(len(SOCS), 25)])
    assert cell_model.soc_map.evaluate(points)[:, 0] == pytest.approx(SOCS, abs=0.012)


def test_resistance_rises_in_the_cold(cell_model):
    cold, warm = (sum(cell_model.resistance(0.5, each).values()) for each in (5, 40))
    assert cold > 1.8 * warm > 0.02


def test_names_and_order_do_not_matter(campaign):
    logs = [campaign["slow-25C"], campaign["pulses-25C"]]
    first, second = fit_cell(logs), fit_cell([replace(log, name="x") for log in reversed(logs)])
    assert model_text(replace(second, provenance=first.provenance)) == model_text(first)
    assert "only about 2" in notes(first)
    assert soc_rmse(first, campaign["drive-25C"]) < 0.015


def test_one_drive_cycle_without_temperature_is_enough(campaign):
    model = fit_cell([replace(campaign["drive-25C"], temperature_c=None)], capacity_ah=CAPACITY_AH)
    assert "no log has a temperature" in notes(model)
    assert "no slow test" in notes(model)
    assert soc_rmse(model, campaign["pulses-25C"]) < 0.025


def test_one_discharge_fits_and_says_what_is_missing(campaign):
    slow = campaign["slow-25C"]
    model = fit_cell([slow.select(slow.time_s < 12 * 3600)], capacity_ah=CAPACITY_AH)
    for missing in ("below SOC 0.4", "almost no charging", "few steps"):
        assert missing in notes(model)
    assert model.ocv(0.7, 25) == pytest.approx(open_circuit_voltage(0.7), abs=0.02)
    assert model.error_v[0, 0] > 5 * model.error_v[0, 10]


def test_a_log_that_is_never_full_is_placed_by_its_voltage(cell_model, campaign):
    drive = campaign["drive-25C"]
    middle = drive.select(np.s_[1000:2400])
    means, soc, voltage_v = next(
        each for each in compare(cell_model, [campaign["slow-25C"], middle]) if each[0].name == middle.name
    )
    assert soc == pytest.approx(means.extra["soc"], abs=0.01)
    assert np.median(np.abs(voltage_v - means.voltage_v)) < 0.005


def test_a_counter_that_drifts_is_pinned_at_each_full_charge(cell_model, campaign):
    slow = campaign["slow-25C"]
    [(means, soc, _)] = compare(
        cell_model, [replace(slow, current_a=slow.current_a * np.where(slow.current_a > 0, 1.07, 1))]
    )
    assert soc == pytest.approx(means.extra["soc"], abs=0.008)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda log: replace(log, current_a=0 * log.current_a), {}, "move only 0 Ah"),
        (lambda log: replace(log, current_a=-log.current_a), {}, "sign of the current"),
        (lambda log: replace(log, voltage_v=0 * log.voltage_v + 3), {}, "never changes"),
        (lambda log: replace(log, temperature_c=log.temperature_c + 273), {}, "its unit"),
        (lambda log: log.select(np.s_[:45]), {}, "too short"),
        (lambda log: log, {"capacity_ah": 1.0}, "correct the capacity"),
        (lambda log: log, {"capacity_ah": -1.0}, "positive"),
    ],
)
def test_logs_that_cannot_be_fitted_are_refused(campaign, change, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_cell([change(campaign["slow-25C"])], **options)


def test_logs_of_a_cell_and_of_a_pack_are_not_mixed(campaign):
    log = campaign["slow-25C"]
    with pytest.raises(InputError, match="one kind"):
        fit_cell([log, Log(log.time_s, 4 * log.voltage_v, log.current_a)])


@pytest.mark.parametrize("kind", ["anfis", "rbf"])
def test_any_kind_of_map_serves_on_every_backend(campaign, kind):
    model = fit_cell([campaign["slow-25C"], campaign["slow-5C"]], map_model=kind)
    assert model.soc_map.kind == kind
    edgecell.Budget()(model)
    rested = Log(np.zeros(1), open_circuit_voltage([0.4]), np.zeros(1))
    for backend in ("float", "fixed", "onnx"):
        assert edgecell.estimate(model, rested, method="counting", backend=backend).soc == pytest.approx(0.4, abs=0.02)


def test_a_plateau_log_that_is_never_full_is_placed_where_it_was():
    slow = [log for log in simulated_logs(chemistry="lfp") if log.name == "simulated-slow-25C"]
    plant, turns = LithiumPack(soc=0.25, chemistry="lfp"), np.resize(np.repeat([0.75, -0.75], 720), 2880)
    current_a = turns + np.random.default_rng(0).uniform(-2, 2, 2880)
    used = Log(np.arange(2880) * 10.0, np.array([plant.step(each, 10)[0] for each in current_a]), current_a, name="use")
    used = replace(used, temperature_c=np.full(2880, 25.0))
    (soc,) = (soc for log, soc, _ in compare(fit_cell([*slow, used]), [*slow, used]) if log.name == "use")
    assert soc[-1] == pytest.approx(plant.soc[0], abs=0.02)
