"""Fits to what a cheap BMS logs of a simulated pack, whose physics is not the model's."""

import functools
import re
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_hil.plants.lithium import LithiumPack
from edgecell_hil.plants.solar import solar_days
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.cell import compare
from edgecell_trainer.cell.fit import fit_in_full

CAPACITIES_AH = [2.8, 2.9, 2.72]
NAMEPLATE_AH, OFFSET_A = 3.0, 0.03


@functools.cache
def service(chemistry, seed=0):
    """Ten days with nightly gaps and a dark spell, and the true SOC. The sensor has an offset and a dead band."""
    random = np.random.default_rng(seed)
    pack = LithiumPack(capacity_ah=CAPACITIES_AH, soc=[0.6, 0.62, 0.59], ambient_c=22.0, chemistry=chemistry)
    rows = np.array([(*now, *pack.voltage_v, *pack.soc) for now in solar_days(pack, 10 * 86400, 180, random)])
    current_a = rows[:, 1] + OFFSET_A + random.normal(0, 0.002, len(rows))
    voltage_v = (rows[:, 2:5] + [0.002, -0.002, 0] + random.normal(0, 5e-4, (len(rows), 3))).round(3)
    return Log(rows[:, 0], voltage_v, current_a * (np.abs(current_a) > 0.012), name="pack"), rows[:, 5:]


@functools.cache
def fitted(chemistry):
    return fit_in_full([service(chemistry)[0]], NAMEPLATE_AH, chemistry)


def label_error(fit, log, truth):
    (run,) = fit.circuit.runs
    return np.sqrt(np.mean((run.soc - truth[np.searchsorted(log.time_s, run.windows.time_s)]) ** 2))


def error_and_coverage(model, chemistry):
    log, truth = service(chemistry, seed=1)
    found, later = edgecell.estimate(model, log), log.time_s > 2 * 86400
    errors = (found.soc - truth)[later]
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 2 * found.soc_sigma[later])


@pytest.mark.long
@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_the_offset_and_each_cells_soc_are_found_and_later_days_are_covered(chemistry):
    fit = fitted(chemistry)
    assert fit.circuit.runs[0].offset_a == pytest.approx(OFFSET_A, abs=0.005)
    assert fit.model.capacity_ah == pytest.approx(np.mean(CAPACITIES_AH), rel=0.06)
    assert label_error(fit, *service(chemistry)) < 0.03
    assert any("A too high" in note for note in fit.model.provenance.notes)
    error, coverage = error_and_coverage(fit.model, chemistry)
    assert error < 0.03 and coverage > 0.9
    assert error < 2 * fit.model.provenance.scores["expected_soc_rmse"]


@pytest.mark.long
def test_unequal_cells_are_told_apart():
    soc = fitted("nmc").circuit.runs[0].soc
    assert np.ptp(soc, axis=0) / np.ptp(soc, axis=0).mean() == pytest.approx(
        np.mean(CAPACITIES_AH) / np.array(CAPACITIES_AH), abs=0.01
    )


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_a_preset_serves_a_cell_that_it_was_not_built_from(chemistry):
    error, coverage = error_and_coverage(edgecell.preset(chemistry, NAMEPLATE_AH), chemistry)
    assert error < 0.085 and coverage > 0.9


def test_no_charge_is_counted_across_a_gap():
    log, truth = service("nmc")
    after_gap = np.diff(log.time_s, prepend=0) > 900
    model = edgecell.fit_cell([replace(log, current_a=np.where(after_gap, -1.0, log.current_a))])
    assert model.capacity_ah == pytest.approx(np.mean(CAPACITIES_AH) * (1 - truth.mean(axis=1).min()), rel=0.05)


def test_a_pack_that_is_never_full_and_is_charged_unlogged_is_placed_by_the_preset():
    log, truth = service("nmc")
    kept = (truth.max(axis=1) < 0.8) & (log.current_a < 0.1)
    fit = fit_in_full([log.select(kept)], NAMEPLATE_AH, "nmc")
    assert "no log shows a full cell" in fit.model.provenance.notes[0]
    assert "a charge to full" in fit.verdict[1]
    assert label_error(fit, log, truth) < 0.1
    assert error_and_coverage(fit.model, "nmc")[1] > 0.9


def test_a_loggers_daily_files_are_one_log():
    log = service("nmc")[0]
    days = [replace(log.select(log.time_s // 86400 == day), name=f"day {day}") for day in range(11)[::-1]]
    found = compare(fitted("nmc").model, days)
    assert [each[0].name for each in found] == [f"day 0 to day 10, cell {cell}" for cell in (1, 2, 3)]
    assert found[0][1] == pytest.approx(service("nmc")[1][:, 0], abs=0.05)


def test_a_dead_channel_is_left_out():
    log, truth = service("nmc")
    found = compare(fitted("nmc").model, [replace(log, voltage_v=log.voltage_v * [1, 0, 1])])
    assert [each[0].name for each in found] == ["pack, cell 1", "pack, cell 3"]
    assert found[1][1] == pytest.approx(truth[:, 2], abs=0.05)


def test_weeks_of_float_charge_are_not_capacity():
    cell, hours = edgecell.preset("lead-acid", 100), np.arange(0, 420, 1 / 6)
    current_a = np.select([hours < 8, hours < 400, hours < 401, hours < 410], [10.0, 0.4, 0.0, -10.0], 0.0)
    floating = (hours >= 8) & (hours < 400)
    log = simulate(cell, hours * 3600, current_a * ~floating, 25.0, 0.25)
    log = replace(log, current_a=current_a, voltage_v=np.where(floating, 13.6, log.voltage_v))
    assert edgecell.fit_cell([log]).capacity_ah == pytest.approx(90, rel=0.03)


@pytest.mark.parametrize(
    ("logged", "options", "cause"),
    [
        ("lfp", {"chemistry": "nmc"}, "check the chemistry"),
        ("nmc", {"chemistry": "lfp"}, "check the chemistry"),
        ("nmc", {"chemistry": "lead-acid"}, "check the chemistry"),
        ("nmc", {"chemistry": "nimh"}, "unknown chemistry 'nimh'"),
    ],
)
def test_another_chemistry_is_refused(logged, options, cause):
    with pytest.raises(InputError, match=cause):
        edgecell.fit_cell([service(logged)[0]], **options)


@pytest.mark.long
def test_a_chemistry_alone_gives_the_capacity_only_from_a_deep_swing():
    log, truth = service("nmc")
    with pytest.raises(InputError, match="give the nameplate's"):
        edgecell.fit_cell([log.select(np.s_[: np.argmax(truth[:, 0] > 0.75)])], chemistry="nmc")
    model = edgecell.fit_cell([log], chemistry="nmc")
    doubt = int(re.search(r"give or take (\d+)%", " ".join(model.provenance.notes))[1]) / 100
    assert doubt < 0.2 and model.capacity_ah == pytest.approx(np.mean(CAPACITIES_AH), rel=2 * doubt)
