"""The gauge's part of `estimate`: its options, its columns and its summary."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import edgecell
from edgecell.commands.options import option_group, panel
from edgecell_runtime.errors import InputError

if TYPE_CHECKING:
    from edgecell_runtime.arrays import Floats
    from edgecell_runtime.cell.gauge.settings import GaugeSettings
    from edgecell_runtime.log import Log
    from edgecell_runtime.model import Model

_option = panel("The gauge")
_DECIMALS = {
    "remaining_ah": 6,
    "remaining_wh": 6,
    "time_to_empty_s": 0,
    "time_to_full_s": 0,
    "discharge_limit_a": 6,
    "charge_limit_a": 6,
}


def _settings(
    gauge: Annotated[bool, _option("Add what remains, the times, and current limits.", "--gauge")] = False,
    min_voltage_v: Annotated[float | None, _option("One cell's cut-off; by default the model's lowest.")] = None,
    max_voltage_v: Annotated[
        float | None, _option("One cell's charge voltage; by default the model's highest.")
    ] = None,
    max_discharge_a: Annotated[float | None, _option("A ceiling on the discharge limit; 2C by default.")] = None,
    max_charge_a: Annotated[float | None, _option("A ceiling on the charge limit; 1C by default.")] = None,
    min_temperature_c: Annotated[float | None, _option("No current is allowed below it.")] = None,
    max_temperature_c: Annotated[float | None, _option("No current is allowed above it.")] = None,
    min_charge_temperature_c: Annotated[float | None, _option("No charge is allowed below it; 0 by default.")] = None,
    max_charge_temperature_c: Annotated[float | None, _option("No charge is allowed above it.")] = None,
    horizon_s: Annotated[float | None, _option("For how long a limit holds; 10 by default.")] = None,
    average_s: Annotated[float | None, _option("The times use the mean current over this; 600 by default.")] = None,
    min_soc: Annotated[float | None, _option("The SOC that counts as empty: 0 in the column soc_usable.")] = None,
    max_soc: Annotated[float | None, _option("The SOC that counts as full: 1 in the column soc_usable.")] = None,
) -> "GaugeSettings | None":
    given = {name: value for name, value in locals().items() if name != "gauge" and value is not None}
    if given and not gauge:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} sets the gauge; add --gauge")
    try:
        return edgecell.GaugeSettings(**given) if gauge else None
    except InputError as error:
        raise InputError(re.sub(r"\w+_\w+", lambda key: f"--{key[0].replace('_', '-')}", str(error))) from error


takes_gauge = option_group("gauge", _settings)


def columns(gauged: "Floats", settings: "GaugeSettings") -> dict[str, "Floats"]:
    gauge, windowed = edgecell.Gauge(*gauged.T), (settings.min_soc, settings.max_soc) != (0, 1)
    decimals = _DECIMALS | ({"soc_usable": 6} if windowed else {})
    return {name: getattr(gauge, name).round(places) for name, places in decimals.items()}


def result(last: "Floats") -> dict[str, float | None]:
    return {name: None if math.isnan(value) else value for name, value in vars(edgecell.Gauge(*last.tolist())).items()}


def lines(last: "Floats") -> Iterator[str]:
    gauge = edgecell.Gauge(*last.tolist())
    times = (("empty", gauge.time_to_empty_s), ("full", gauge.time_to_full_s))
    time = "".join(f", {seconds / 60:.0f} min to {end}" for end, seconds in times if not math.isnan(seconds))
    yield (
        f"{gauge.remaining_ah:.4g} Ah and {gauge.remaining_wh:.5g} Wh remain{time}; "
        f"the limits are {gauge.discharge_limit_a:.4g} A out and {gauge.charge_limit_a:.4g} A in"
    )
    yield (
        f"In all, {gauge.charged_ah:.5g} Ah ({gauge.charged_kwh:.4g} kWh) went in and {gauge.discharged_ah:.5g} Ah "
        f"({gauge.discharged_kwh:.4g} kWh) out: {gauge.cycles:.2f} equivalent cycles"
    )


def notes(settings: "GaugeSettings", model: "Model", log: "Log") -> Iterator[str]:
    from edgecell_runtime.cell.gauge.settings import voltage_limits

    if None in (settings.min_voltage_v, settings.max_voltage_v):
        yield (
            "the gauge works between {:g} and {:g} V a cell; give your own cut-off and charge voltage with "
            "--min-voltage-v and --max-voltage-v".format(*voltage_limits(settings, model))
        )
    if None in (settings.max_discharge_a, settings.max_charge_a):
        yield "without --max-discharge-a and --max-charge-a, the limits are at most 2C out and 1C in"
    if log.temperature_c is None:
        yield "the log has no temperature, so the limits do not know of frost or heat; see --temperature-c"
