from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell.main import main
from edgecell_hil.flow.duty import cycle_duty, duty_of
from edgecell_hil.flow.identification import identify, log_of
from edgecell_hil.flow.rivals import compare
from edgecell_hil.plants.drawn_stacks import DrawnStack
from edgecell_runtime.errors import InputError
from edgecell_trainer.flow.fit import fit_flow
from edgecell_trainer.flow.pumps import checked_curve, power_on_curve
from edgecell_trainer.flow.stack import predicted_v


@pytest.fixture(scope="module")
def log():
    _, outcome = identify(cycle_duty(), 1)
    assert not outcome.starved.any()
    return log_of(outcome)


def test_the_plants_constants_are_recovered_through_noise(flow_model):
    stack = flow_model.stack
    assert stack.capacity_ah == pytest.approx(2 * 86 * 96485 / 19 / 3600, rel=0.02)
    assert (stack.charge_ohm, stack.discharge_ohm) == pytest.approx((0.037, 0.039), rel=0.03)
    assert flow_model.pump_power_w(0.5) == pytest.approx(2 * (14186843 + 3e10 * 5e-4) * 5e-4**2 / 0.85, rel=0.01)


@pytest.mark.long
def test_battery_power_and_values_held_from_each_row_serve_as_well(log):
    current_a, flow_l_s, pump_w = (
        np.roll(x, -1) for x in (log.current_a, log.extra["flow_l_s"], log.extra["pump_power_w"])
    )
    extra = {"flow_l_s": flow_l_s, "battery_power_w": -log.voltage_v * current_a - pump_w}
    model = fit_flow([replace(log, current_a=current_a, extra=extra).select(np.s_[1:-1])])
    assert model.provenance.scores["held_out_voltage_rmse_v"] < 0.01


def test_a_shallow_log_says_so(log):
    assert "cover SOC" in fit_flow([log.select(np.s_[600:1400])], capacity_ah=243).provenance.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: replace(log, extra={**log.extra, "flow_l_s": np.full(len(log), 0.3)}), "flow never varied"),
        (lambda log: replace(log, extra={}), "no flow column"),
        (lambda log: replace(log, extra={"flow_l_s": log.extra["flow_l_s"]}), "neither pump_power_w"),
        (lambda log: log.select(np.s_[:30]), "needs 60 rows"),
        (lambda log: replace(log, current_a=-log.current_a).select(np.s_[::4]), "diverged"),
    ],
)
def test_a_log_that_cannot_teach_is_refused(log, change, cause):
    with pytest.raises(InputError, match=cause):
        fit_flow([change(log)])


@pytest.mark.long
def test_on_a_stack_with_other_physics_both_controllers_win_and_a_tripled_current_starves_neither():
    duty = duty_of("drawn", 9)
    log, design = log_of(identify(duty, 9)[1]), duty.losses
    models = {each: fit_flow([log], model=each) for each in ("default", "rbf")}
    model, most_l_s = models["default"], design.size.flow_limits_l_s[1]
    assert model.stack.exponent == pytest.approx(design.exponent, abs=0.05)
    assert model.stack.kinetics_v > model.stack.nernst_v / 2
    for soc, share in ((0.15, 0.2), (0.85, 0.2), (0.5, 0.9)):
        true_w = DrawnStack(design, soc=soc)._pump_power_w(soc, share * most_l_s)
        assert model.pump_power_w(share * most_l_s, soc) == pytest.approx(true_w, rel=0.015)
    assert np.max(duty.current_a[5001:] / duty.current_a[5000:-1]) > 3
    standings = compare(duty, models, 9)
    assert all(standings[each].share > 0.85 and not standings[each].starved_steps for each in models)


def test_a_flow_that_has_no_effect_is_said_to_be_unsettled(log):
    shuffled = np.repeat(np.random.default_rng(0).uniform(0.2, 2, len(log)), 8)[: len(log)]
    unrelated = replace(log, extra={"flow_l_s": shuffled})
    assert any("do not settle" in each for each in fit_flow([unrelated], pump_curve=[(1, 100)]).provenance.notes)


@pytest.mark.long
def test_the_measured_cell_is_fitted_and_a_log_left_out_is_predicted(data_dir, tmp_path, capsys):
    paths = sorted((data_dir / "flow_battery" / "four_flows").glob("*.csv"))
    (tmp_path / "pump.csv").write_text("Flow (mL/min);Power (mW)\n0;100\n6;110\n20;160,5\n40;350\n")
    options = ["--pump-table", str(tmp_path / "pump.csv"), "-o", str(tmp_path / "m.json")]
    assert main(["fit", "flow", *map(str, paths[1:]), *options]) == 0
    model, left_out = edgecell.load_model(tmp_path / "m.json"), edgecell.read_log(paths[0])
    assert model.provenance.scores["voltage_rmse_v"] < 0.02 and "each log has one flow" in capsys.readouterr().err
    assert model.pump_power_w(np.array([6, 20, 40]) / 60000) == pytest.approx([0.11, 0.1605, 0.35], rel=0.02)
    errors_v = predicted_v(model.stack, model.voltage_network, left_out) - left_out.voltage_v
    assert np.sqrt(np.mean(errors_v**2)) < 0.03


def test_one_point_of_a_pumps_curve_is_carried_on_by_the_cube_above_the_idle_draw():
    assert power_on_curve(checked_curve([(1, 90), (0, 10)]), np.array([0.5, 2])) == pytest.approx([20, 650])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--pump", "40 W"], "such as 0.5:40"),
        (["--pump", "1:40", "--pump", "2:30"], "must rise"),
        (["--pump", "0:5"], "a point with a flow"),
        (["--pump-table", "pump.csv"], "each with its unit"),
    ],
)
def test_a_pumps_curve_that_cannot_serve_is_refused(log, tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    edgecell.write_bdf(log.select(np.s_[:300]), "log.csv")
    (tmp_path / "pump.csv").write_text("flow,power\n1,40\n")
    assert main(["fit", "flow", "log.csv", "-o", "m.json", *options]) == 2
    assert cause in capsys.readouterr().err
