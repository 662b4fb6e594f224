"""The controller of a model with networks, in floating point. core/flow/ec_flow.c has its integer twin."""

import math

import numpy as np

from edgecell_runtime.flow.floating import STAGE_ENDS, WEIGHTS, Controller
from edgecell_runtime.flow.model import FlowModel
from edgecell_runtime.flow.network import nodes_at

LEARNED_LIMIT = 0.25  # of each weight's change
_JUMP = 3.5  # times the present current, as when a cloud passes; and up to the largest
_OUTLET = 1.5  # its lead over the mean one: 1 in a stirred stack, and 2 in plug flow
_LEAST_REACTANT = 1 / 64  # for the voltage's slope


class LearnedController(Controller):
    golden_rounds, start_bits = 9, 10  # each costs more with networks
    starts = 3  # the voltage network needs a SOC, so each of the first readings improves on the last one's

    def __init__(self, model: FlowModel) -> None:
        super().__init__(model)
        assert model.pump_network is not None
        self._pumps, self._idle_w = model.pump_network, float(model.pump_w[0])
        self.learned = np.zeros(len(self._pumps.weights))

    def _working_w(self, flow_l_s: float) -> float:
        """The pumps' power above their idle draw, which does not wear."""
        return float(self.model.pump_power_w(flow_l_s, self.soc, self.learned)) - self._idle_w

    def _follow_power(self, pump_w: float, flow_l_s: float, share: float) -> None:
        """By the error over the whole power, so that a pump that mostly idles teaches little."""
        working_w, net = self._working_w(flow_l_s), self._pumps
        error = (pump_w - self._idle_w - self.pump_scale * working_w) / max(self._idle_w + working_w, 1e-12)
        step = share * min(max(error, -2.0), 2.0)
        self.pump_scale = min(max(self.pump_scale + step, 0.5), 3.0)
        if self.model.loss_network:
            nodes = nodes_at(net.inputs(self.soc, 0, flow_l_s), net.centres, net.sharpness)
            self.learned = np.clip(self.learned + step / 4 * nodes, -LEARNED_LIMIT, LEARNED_LIMIT)

    def _feeds(self, settled: float, surface: float, current_a: float, reactant: float) -> bool:
        """Also at the outlet, through the one step before a jump of the current is seen."""
        jumped_a = min(_JUMP * current_a, max(current_a, self.control.max_current_a))
        spent = (jumped_a - current_a) * self.stack.depletion * self.control.step_s / self.stack.mixing_l
        lasts = _OUTLET * settled + surface * (jumped_a / current_a if current_a else 1) <= reactant - spent
        return lasts and super()._feeds(settled, surface, current_a, reactant)

    def _cost_w(self, setpoint_l_s: float) -> float:
        """What the stack has yet to settle counts by the voltage's present slope."""
        stack, current_a, flow_l_s = self.stack, self.current_a, setpoint_l_s * self.delivery
        soc = min(max(self.soc + self._soc_per_s() * STAGE_ENDS[-1] * self.control.step_s, 0), 1)
        settled, surface = self._settled(current_a, flow_l_s)
        if self.model.loss_network:
            voltage_v = self.model.settled_v(soc, current_a, flow_l_s)
        else:
            voltage_v = stack.voltage_v(soc + settled + surface, current_a) + self.model.missed_v(
                soc, current_a, flow_l_s
            )
        left = WEIGHTS[:-1] @ math.exp(-flow_l_s * self.control.step_s / stack.mixing_l) ** STAGE_ENDS[:-1]
        x = min(max(soc, _LEAST_REACTANT), 1 - _LEAST_REACTANT)
        voltage_v += stack.nernst_v / (x * (1 - x)) * (self.lead - settled) * left
        return float(current_a * voltage_v + self.pump_scale * self._working_w(flow_l_s))
