"""The predictive flow controller of Shen et al. 2013, as published. It is a yardstick, not a product.

Its network sees neither current nor SOC, and it has no floor against starvation.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Floats

NODES, INPUTS = 5, 4
_HORIZON, _SMOOTHNESS = 4, 10_000.0  # the control horizon is 1; λ is in W per (L/s)²
_FLOW_LIMITS_L_S = (0.05, 2.0)
_NEWEST_SAMPLES = 100
# The paper gives no value for these.
_RATE, _MOMENTUM, _ITERATIONS, _DAMPING = 0.5 / _SMOOTHNESS, 0.3, 6, 1.0


@dataclass(frozen=True, eq=False)
class Narx:
    """Battery power from y(t-1), y(t-2), u(t-1) and u(t-2), all scaled to -1..1."""

    parameters: Floats  # the centres by node, then the widths, then the weights
    power_w: tuple[float, float]  # the middle and the half width of the training range
    flow_l_s: tuple[float, float]

    def scaled(self, rows: Floats) -> Floats:
        """For rows of the four inputs, and the output after them if it is there."""
        middles, radii = np.array([self.power_w] * 2 + [self.flow_l_s] * 2 + [self.power_w]).T[:, : rows.shape[-1]]
        return (rows - middles) / radii

    def horizon_w(self, powers_w: tuple[float, float], last_l_s: float, flow_l_s: float) -> tuple[float, float]:
        """The sum of the next four powers with this flow held, and its derivative by the flow."""
        x = self.scaled(np.array([*powers_w, flow_l_s, last_l_s]))
        by_flow, total, slope = np.array([0.0, 0.0, 1.0, 0.0]), 0.0, 0.0
        centres, widths, weights = split(self.parameters)
        for _ in range(_HORIZON):
            pulls = (centres - x) / widths[:, None] ** 2
            nodes = weights * np.exp(-(pulls * (centres - x)).sum(axis=1) / 2)
            y, y_by_flow = nodes.sum(), nodes @ pulls @ by_flow
            total, slope = total + y, slope + y_by_flow
            x, by_flow = np.array([y, x[0], x[2], x[2]]), np.array([y_by_flow, by_flow[0], 1.0, 1.0])
        return _HORIZON * self.power_w[0] + total * self.power_w[1], slope * self.power_w[1] / self.flow_l_s[1]


def split(parameters: Floats) -> tuple[Floats, Floats, Floats]:
    return parameters[: -2 * NODES].reshape(NODES, INPUTS), parameters[-2 * NODES : -NODES], parameters[-NODES:]


def outputs_and_jacobian(parameters: Floats, x: Floats) -> tuple[Floats, Floats]:
    centres, widths, weights = split(parameters)
    offsets = x[:, None] - centres
    squares = (offsets**2).sum(axis=2)
    nodes = np.exp(-squares / (2 * widths**2))
    by_centres = (nodes * weights / widths**2)[..., None] * offsets
    return nodes @ weights, np.hstack([by_centres.reshape(len(x), -1), nodes * weights * squares / widths**3, nodes])


class ShenController:
    """The paper shows one network, for a discharge. Charging draws kilowatts more, so it has its own."""

    def __init__(self, charging: Narx, discharging: Narx, flow_l_s: float) -> None:
        self._nets = {True: charging, False: discharging}
        self._charging = True
        self._powers_w: deque[float] = deque(maxlen=2)  # newest first, as are the flows
        self._flows_l_s = deque([flow_l_s] * 2, maxlen=2)
        self._samples: deque[list[float]] = deque(maxlen=_NEWEST_SAMPLES)

    def step(self, battery_power_w: float, charging: bool) -> float:
        if charging != self._charging:
            self._charging = charging
            self._powers_w.clear()
            self._samples.clear()
        if len(self._powers_w) == 2:
            self._samples.append([*self._powers_w, *self._flows_l_s, battery_power_w])
            self._adapt()
        self._powers_w.appendleft(battery_power_w)
        last_l_s = flow_l_s = self._flows_l_s[0]
        move = 0.0
        for _ in range(_ITERATIONS):
            _, slope = self._nets[charging].horizon_w((battery_power_w, self._powers_w[-1]), last_l_s, flow_l_s)
            move = _RATE * (slope - _SMOOTHNESS * (flow_l_s - last_l_s)) + _MOMENTUM * move
            flow_l_s = min(max(flow_l_s + move, _FLOW_LIMITS_L_S[0]), _FLOW_LIMITS_L_S[1])
        self._flows_l_s.appendleft(flow_l_s)
        return flow_l_s

    def _adapt(self) -> None:
        """One Levenberg-Marquardt step on the newest samples, kept if it helps."""
        net = self._nets[self._charging]
        samples = net.scaled(np.array(self._samples))
        x, y = samples[:, :INPUTS], samples[:, INPUTS]
        outputs, jacobian = outputs_and_jacobian(net.parameters, x)
        curvature = jacobian.T @ jacobian + _DAMPING * np.eye(jacobian.shape[1])
        trial = net.parameters + np.linalg.solve(curvature, jacobian.T @ (y - outputs))
        if np.sum((outputs_and_jacobian(trial, x)[0] - y) ** 2) < np.sum((outputs - y) ** 2):
            self._nets[self._charging] = replace(net, parameters=trial)
