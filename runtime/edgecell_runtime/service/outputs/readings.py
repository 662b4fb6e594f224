"""The part of a report that is read, and not estimated."""

import math
from typing import Any

from edgecell_runtime.devices.bms.base import BmsReading
from edgecell_runtime.service.inputs.sample import Sample


def rounded(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None


def readings_of(sample: Sample) -> dict[str, Any]:
    voltage_v = float(sample.voltage_v.sum())
    readings = {"voltage_v": voltage_v, "current_a": sample.current_a, "power_w": voltage_v * sample.current_a}
    if sample.temperature_c is not None:
        readings["temperature_c"] = float(sample.temperature_c.mean())
    if math.isfinite(sample.bms_soc):
        readings["bms_soc"] = sample.bms_soc
    found: dict[str, Any] = {name: rounded(value) for name, value in readings.items()}
    if sample.probes_c is not None and len(sample.probes_c) > 1:
        found["probes_c"] = [rounded(each) for each in sample.probes_c.tolist()]
    return found


def with_bms(report: dict[str, Any], bms: BmsReading | None) -> dict[str, Any]:
    """With what the BMS says of itself. Its own limits are ceilings, and an open switch lets nothing pass."""
    if bms is None:
        return report
    said: dict[str, Any] = {"alarms": list(bms.alarms), "warnings": list(bms.warnings)}
    said |= {name: value for name in ("balancing", "mosfet_c") if (value := getattr(bms, name)) is not None}
    flags = [*report.get("flags", ()), *bms.alarms]
    ceilings_a = (bms.max_charge_a, bms.max_discharge_a)
    for way, is_on, ceiling_a in zip(("charge", "discharge"), bms.switches or (None, None), ceilings_a, strict=True):
        if is_on is not None:
            said[f"{way}_switch"] = is_on
        if is_on is False:
            ceiling_a = 0.0
            flags.append(f"the BMS's {way} switch is off")
        if ceiling_a is not None and (limit_a := report.get(f"{way}_limit_a")) is not None:
            said[f"{way}_limit_a"] = min(limit_a, ceiling_a)
    return report | said | {"flags": flags}
