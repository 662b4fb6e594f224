"""A month of daily cycles of 100 Ah cells, each from the preset's circuit with a fault of its own."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime import InputError, Log, preset
from edgecell_runtime.cell.diagnosis.diagnosing import diagnose_log
from edgecell_runtime.cell.diagnosis.rows import followed
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.cell.resizing import resized

MODELS = {name: preset(name, 100) for name in ("lfp", "nmc")}
ROWS_A_DAY = 144


def pack(
    chemistry,
    cells=4,
    days=30,
    depth=0.8,
    top=0.99,
    bad=1,
    ah=100,
    behind=0.0,
    leak_a=0.0,
    ohm=0.0,
    worn=1.0,
    rows_a_day=ROWS_A_DAY,
    held=1,
):
    model, random = MODELS[chemistry], np.random.default_rng(0)
    time_s = np.arange(days * rows_a_day) * 86400 / rows_a_day
    halves = random.uniform(0.5, 1.5, (2 * days, rows_a_day // 2 // held)).repeat(held, axis=1)
    current_a = (
        (halves / halves.mean(axis=1, keepdims=True) * np.tile([-1, 1], days)[:, None]).ravel() * depth * 100 / 12
    )
    sound_v = simulate(model, time_s, current_a, 25, top).voltage_v
    odd = resized(replace(model, resistances_ohm={k: worn * v for k, v in model.resistances_ohm.items()}), ah)
    odd_v = simulate(odd, time_s, current_a - leak_a, 25, top - behind).voltage_v + ohm * current_a
    voltage_v = np.column_stack([odd_v if each == bad else sound_v for each in range(cells)])
    voltage_v += random.normal(0, 0.001, cells) + random.normal(0, 0.0005, voltage_v.shape)
    return Log(time_s, voltage_v.round(3), 1.01 * current_a + 0.05, np.full(len(time_s), 25.0))


def kinds(diagnosis):
    return [(each.kind, each.cell) for each in diagnosis.findings]


@pytest.fixture(params=MODELS)
def chemistry(request):
    return request.param


def test_a_sound_pack_gets_the_least_faults_that_would_have_shown(chemistry):
    found = diagnose_log(MODELS[chemistry], pack(chemistry, depth=0.93))
    assert (found.summary, found.cannot_tell, len(found.least_faults)) == ("Nothing found.", {}, 5)
    assert all(abs(each.capacity_ah - 100) < 2 * each.capacity_ah_sigma < 22 for each in found.cells)
    assert json.loads(json.dumps(found.as_json(), allow_nan=False))["cells"][3]["cell"] == 4


@pytest.mark.parametrize("cells", [2, 5])
def test_a_small_cell_is_told_from_one_that_is_out_of_balance(chemistry, cells):
    small, low = (
        diagnose_log(MODELS[chemistry], pack(chemistry, cells, **each)) for each in ({"ah": 89}, {"behind": 0.08})
    )
    assert kinds(small) == [("low_capacity", 2)] and small.cells[1].capacity_share == pytest.approx(0.89, abs=0.025)
    assert kinds(low) == [("imbalance", 2)] and low.cells[1].imbalance_ah == pytest.approx(-8, abs=3)
    assert low.findings[0].gain == pytest.approx(0.087, abs=0.035) and "hours at 0.2 A" in low.findings[0].advice


def test_a_leak_is_measured_and_comes_before_the_imbalance_that_it_makes(chemistry):
    found = diagnose_log(MODELS[chemistry], pack(chemistry, leak_a=0.007))
    assert kinds(found) == [("leak", 2), ("imbalance", 2)] and found.cells[1].leak_a == pytest.approx(0.007, rel=0.25)


def test_a_cell_that_a_balancer_brings_down_to_the_rest_does_not_leak(chemistry):
    assert not diagnose_log(MODELS[chemistry], pack(chemistry, top=0.94, behind=-0.05, leak_a=0.007)).findings


@pytest.mark.parametrize(("fault", "words"), [({"ohm": 0.001}, "as a joint does"), ({"worn": 1.6}, "in the cell")])
def test_a_joint_is_told_from_a_worn_cell(fault, words):
    quickly = {"days": 2, "rows_a_day": 2880, "held": 20}
    found = diagnose_log(MODELS["lfp"], pack("lfp", **quickly, **fault))
    assert "ohm" in fault or "as a joint" not in diagnose_log(MODELS["lfp"], pack("lfp", **fault)).findings[0].advice
    assert kinds(found) == [("high_resistance", 2)] and words in found.findings[0].advice
    assert "worn" in fault or found.cells[1].extra_resistance_ohm == pytest.approx(0.001, rel=0.2)


def test_a_joint_that_came_loose_in_the_last_week_shows_at_its_full_size():
    log = pack("lfp")
    log.voltage_v[-7 * ROWS_A_DAY :, 2] += 0.001 * log.current_a[-7 * ROWS_A_DAY :]
    found = diagnose_log(MODELS["lfp"], log)
    assert kinds(found) == [("high_resistance", 3)] and found.cells[2].extra_resistance_ohm == pytest.approx(
        0.001, rel=0.25
    )
    assert found.evidence.resistance_by_day.y[0, 2] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("style", ["spells", "steady", "once"])
def test_a_loose_wire_is_no_fault_of_its_two_cells(chemistry, style):
    log = pack(chemistry, 6)
    spells = np.repeat(np.random.default_rng(1).random(len(log) // 12) < 0.2, 12)
    log.voltage_v[:, 2:4] += np.outer(
        {"spells": spells, "steady": spells | True, "once": np.arange(len(log)) > 3600}[style], [0.04, -0.04]
    )
    found = diagnose_log(MODELS[chemistry], log)
    assert kinds(found) == [("sense_wire", 3)] and found.cells[3].capacity_ah is None and not found.cannot_tell


@pytest.mark.parametrize("pattern", [[-2, 1, 0, 0], [1, -2, 1, 0], [0, -1, 0, 0]])
def test_a_balancers_shift_of_the_readings_is_no_loose_wire(chemistry, pattern):
    log = pack(chemistry)
    log.voltage_v[:] += 0.01 * np.outer((np.arange(len(log)) % 2) * (log.current_a > 9), pattern)
    assert "sense_wire" not in dict(kinds(diagnose_log(MODELS[chemistry], log)))


def test_shallow_use_on_a_plateau_cannot_tell_a_capacity_and_says_what_would():
    found = diagnose_log(MODELS["lfp"], pack("lfp", days=3, depth=0.1, top=0.55, ah=89))
    assert not found.findings and [each.capacity_ah for each in found.cells] == [None] * 4
    assert "charge to full" in found.cannot_tell["low_capacity"] and "cannot tell" in found.summary


def test_one_voltage_cannot_tell_one_cell_from_another_and_a_dead_channel_is_left_out():
    log = pack("lfp", days=3, depth=0.95)
    alone = diagnose_log(MODELS["lfp"], replace(log, voltage_v=log.voltage_v[:, 0]))
    assert len(alone.cannot_tell) == 5 and alone.cells[0].capacity_ah == pytest.approx(100, rel=0.1)
    log.voltage_v[:, 0], log.voltage_v[50, 1] = 0, 65.535
    found = diagnose_log(MODELS["lfp"], log)
    assert not found.findings and found.cells[0].capacity_ah is None and found.cells[1].capacity_ah and found.notes


@pytest.mark.parametrize("rows", [1, 2, 30])
@pytest.mark.parametrize("scale", [0, 1])
def test_a_log_that_is_too_short_or_idle_finds_nothing(rows, scale):
    log = pack("nmc", days=1).select(np.arange(rows))
    assert not diagnose_log(MODELS["nmc"], replace(log, current_a=scale * log.current_a)).findings


def test_a_nameplate_that_is_far_too_small_is_set_aside():
    wrong, right = (diagnose_log(preset("lfp", ah), pack("lfp", days=6, ah=89)) for ah in (20, 100))
    assert wrong.cells[1].capacity_share == pytest.approx(right.cells[1].capacity_share, abs=0.01)
    assert kinds(wrong) == kinds(right) and "set aside" in wrong.notes[0]


def test_charges_that_were_not_logged_do_not_join_the_discharges():
    log = pack("nmc", days=6, ah=89)
    found = diagnose_log(MODELS["nmc"], log.select(log.current_a < 0))
    assert found.cells[1].capacity_share == pytest.approx(0.89, abs=0.02) and not found.notes


def test_what_cannot_be_diagnosed_is_refused(cell_model):
    log = pack("lfp", days=1)
    with pytest.raises(InputError, match="--cells 4"):
        diagnose_log(MODELS["lfp"], replace(log, voltage_v=log.voltage_v.sum(axis=1)))
    with pytest.raises(InputError, match="not an exported one"):
        diagnose_log(quantise(cell_model), log)


def test_the_lag_by_doubling_is_the_lag_by_steps():
    values, lengths = np.random.default_rng(0).uniform(0, 2, (2, 37))
    expected = [0.0]
    for value, length in zip(values, lengths, strict=True):
        expected.append(value + (expected[-1] - value) * np.exp(-length))
    assert followed(values, lengths) == pytest.approx(expected[1:])
