"""What a user tells the gauge."""

from dataclasses import dataclass, replace

from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sample import TEMPERATURES_C
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.settings import check_ranges
from edgecell_runtime.model import Model


@dataclass(frozen=True, kw_only=True)
class GaugeSettings:
    min_voltage_v: float | None = None  # of one cell; by default the model's
    max_voltage_v: float | None = None
    max_discharge_a: float | None = None  # ceilings on the limits; by default 2C and 1C
    max_charge_a: float | None = None
    min_temperature_c: float = TEMPERATURES_C[0]  # outside these no current is allowed,
    max_temperature_c: float = TEMPERATURES_C[1]
    min_charge_temperature_c: float = 0.0  # and outside these no charge, until 2 °C within them
    max_charge_temperature_c: float = TEMPERATURES_C[1]
    horizon_s: float = 10.0  # for how long a limit holds
    average_s: float = 600.0  # the times rest on the mean current over this long, or longer if the load pauses
    min_soc: float = 0.0  # the usable window, which is displayed as 0 to 1, and ends what remains and the times
    max_soc: float = 1.0

    def __post_init__(self) -> None:
        check_ranges("", self, max_discharge_a=(0, 1e6), max_charge_a=(0, 1e6), min_soc=(0, 1), max_soc=(0, 1))
        check_ranges("", self, horizon_s=(0.1, 120), average_s=(10, 604_800))
        for name in ("temperature_c", "charge_temperature_c"):
            check_ranges("", self, **{f"{end}_{name}": TEMPERATURES_C for end in ("min", "max")})
        for name in ("voltage_v", "temperature_c", "charge_temperature_c", "soc"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if None not in (low, high) and not low < high:
                raise InputError(f"min_{name} ({low:g}) must lie below max_{name} ({high:g})")


def voltage_limits(settings: GaugeSettings, model: Model) -> tuple[float, float]:
    """The settings' own, or else the ends of the voltages that the model was fitted to."""
    if isinstance(model, FixedModel):
        middle_mv, span_mv = model.tables["voltage_middle_mv"], model.tables["voltage_span_mv"]
    else:
        assert isinstance(model, CellModel)
        middle_mv, span_mv = model.plausible_mv
    low_v, high_v = (middle_mv - span_mv // 2) / 1000, (middle_mv + span_mv // 2) / 1000
    for name in ("min_voltage_v", "max_voltage_v"):
        if (volts := getattr(settings, name)) is not None and not abs(1000 * volts - middle_mv) <= span_mv:
            raise InputError(
                f"{name} is {volts:g}, far from the model's {low_v:g} to {high_v:g} V; give the limit of one cell, in V"
            )
    low_v = low_v if settings.min_voltage_v is None else settings.min_voltage_v
    high_v = high_v if settings.max_voltage_v is None else settings.max_voltage_v
    replace(settings, min_voltage_v=low_v, max_voltage_v=high_v)  # refuses limits that cross
    return low_v, high_v
