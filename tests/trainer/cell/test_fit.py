from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_export import quantise
from edgecell_hil.plants.lithium import CAPACITY_AH, LithiumPack, open_circuit_voltage, simulated_logs
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.cell.presets.retired import prior_of
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import model_text
from edgecell_runtime.log import Log
from edgecell_trainer.cell import compare, fit_cell
from edgecell_trainer.cell.circuit.folds import is_use, step_times_s
from edgecell_trainer.cell.labelling.labels import label
from edgecell_trainer.cell.preparing.screening import screened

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


def test_resistances_never_cross_between_temperatures_and_one_slow_test_gives_smooth_tables(campaign):
    model = fit_cell([campaign[name] for name in ("slow-25C", "drive-5C", "drive-40C")])
    assert all((np.diff(table, axis=0) <= 0).all() for table in model.resistances_ohm.values())
    for temperature_c in (5, 40):
        slopes = np.diff(model.ocv(SOCS, temperature_c)) / np.diff(open_circuit_voltage(SOCS, temperature_c))
        assert slopes == pytest.approx(1, abs=0.3)
        assert model.hysteresis(SOCS, temperature_c) == pytest.approx(0.006, abs=0.012)


def test_a_pulse_test_is_no_use_however_many_pulses_it_has(campaign):
    pulses = campaign["pulses-25C"]
    thrice = Log(
        np.concatenate([pulses.time_s + turn * (pulses.time_s[-1] + 1) for turn in range(3)]),
        np.tile(pulses.voltage_v, 3),
        np.concatenate([pulses.current_a, -pulses.current_a, pulses.current_a]),
    )
    runs = label(screened([thrice, campaign["drive-25C"]], []), CAPACITY_AH, None).runs
    assert {run.log.name: is_use(run) for run in runs} == {"log": False, "simulated-drive-25C": True}
    assert min(len(step_times_s(run)) for run in runs) > 100


def test_drives_with_their_rests_and_a_long_charge_are_left_out_in_turn(campaign):
    def after_a_days_rest(log):
        columns = {name: np.pad(getattr(log, name), (3000, 0), "edge") for name in ("voltage_v", "temperature_c")}
        time_s = np.concatenate([np.arange(3000) * 30.0, log.time_s + 90000])
        return Log(time_s, current_a=np.pad(log.current_a, (3000, 0)), **columns)

    model = fit_cell([campaign["slow-25C"], *(after_a_days_rest(campaign[f"drive-{c}C"]) for c in (25, 40))])
    assert model.provenance.scores["left_out_soc_rmse"] < 0.01
    assert "default tuning" not in notes(model)


@pytest.mark.parametrize("c_rate", [-1, -0.05, 0.5])
def test_a_constant_current_with_no_rest_gives_a_plausible_cell(c_rate):
    plant = LithiumPack(soc=0.995 if c_rate < 0 else 0.03, chemistry="lfp")
    time_s = np.linspace(0, 0.965 * 3600 / abs(c_rate), 1000)
    voltage_v = [plant.step(c_rate * CAPACITY_AH, step_s)[0] for step_s in np.diff(time_s, prepend=0)]
    model = fit_cell([Log(time_s, voltage_v, np.full(1000, c_rate * CAPACITY_AH))])
    assert 3.3 < model.ocv(1, 25) < 3.65
    assert model.ocv(0.5, 25) == pytest.approx(3.29, abs=0.08)
    assert 0.01 < sum(model.resistance(0.5, 25).values()) < 0.1  # the plant has 0.045


def test_a_lead_acid_cycles_overcharge_is_not_capacity_and_its_charging_is_not_hysteresis():
    cell, hours = edgecell.preset("lead-acid", 20), np.arange(0, 26, 1 / 30)
    current_a = np.select([hours < 0.5, hours < 9.5, hours < 12, hours < 21.6], [0.0, -2.0, 0.0, 2.0], 0.0)
    model = fit_cell([simulate(cell, hours * 3600, current_a, 25.0, 1.0)])
    assert model.capacity_ah == pytest.approx(18, rel=0.01)  # and 19.2 Ah went back in
    assert model.dynamics.gassing and model.hysteresis_v.max() < 0.1


@pytest.mark.parametrize("dead_v", [0.0, 65.535, -3.7])
@pytest.mark.parametrize("rows", [np.s_[-400:], np.s_[500:700], np.s_[7::50]])
def test_dead_voltages_are_left_out_with_a_note(campaign, dead_v, rows):
    slow = campaign["slow-25C"]
    voltage_v = slow.voltage_v.copy()
    voltage_v[rows] = dead_v
    found = []
    (windows,) = screened([replace(slow, voltage_v=voltage_v)], found)
    assert f"left out {len(voltage_v[rows])} voltages" in found[0]
    assert f"at row {np.arange(len(slow))[rows][0] + 1:,}" in found[0]
    assert windows.voltage_v[windows.valid] == pytest.approx(
        slow.voltage_v[windows.rows][windows.valid[:, 0]], abs=0.02
    )


def test_a_log_that_ends_in_zeros_fits_as_if_it_were_cut(campaign):
    drive = campaign["drive-25C"]
    live = np.arange(len(drive)) < 0.85 * len(drive)
    model, cut = fit_cell([replace(drive, voltage_v=drive.voltage_v * live)]), fit_cell([drive.select(live)])
    assert "left out" in notes(model)
    assert model_text(replace(model, provenance=cut.provenance)) == model_text(cut)


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [
        lambda log: replace(log, current_a=-log.current_a),
        lambda log: replace(log, current_a=2 * log.current_a),
        lambda log: replace(log, voltage_v=log.voltage_v + 0.15),
    ],
)
def test_a_log_that_contradicts_the_rest_is_named_and_not_used(campaign, change):
    odd = replace(change(campaign["drive-25C"]), name="odd")
    model = fit_cell([campaign["slow-25C"], campaign["pulses-25C"], odd])
    assert "odd contradicts the other logs" in notes(model)
    assert model.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.01)


def test_two_logs_that_contradict_each_other_are_said_to(campaign):
    drive = campaign["drive-25C"]
    assert "contradict each other" in notes(
        fit_cell([campaign["pulses-25C"], replace(drive, current_a=2 * drive.current_a)])
    )


def test_a_log_in_milliamperes_among_others_is_refused(campaign):
    drive = campaign["drive-25C"]
    with pytest.raises(InputError, match="currents' units"):
        fit_cell([campaign["slow-25C"], replace(drive, current_a=1000 * drive.current_a)])


def test_a_preset_stands_for_the_temperatures_and_the_socs_that_the_logs_lack(campaign):
    drive, like = campaign["drive-25C"], prior_of("nmc")
    half = drive.select(np.s_[: np.argmax(drive.extra["soc"] < 0.55)])
    model = fit_cell([half], chemistry="nmc", capacity_ah=CAPACITY_AH)
    assert model.ocv(0.8, 25) == pytest.approx(open_circuit_voltage(0.8), abs=0.025)
    assert model.ocv(0.02, 25) == pytest.approx(like.ocv(0.02, 25), abs=0.05)
    cold, warm = (sum(model.resistance(0.7, each).values()) for each in (-10, 25))
    assert 2 < cold / warm < 6  # the plant has 2.5
    assert model.error_v[4, 3] > 10 * model.error_v[4, 10]


def test_with_a_chemistry_a_full_discharge_overrules_the_nameplate(campaign):
    model = fit_cell([replace(campaign["slow-25C"], temperature_c=None)], chemistry="nmc", capacity_ah=3.4)
    assert model.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.01)


def test_a_slow_test_with_rows_half_an_hour_apart_is_counted_and_a_rest_beside_it_does_no_harm(campaign):
    slow = campaign["slow-25C"]
    rest = Log(np.arange(0, 600.0, 10), np.full(60, 3.8), np.full(60, 1e-4), np.full(60, 25.0))
    model = fit_cell([slow.select(np.unique(np.searchsorted(slow.time_s, np.arange(0, 40 * 3600, 1800)))), rest])
    assert model.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.03)
    assert "over 15 minutes apart" in notes(model)


def test_the_error_is_wide_where_only_a_slow_test_went_in_the_cold(campaign):
    cold = campaign["drive-5C"]
    early = cold.select(np.s_[: np.argmax(cold.extra["soc"] < 0.5)])
    model = fit_cell([early, campaign["slow-5C"], campaign["slow-25C"], campaign["drive-25C"]])
    loaded_v, unloaded_v = model.circuit.at([0.7, 0.2], 5)[:, -1]
    assert unloaded_v > 0.05 > 3 * loaded_v and model.circuit.at(0.2, 25)[-1] < 0.02
