"""A flow battery as its controller sees it. docs/flow.md gives the equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, check_shape
from edgecell_runtime.bridge.layout import Layout, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.scaling import as_rows
from edgecell_runtime.model import Model

TRANSPORT_EXPONENT = 0.4  # of mass transfer against velocity in a carbon felt
LEAST_REACTANT = 2.0**-13  # as SOC; it keeps the logarithm finite


@dataclass(frozen=True)
class Stack:
    """What was learned of the stack and its electrolyte."""

    capacity_ah: float
    self_discharge_a: float
    standard_v: float
    nernst_v: float  # times ln(x / (1 - x)), where x is the SOC at the electrode's surface
    linear_v: float  # times x
    charge_ohm: float
    discharge_ohm: float
    depletion: float  # times current / flow: how far the stack's SOC settles from the battery's
    transport: float  # times current / flow^0.4: how far the surface lies from the stack
    mixing_l: float  # over flow: the time in which the stack settles

    def __post_init__(self) -> None:
        if min(self.capacity_ah, self.nernst_v, self.mixing_l) <= 0:
            raise InputError("capacity_ah, nernst_v and mixing_l must be positive")
        if min(self.self_discharge_a, self.charge_ohm, self.discharge_ohm, self.depletion, self.transport) < 0:
            raise InputError("self-discharge, resistances, depletion and transport must not be negative")

    def settled_lead(self, current_a: ArrayLike, flow_l_s: ArrayLike) -> Floats:
        return self.depletion * np.divide(current_a, flow_l_s)

    def surface_lead(self, current_a: ArrayLike, flow_l_s: ArrayLike) -> Floats:
        return self.transport * np.divide(current_a, np.power(flow_l_s, TRANSPORT_EXPONENT))

    def voltage_v(self, surface_soc: ArrayLike, current_a: ArrayLike) -> Floats:
        x = np.clip(surface_soc, LEAST_REACTANT, 1 - LEAST_REACTANT)
        ohms = np.where(np.greater(current_a, 0), self.charge_ohm, self.discharge_ohm)
        return self.standard_v + self.nernst_v * np.log(x / (1 - x)) + self.linear_v * x + ohms * current_a


@dataclass(frozen=True)
class Control:
    """What the controller may do. The limits are hard, and hold in a fallback too."""

    step_s: float
    min_flow_l_s: float
    max_flow_l_s: float
    safe_flow_l_s: float
    rise_l_s2: float
    fall_l_s2: float
    max_current_a: float  # what the safe flow allows for; four times as much is implausible
    adaptation_s: float | None = 300.0  # how slowly the pump's wear is followed; None for not at all

    def __post_init__(self) -> None:
        if not 0 < self.min_flow_l_s <= self.safe_flow_l_s <= self.max_flow_l_s:
            raise InputError("the flows must be positive, with the safe flow between the least and the most")
        if min(self.step_s, self.rise_l_s2, self.fall_l_s2, self.max_current_a, self.adaptation_s or 1) <= 0:
            raise InputError("the step, the rate limits, max_current_a and adaptation_s must be positive")


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowModel(Model):
    kind: ClassVar[str] = "flow"
    stack: Stack
    pump_w: Floats  # the pumps' power as a cubic in flow, from the constant up
    control: Control

    def __post_init__(self) -> None:
        check_shape("pump_w", self.pump_w, 4)
        if (self.pump_w < 0).any() or not self.pump_w.any():
            raise InputError("pump_w must be positive")
        if (len(self.inputs), len(self.outputs)) != (3, 2):
            raise InputError("a flow model takes SOC, current and flow to voltage and battery power")

    def pump_power_w(self, flow_l_s: ArrayLike) -> Floats:
        return np.polyval(self.pump_w[::-1], np.asarray(flow_l_s, dtype=float))

    def steady(self, rows: Floats) -> Floats:
        """Voltage and battery power, once settled, for rows of SOC, current and flow within their ranges."""
        soc, current_a, flow_l_s = (np.clip(x, s.low, s.high) for x, s in zip(rows.T, self.inputs, strict=True))
        lead = self.stack.settled_lead(current_a, flow_l_s) + self.stack.surface_lead(current_a, flow_l_s)
        voltage_v = self.stack.voltage_v(soc + lead, current_a)
        return np.column_stack([voltage_v, -voltage_v * current_a - self.pump_power_w(flow_l_s)])


MODEL = FlowModel


def predict(model: Model, rows: ArrayLike, *, graph: Callable[[Floats], Floats] | None = None) -> Floats:
    """The settled voltage and battery power, for rows of SOC, current and flow."""
    if not isinstance(model, FlowModel):
        raise InputError("in integers a flow model only controls; predict with float or onnx, or use FlowController")
    return (graph or model.steady)(as_rows(rows, model.inputs))


def _check(tables: Tables) -> None:
    if not tables["min_flow_q24"] <= tables["safe_flow_q24"]:
        raise InputError("the safe flow is below the least flow")
    if not all(1 <= shift <= 62 for shift in tables["scales"][1::2]):
        raise InputError("the stack is too small or too large for the core's units")


_FLOW = (1 << 14, 1 << 24)  # down to a thousandth of the most
LAYOUT = Layout(
    "ec_flow_model_t",
    "ec_flow.h",
    (
        Scalar("step_ms", "int32_t", "the control step, ms", (10, 600_000)),
        Scalar("standard_mv", "int32_t", "standard voltage, mV", (-(10**7), 10**7)),
        Scalar("linear_q10", "int32_t", "voltage per SOC, Nernst slopes, Q10", (-32768, 32768)),
        Scalar("charge_resistance_q20", "int32_t", "Nernst slopes at full current, Q20", (0, 64 << 20)),
        Scalar("discharge_resistance_q20", "int32_t", "Nernst slopes at full current, Q20", (0, 64 << 20)),
        Scalar("charge_rate_q44", "int32_t", "SOC per ms at full current, Q44", (1, 2**31 - 1)),
        Scalar("self_discharge_q24", "int32_t", "share of full current, Q24", (0, 1 << 24)),
        Scalar("depletion_q30", "int32_t", "SOC at full current and flow, Q30", (0, 1 << 29)),
        Scalar("transport_q30", "int32_t", "SOC at full current and flow, Q30", (0, 1 << 29)),
        Scalar("mixing_rate_q30", "int32_t", "stack volumes per ms at full flow, Q30", (1, 1 << 30)),
        Scalar("min_flow_q24", "int32_t", "share of full flow, Q24", _FLOW),
        Scalar("safe_flow_q24", "int32_t", "share of full flow, Q24", _FLOW),
        Scalar("rise_q34", "int32_t", "share of full flow per ms, Q34", (1, 2**31 - 1)),
        Scalar("fall_q34", "int32_t", "share of full flow per ms, Q34", (1, 2**31 - 1)),
        Scalar("adaptation_q30", "int32_t", "share per ms, Q30; 0 for none", (0, 1 << 30)),
        Table(
            "pump_q20", "int32_t", "cubic in flow, Nernst slopes times full current, Q20", lambda t: (4,), (0, 1 << 27)
        ),
        Table(
            "scales",
            "int32_t",
            "gain and shift: mV to Nernst slopes (Q20), uA and uL/s to shares of full (Q24), mW as pump_q20, "
            "and flow back to uL/s",
            lambda t: (5, 2),
            (1, 2**31 - 1),
        ),
    ),
    _check,
)
