"""The flow controller in floating point. core/flow/ec_flow.c is its integer twin."""

import math

import numpy as np

from edgecell_runtime.flow.model import FlowModel

BAD_VOLTAGE, BAD_CURRENT, BAD_PUMP_READING, STALE, STUCK_VOLTAGE, DISAGREEMENT, NO_FLOW = (1 << i for i in range(7))

_USABLE_REACTANT = 0.45  # under half, so that the stack stays fed if the current doubles
# The horizon: three stages of these many steps, then a settled tail of this many.
_STAGE_STEPS = np.array([1, 2, 4])
STAGE_ENDS = np.append(np.cumsum(_STAGE_STEPS), _STAGE_STEPS.sum())
WEIGHTS = np.append(_STAGE_STEPS, 25) / 32
_GOLDEN, _FLOOR_ROUNDS = (3 - math.sqrt(5)) / 2, 8
_OBSERVER_S = 4800.0  # four times the time in which voltage mends the count at half charge
_STALE_STEPS, _BLIND_STEPS, _SLIP_STEPS = 3, 12, 3


class Controller:
    golden_rounds, start_bits, starts = 11, 13, 1

    def __init__(self, model: FlowModel) -> None:
        self.model, self.stack, self.control = model, model.stack, model.control
        self.setpoint_l_s = model.control.safe_flow_l_s
        self.soc, self.lead, self.current_a = 0.5, 0.0, 0.0
        self.delivery = self.pump_scale = 1.0
        self.started, self.disagreeing = 0, False
        self.blind_steps = self.slipping_steps = 0
        # The last reading, and what was expected when it first appeared.
        self.last_v = self.expected_then_v = math.nan
        self.last_l_s = self.expected_then_l_s = math.nan

    def step(self, voltage_v: float, current_a: float, flow_l_s: float, pump_w: float, elapsed_s: float) -> int:
        """NaN is a missing reading. Returns why the safe flow was taken, or 0."""
        control, stack = self.control, self.stack
        status = STALE if elapsed_s > _STALE_STEPS * control.step_s else 0
        if not abs(current_a) <= 4 * control.max_current_a:
            status, current_a = status | BAD_CURRENT, self.current_a
        room_v = 16 * stack.nernst_v + abs(stack.linear_v) + max(stack.charge_ohm, stack.discharge_ohm) * abs(current_a)
        room_v += 4 * stack.kinetics_v
        if not abs(voltage_v - stack.standard_v) <= room_v:
            status |= BAD_VOLTAGE
        self.disagreeing &= current_a == self.current_a  # a stuck current sensor holds until it moves
        self.current_a = current_a
        self.blind_steps = min(self.blind_steps + 1, _BLIND_STEPS) if status & BAD_CURRENT else 0
        if self.blind_steps == _BLIND_STEPS or elapsed_s > _BLIND_STEPS * control.step_s:
            self.started = 0
        elapsed_s = min(elapsed_s, _BLIND_STEPS * control.step_s)
        pump_status, actual_l_s = self._watch_pump(flow_l_s, pump_w, elapsed_s)
        self._count(actual_l_s, elapsed_s)
        if not status & (BAD_VOLTAGE | BAD_CURRENT):
            status |= self._correct(voltage_v, actual_l_s, elapsed_s)
        status |= pump_status | (DISAGREEMENT if self.disagreeing else 0)
        self._decide(status, min(elapsed_s, control.step_s))
        return status

    def _watch_pump(self, flow_l_s: float, pump_w: float, elapsed_s: float) -> tuple[int, float]:
        """Check the pump and follow its wear. Returns the status, and the flow to believe."""
        most_l_s = self.control.max_flow_l_s
        expected_l_s = self.setpoint_l_s * self.delivery
        most_w = float(np.polyval(self.model.pump_w[::-1], most_l_s))
        if flow_l_s < -most_l_s / 16 or flow_l_s > 2 * most_l_s or pump_w < -most_w / 16 or pump_w > 8 * most_w:
            return BAD_PUMP_READING, expected_l_s
        share = min(elapsed_s / self.control.adaptation_s, 1 / 8) if self.control.adaptation_s else 0.0
        if not math.isnan(flow_l_s):
            if flow_l_s != self.last_l_s:
                self.last_l_s, self.expected_then_l_s = flow_l_s, expected_l_s
            stuck = abs(expected_l_s - self.expected_then_l_s) > self.expected_then_l_s / 4 + most_l_s / 128
            slipping = stuck or flow_l_s < self.setpoint_l_s * 0.375
            self.slipping_steps = min(self.slipping_steps + 1, _SLIP_STEPS) if slipping else 0
            if slipping:
                return NO_FLOW if self.slipping_steps == _SLIP_STEPS else 0, expected_l_s
            expected_l_s = flow_l_s
            self.delivery += share * (min(max(flow_l_s / self.setpoint_l_s, 0.5), 1.125) - self.delivery)
        if not math.isnan(pump_w):
            self._follow_power(pump_w, expected_l_s, share)
        return 0, expected_l_s

    def _follow_power(self, pump_w: float, flow_l_s: float, share: float) -> None:
        ratio = pump_w / float(self.model.pump_power_w(flow_l_s))
        self.pump_scale += share * (min(max(ratio, 0.5), 3.0) - self.pump_scale)

    def _soc_per_s(self) -> float:
        return (self.current_a - self.stack.self_discharge_a) / self.stack.capacity_ah / 3600

    def _settled(self, current_a: float, flow_l_s: float) -> tuple[float, float]:
        """How far the stack leads the battery once settled, and the surface the stack."""
        leads = self.stack.settled_lead(current_a, flow_l_s), self.stack.surface_lead(current_a, flow_l_s)
        return min(max(float(leads[0]), -0.5), 0.5), min(max(float(leads[1]), -0.5), 0.5)

    def _count(self, flow_l_s: float, elapsed_s: float) -> None:
        self.soc = min(max(self.soc + self._soc_per_s() * elapsed_s, 0.0), 1.0)
        settled, _ = self._settled(self.current_a, flow_l_s)
        self.lead = settled + (self.lead - settled) * math.exp(-flow_l_s * elapsed_s / self.stack.mixing_l)

    def _correct(self, voltage_v: float, flow_l_s: float, elapsed_s: float) -> int:
        stack = self.stack
        settled, surface = self._settled(self.current_a, flow_l_s)
        missed_v = float(self.model.missed_v(self.soc, self.current_a, flow_l_s))
        if self.started < self.starts:
            found = 0.5
            for bit in range(2, 2 + self.start_bits):
                found += 2.0**-bit if stack.voltage_v(found, self.current_a) + missed_v < voltage_v else -(2.0**-bit)
            self.soc, self.lead = min(max(found - settled - surface, 0.0), 1.0), settled
            self.disagreeing = False
        self.started = min(self.started + 1, self.starts + 1)
        x = min(max(self.soc + self.lead + surface, 0.0), 1.0)
        expected_v = float(stack.voltage_v(x, self.current_a)) + missed_v
        surprise = (voltage_v - expected_v) / stack.nernst_v
        self.disagreeing |= abs(surprise) > 0.75 + stack.charge_ohm * self.control.max_current_a / stack.nernst_v / 4
        if voltage_v == self.last_v:
            return STUCK_VOLTAGE if abs(expected_v - self.expected_then_v) > stack.nernst_v / 8 else 0
        self.last_v, self.expected_then_v = voltage_v, expected_v
        # A steady Kalman gain does not depend on the slope; x(1 - x) keeps it from overshooting at the ends.
        gain = min(elapsed_s / _OBSERVER_S, x * (1 - x) / 2 + 2.0**-12)
        self.soc = min(max(self.soc + gain * min(max(surprise, -1.0), 1.0), 0.0), 1.0)
        return 0

    def _decide(self, status: int, elapsed_s: float) -> None:
        control = self.control
        low = max(control.min_flow_l_s, self.setpoint_l_s - control.fall_l_s2 * elapsed_s)
        high = min(control.max_flow_l_s, self.setpoint_l_s + control.rise_l_s2 * elapsed_s)
        current_a, reactant = abs(self.current_a), 1 - self.soc if self.current_a > 0 else self.soc
        if status & (BAD_CURRENT | STALE | DISAGREEMENT):
            current_a, reactant = max(current_a, control.max_current_a), min(self.soc, 1 - self.soc)
        holds = bool(status) or (
            self.starts > 1 and self.started <= self.starts
        )  # the safe flow, until the SOC is found
        if holds:
            low = min(max(low, control.safe_flow_l_s), high)
        low = self._floor(low, high, current_a, reactant)
        self.setpoint_l_s = low if holds else self._search(low, high)

    def _floor(self, low: float, high: float, current_a: float, reactant: float) -> float:
        """The least setpoint in the range that feeds the stack, or else the highest."""
        trial = low
        for _ in range(_FLOOR_ROUNDS):
            if self._feeds(*self._settled(current_a, trial * self.delivery), current_a, reactant):
                high = trial
            else:
                low = trial
            trial = (low + high) / 2
        return high

    def _feeds(self, settled: float, surface: float, current_a: float, reactant: float) -> bool:
        return settled + surface <= reactant * _USABLE_REACTANT

    def _search(self, low: float, high: float) -> float:
        """Golden section, which takes the same number of rounds at every step."""
        best = low + _GOLDEN * (high - low)
        least = self._cost_w(best)
        for _ in range(self.golden_rounds):
            trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
            if (cost := self._cost_w(trial)) < least:
                best, trial, least = trial, best, cost
            low, high = (trial, high) if trial < best else (low, trial)
        return best

    def _cost_w(self, setpoint_l_s: float) -> float:
        """The mean power drawn over the horizon, with the current and this setpoint held."""
        flow_l_s, ahead_s = setpoint_l_s * self.delivery, STAGE_ENDS * self.control.step_s
        settled, surface = self._settled(self.current_a, flow_l_s)
        left = np.exp(-flow_l_s * ahead_s / self.stack.mixing_l) * [1, 1, 1, 0]
        socs = self.soc + self._soc_per_s() * ahead_s + settled + (self.lead - settled) * left + surface
        stack_w = self.current_a * WEIGHTS @ self.stack.voltage_v(socs, self.current_a)
        return float(stack_w + self.pump_scale * self.model.pump_power_w(flow_l_s))
