"""The controller against the simulated field battery, with faults between them."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import edgecell
from edgecell_export.writing.header import header_text
from edgecell_hil.flow.duty import FIELD_METERS, Duty
from edgecell_hil.flow.loop import close_loop
from edgecell_hil.plants.vanadium import FIELD
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.flow.control import FlowController
from edgecell_runtime.flow.learned import LearnedController
from edgecell_runtime.flow.shen import Narx, outputs_and_jacobian

VOLTAGE, CURRENT, FLOW, PUMP = range(4)
FAULT_STEP = 40
RELEASED = Path(__file__).parents[2] / "released" / "v1" / "flow.json"


@pytest.fixture(params=["float", "fixed", "rbf", "released"])
def model(request, flow_model, rbf_flow_model):
    """All have the same limits."""
    if request.param == "released":
        return edgecell.quantise(plain(flow_model))
    return (
        flow_model
        if request.param == "float"
        else edgecell.quantise(rbf_flow_model if request.param == "rbf" else flow_model)
    )


def plain(model):
    """With the stack and the pumps of a model of version 1."""
    return replace(edgecell.load_model(RELEASED), control=model.control)


def run(model, current_a, soc, spoil=lambda readings, first: readings, wear=0.0):
    """From FAULT_STEP on, the controller gets what `spoil` makes of the readings and of those at that step."""
    controller, decisions, seen = FlowController(model), [], []

    def policy(step, readings, plant):
        seen.append(readings[:, 0].tolist())
        given = spoil(list(seen[-1]), seen[FAULT_STEP]) if step >= FAULT_STEP else seen[-1]
        decisions.append(controller.step(*given, 5.0))
        return decisions[-1].flow_l_s

    duty = Duty(FIELD, FIELD_METERS, soc, np.array(current_a, dtype=float), np.full(len(current_a), wear))
    return decisions, close_loop(duty, policy, 1, [0])


def assert_safe(decisions, outcome, control):
    flows = np.array([each.flow_l_s for each in decisions])
    assert control.min_flow_l_s - 1e-6 <= flows.min() <= flows.max() <= control.max_flow_l_s + 1e-6
    assert -5 * control.fall_l_s2 - 1e-6 <= np.diff(flows).min() <= np.diff(flows).max() <= 5 * control.rise_l_s2 + 1e-6
    assert not outcome.starved.any()


def dropped(*which):
    return lambda readings, first: [None if i in which else value for i, value in enumerate(readings)]


def stuck(which):
    return lambda readings, first: [first[i] if i == which else value for i, value in enumerate(readings)]


def test_the_duty_of_the_fault_tests_starves_a_flow_that_stays_as_it_was(flow_model):
    decisions, _ = run(flow_model, [50] * 60, 0.72)
    duty = Duty(FIELD, FIELD_METERS, 0.72, np.array([50.0] * 60 + [100.0] * 370), np.zeros(430))
    assert close_loop(duty, lambda *_: decisions[-1].flow_l_s, 1, [0]).starved.any()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (dropped(VOLTAGE), "voltage is missing"),
        (dropped(CURRENT), "current is missing"),
        (dropped(VOLTAGE, CURRENT, FLOW, PUMP), "current is missing"),
        (stuck(VOLTAGE), "voltage reading is stuck"),
        (stuck(CURRENT), "disagree"),
        (stuck(FLOW), "does not follow"),
        (lambda readings, first: [*readings[:2], -5.0, readings[3]], "flow or the pump's power"),
        (lambda readings, first: [0.0, *readings[1:]], "voltage is missing or implausible"),
    ],
)
def test_a_failed_sensor_gives_the_safe_flow_and_the_reason(model, flow_model, spoil, reason):
    decisions, outcome = run(model, [50] * 60 + [100] * 370, 0.72, spoil)
    assert_safe(decisions, outcome, flow_model.control)
    assert not any(each.status for each in decisions[:FAULT_STEP])
    assert reason in " ".join(decisions[-1].reasons)
    assert decisions[-1].flow_l_s >= flow_model.control.safe_flow_l_s - 1e-6


@pytest.mark.parametrize(("current_a", "soc"), [(55, 0.9), (-55, 0.1), (100, 0.85)])
def test_a_sudden_doubling_of_current_does_not_starve_the_stack(model, flow_model, current_a, soc):
    decisions, outcome = run(model, [current_a] * 50 + [2 * current_a] * 15, soc)
    assert_safe(decisions, outcome, flow_model.control)
    assert decisions[-1].flow_l_s > 1.3 * decisions[49].flow_l_s


def test_a_late_call_is_stale_and_the_next_one_is_not(model, flow_model):
    controller = FlowController(model)
    for step in range(20):
        calm = controller.step(25.6 + step % 2 / 100, 0, None, None, 5)
    late = controller.step(25.6, 0, None, None, 30)
    assert (calm.status, late.reasons) == (0, ("the readings are stale",))
    assert calm.flow_l_s < 0.06 < flow_model.control.safe_flow_l_s <= late.flow_l_s + 1e-6
    assert controller.step(25.61, 0, None, None, 5).status == 0


def test_soc_and_the_pumps_wear_are_learned_from_measurements(model):
    decisions, outcome = run(model, [-70] * 400, 0.6, wear=1.0)
    assert decisions[-1].soc == pytest.approx(outcome.start_soc[-1, 0], abs=0.015)
    in_weights = model.kind == "fixed" and model.tables.get("learned", {}).get("predicts_loss", 0)  # a part of the wear
    assert decisions[-1].delivery == pytest.approx(0.7, rel=0.03)
    assert decisions[-1].pump_scale == pytest.approx(0.85 / 0.55, rel=0.15 if in_weights else 0.03)


def test_adaptation_cannot_run_away_on_lying_meters(model, flow_model):
    decisions, outcome = run(model, [80] * 500, 0.7, lambda r, _: [r[0], r[1], r[2] * 1.8, r[3] * 30])
    assert_safe(decisions, outcome, flow_model.control)
    assert max(each.delivery for each in decisions) <= 1.125 and max(each.pump_scale for each in decisions) <= 3


def test_the_rbf_controller_learns_a_pump_whose_curve_has_changed_within_bounds(rbf_flow_model):
    """A filter has clogged, which costs most at a low flow."""
    model, random = rbf_flow_model, np.random.default_rng(0)
    flows_l_s = np.geomspace(0.15, 0.8, 20)
    errors = []
    for adapted in (replace(model, loss_network=None), model):  # the first follows only the pump's scale
        controller = LearnedController(adapted)
        for flow_l_s in random.choice(flows_l_s, 3000):
            controller._follow_power(model.pump_power_w(flow_l_s) * (1 + 0.1 / flow_l_s), flow_l_s, 1 / 60)
        learned_w = controller.pump_scale * model.pump_power_w(flows_l_s, 0.5, controller.learned)
        errors.append(np.std(learned_w / model.pump_power_w(flows_l_s) / (1 + 0.1 / flows_l_s)))
    assert errors[1] < 0.7 * errors[0]
    for _ in range(500):
        controller._follow_power(1e6, 0.3, 1 / 8)
    assert (controller.pump_scale, controller.learned.max()) == (3, 0.25)


@pytest.mark.long
def test_the_export_passes_its_self_test_and_its_graph_predicts(flow_model, rbf_flow_model, tmp_path):
    stack = replace(flow_model.stack, tail_soc=0.01, exponent=0.9, kinetics_v=2.0, exchange_a=30.0)
    control = replace(flow_model.control, max_flow_l_s=1.5, max_current_a=100.0)  # as a user may edit them
    models = {"pumps": replace(flow_model, stack=stack, control=control), "shen": rbf_flow_model}
    report = edgecell.export(models, tmp_path)
    assert report.selftest_passed and all(0 < each.footprints[0].most_instructions <= 60_000 for each in report.models)
    rows = np.array([[0.5, 100, 0.3], [0.1, -60, 1.0], [0.01, -100, 0.1]])
    for name, model in models.items():
        assert edgecell.predict(model, rows, backend="onnx") == pytest.approx(model.steady(rows), rel=1e-4)
        assert json.loads((tmp_path / f"{name}.fixed.json").read_text())["format_version"] == 2


def extreme(network, random):
    """With every number at an end of its format."""
    ends = partial(random.choice, [-1.0, 1.0])
    nodes = {"centres": 2 * ends((8, 3)), "sharpness": random.choice([0, 0.3, 8], (8, 3)), "weights": 64 * ends(8)}
    return replace(network, current_a=1.0, slopes=64 * ends(5), bias=64.0, **nodes)


def test_the_core_keeps_its_limits_on_any_input(flow_model, sanitised_c, any_int32):
    random, old = np.random.default_rng(0), plain(flow_model)
    stack = replace(old.stack, capacity_ah=0.3, depletion=0.008, transport=0.005, charge_ohm=0.5, linear_v=25)
    harsh = replace(old, stack=stack, pump_w=np.array([1e4, 5e3, 2.5e3, 1.2e3]))
    stack = replace(stack, exponent=1.0, kinetics_v=15 * stack.nernst_v, exchange_a=1e-4, tail_soc=2**-13)
    wild = replace(harsh, stack=stack, pump_network=extreme(flow_model.pump_network, random))
    network = extreme(flow_model.pump_network, random)
    models = [flow_model, harsh, replace(wild, voltage_network=network), replace(wild, loss_network=network)]
    headers = "".join(
        header_text(f"m{i}", edgecell.quantise(each), ["ec_flow.h"], selftest=False) for i, each in enumerate(models)
    )
    body = """static ec_flow_t s[4]; const ec_flow_model_t *all[4] = {&m0, &m1, &m2, &m3}; ec_flow_decision_t d; int m;
    for (m = 0; m < 4; m++) {
        ec_flow_step(&s[m], all[m], in[0], in[1], in[2], in[3], (uint32_t)in[4]);
        ec_flow_read(&s[m], all[m], &d); out[2 * m] = d.flow_ul_s; out[2 * m + 1] = d.soc_ppm; }"""
    sources = [core_paths()[f"ec_{name}.c"] for name in ("flow", "horizon", "stack", "network", "math")]
    tame = random.integers(
        [15_000, -450_000_000, 0, 0, 0], [36_000, 450_000_000, 4_000_000, 5_000_000, 20_000], (20000, 5)
    )
    rows = np.where(random.random(tame.shape) < 0.05, any_int32(tame.shape, 1), tame)
    flow_ul_s, soc_ppm = sanitised_c(headers, body, 5, 8, sources)(rows).reshape(-1, 2).T
    control = flow_model.control
    assert round(control.min_flow_l_s * 1e6) <= flow_ul_s.min() <= flow_ul_s.max() <= round(control.max_flow_l_s * 1e6)
    assert 0 <= soc_ppm.min() <= soc_ppm.max() <= 1_000_000


def test_shens_gradients_agree_with_finite_differences():
    random = np.random.default_rng(0)
    parameters = np.concatenate([random.uniform(-1, 1, 20), random.uniform(0.7, 2, 5), random.normal(size=5)])
    net = Narx(parameters, (2200.0, 200.0), (0.4, 0.3))
    below, (_, slope), above = (net.horizon_w((2250.0, 2230.0), 0.3, 0.35 + step) for step in (-1e-6, 0, 1e-6))
    assert slope == pytest.approx((above[0] - below[0]) / 2e-6, rel=1e-5)
    x = random.uniform(-1, 1, (7, 4))
    outputs, jacobian = outputs_and_jacobian(parameters, x)
    numeric = [(outputs_and_jacobian(parameters + step, x)[0] - outputs) / 1e-7 for step in 1e-7 * np.eye(30)]
    assert jacobian == pytest.approx(np.transpose(numeric), abs=1e-5)
