"""What the gauge shows."""

from dataclasses import dataclass, fields
from typing import Generic, TypeVar

from edgecell_runtime.arrays import Floats

_Value = TypeVar("_Value", float, Floats)


@dataclass(frozen=True, eq=False)
class Gauge(Generic[_Value]):
    """For the whole pack: a number each from an `Estimator`, and an array each for a log."""

    remaining_ah: _Value  # until the cut-off or the usable window's end, under the load that has been seen
    remaining_wh: _Value
    time_to_empty_s: _Value  # a time is NaN where it does not apply
    time_to_full_s: _Value
    discharge_limit_a: _Value  # both are positive
    charge_limit_a: _Value
    soc_usable: _Value  # the pack's display SOC, within the usable window
    charged_ah: _Value
    discharged_ah: _Value
    cycles: _Value  # discharges of the model's capacity
    charged_kwh: _Value
    discharged_kwh: _Value


GAUGE_FIELDS = tuple(field.name for field in fields(Gauge))
