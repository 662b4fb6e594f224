from dataclasses import replace

import numpy as np
import pytest

from edgecell_hil.flow.duty import cycle_duty
from edgecell_hil.flow.identification import identify, log_of
from edgecell_runtime.errors import InputError
from edgecell_trainer.flow.fit import fit_flow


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
