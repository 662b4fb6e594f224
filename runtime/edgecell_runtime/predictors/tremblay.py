"""Tremblay's Li-ion voltage model, as Jusoh and Daud (2020) identify it. docs/tremblay.md gives the equations."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge import native
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Layout, Scalar
from edgecell_runtime.cell.fixed import elapsed_ms
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import to_integers
from edgecell_runtime.model import Model, Signal

FILTER_S = 30.0
CURRENT_REACH = 4.0  # the resistance is trusted up to this many times the largest logged current


def polarisation_a(capacity_ah: float | Floats, removed_ah: Floats, filtered_a: Floats) -> Floats:
    """What K multiplies. Positive current charges here, unlike in the paper."""
    depleted = capacity_ah / (capacity_ah - removed_ah)
    charging = capacity_ah / (removed_ah + 0.1 * capacity_ah)
    return np.where(filtered_a > 0, charging, depleted) * filtered_a - depleted * removed_ah


def filtered_current_a(elapsed_s: Floats, current_a: Floats, filter_s: float = FILTER_S) -> Floats:
    steps = zip((-np.expm1(-elapsed_s / filter_s)).tolist(), current_a.tolist(), strict=True)
    return np.array(list(itertools.accumulate(steps, lambda x, s: x + s[0] * (s[1] - x), initial=0.0))[1:])


@dataclass(frozen=True, eq=False, kw_only=True)
class TremblayModel(Model):
    """Its inputs are the charge removed, the current and the filtered current."""

    kind: ClassVar[str] = "tremblay"
    e0_v: float
    r_ohm: float
    k_v_ah: float  # volts per Ah, and ohms
    a_v: float
    b_per_ah: float
    capacity_ah: float
    filter_s: float = FILTER_S

    def __post_init__(self) -> None:
        if (len(self.inputs), len(self.outputs)) != (3, 1):
            raise InputError("a Tremblay model has three inputs and one output")
        if min(self.r_ohm, self.k_v_ah, self.a_v, self.b_per_ah) < 0 or min(self.capacity_ah, self.filter_s) <= 0:
            raise InputError("R, K, A and B must not be negative, and the capacity and filter_s must be positive")
        if not self.inputs[0].low == 0 < self.inputs[0].high < self.capacity_ah:
            raise InputError("the charge removed must run from 0 to less than the capacity")

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """What the inputs are clamped to."""
        amperes = CURRENT_REACH * max(abs(self.inputs[1].low), abs(self.inputs[1].high))
        return np.array([0, -amperes, -amperes]), np.array([self.inputs[0].high, amperes, amperes])

    def voltage_v(self, rows: Floats) -> Floats:
        """A column of voltages, for rows of the inputs."""
        removed_ah, current_a, filtered_a = np.clip(rows, *self.limits).T
        polarisation_v = self.k_v_ah * polarisation_a(self.capacity_ah, removed_ah, filtered_a)
        exponential_v = self.a_v * np.exp(-self.b_per_ah * removed_ah)
        return (self.e0_v + self.r_ohm * current_a + polarisation_v + exponential_v)[:, None]

    def as_pack(self, series: int, parallel: int) -> Self:
        """Resistance scales as series over parallel; the paper's Table 1 has that upside down."""
        if min(series, parallel) < 1:
            raise InputError("a pack has at least one cell in series and one in parallel")

        def scaled(signals: tuple[Signal, ...], factor: int) -> tuple[Signal, ...]:
            return tuple(replace(each, low=each.low * factor, high=each.high * factor) for each in signals)

        return replace(
            self,
            inputs=scaled(self.inputs, parallel),
            outputs=scaled(self.outputs, series),
            e0_v=self.e0_v * series,
            r_ohm=self.r_ohm * series / parallel,
            k_v_ah=self.k_v_ah * series / parallel,
            a_v=self.a_v * series,
            b_per_ah=self.b_per_ah / parallel,
            capacity_ah=self.capacity_ah * parallel,
        )


MODEL = TremblayModel


def predict(
    model: Model, log: Log, *, graph: Callable[[Floats], Floats] | None = None, initial_soc: float = 1.0
) -> Floats:
    """The voltage at each row, from the log's current alone."""
    if not 0 <= initial_soc <= 1:
        raise InputError(f"the initial SOC must lie between 0 and 1, not {initial_soc}")
    milliseconds = elapsed_ms(log.time_s)
    if isinstance(model, FixedModel):
        voltage_uv = np.empty(len(log), np.int32)
        arguments = (to_integers(log.current_a, 1e6), to_integers(milliseconds, 1), voltage_uv)
        native.call(
            "ec_host_tremblay",
            native.struct_of("tremblay", model.tables),
            round(initial_soc * 1e6),
            len(log),
            *arguments,
        )
        return voltage_uv / 1e6
    if not isinstance(model, TremblayModel):
        raise InputError(f"a model of kind {model.kind!r} is not from `fit tremblay`")
    low, high = model.limits
    current_a, capacity_ah = np.clip(log.current_a, low[1], high[1]), model.capacity_ah
    removed_ah = itertools.accumulate(
        (current_a * milliseconds / 3.6e6).tolist(),
        lambda removed, step: min(max(removed - step, 0.0), capacity_ah),
        initial=(1 - initial_soc) * capacity_ah,
    )
    filtered_a = filtered_current_a(milliseconds / 1000, current_a, model.filter_s)
    return (graph or model.voltage_v)(np.column_stack([list(removed_ah)[1:], current_a, filtered_a]))[:, 0]


_POSITIVE = (0, 2**31 - 1)
LAYOUT = Layout(
    "ec_tremblay_model_t",
    "ec_tremblay.h",
    (
        Scalar("current_shift", "uint8_t", "for current_scale", (1, 62)),
        Scalar("current_scale", "int32_t", "C-rate in Q20 = uA * current_scale >> current_shift", _POSITIVE),
        Scalar("most_c_rate_q20", "int32_t", "the current is clamped to this, Q20", (0, 256 << 20)),
        Scalar("most_removed_q30", "int32_t", "and the share of the capacity removed, Q30", (0, (1 << 30) - (1 << 20))),
        Scalar("e0_uv", "int32_t", "E0, uV"),
        Scalar("r_uv", "int32_t", "R times the capacity, uV per C-rate", _POSITIVE),
        Scalar("k_q8", "int32_t", "K times the capacity, uV, Q8", _POSITIVE),
        Scalar("a_uv", "int32_t", "A, uV", _POSITIVE),
        Scalar("b_q20", "int32_t", "B times the capacity, Q20", _POSITIVE),
        Scalar("filter_rate_q36", "int32_t", "per ms, Q36", _POSITIVE),
    ),
)
