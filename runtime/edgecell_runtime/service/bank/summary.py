"""A bank's figures, from its packs' reports."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

from edgecell_runtime.cell.diagnosis.results import Kind

_TOTALS = ("charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh")


class Part(NamedTuple):
    name: str
    capacity_ah: float  # its model's
    report: dict[str, Any]

    @property
    def usable_ah(self) -> float:
        return self.capacity_ah * self.report["health"]

    def conducts(self, way: str) -> bool:
        return self.report.get(f"{way}_switch") is not False

    @property
    def why_left_out(self) -> str | None:
        if self.report["voltage_v"] is None and self.report["current_a"] is None:
            return "offline"
        if not (self.conducts("charge") or self.conducts("discharge")):
            return "switched off"
        return "no reading" if self.report["soc"] is None else None


def summary_of(parts: Sequence[Part], shunt_a: float | None) -> dict[str, Any]:
    """The totals are of all packs, and the rest of those that are in use."""
    used = [each for each in parts if not each.why_left_out]
    giving = [each for each in used if each.conducts("discharge")]
    voltage_v, usable_ah = _mean(used, "voltage_v"), sum(each.usable_ah for each in used)
    current_a = _sum(used, "current_a") if shunt_a is None else shunt_a
    figures = {
        "voltage_v": voltage_v,
        "current_a": current_a,
        "power_w": None if voltage_v is None or current_a is None else voltage_v * current_a,
        # The packs' errors are taken to go together, as they share a model and a use.
        **{key: _mean(used, key) for key in ("soc", "soc_sigma", "soc_usable")},
        "health": usable_ah / sum(each.capacity_ah for each in used) if used else None,
        "capacity_ah": usable_ah if used else None,
        **{key: _sum(giving, key) or 0.0 if used else None for key in ("remaining_ah", "remaining_wh")},
        **_times(used),
        **{f"{way}_limit_a": _limit_a(used, way) for way in ("discharge", "charge")},
        **{key: sum(each.report[key] for each in parts) for key in _TOTALS},
    }
    figures["cycles"] = sum(each.report["discharged_ah"] for each in parts) / sum(each.capacity_ah for each in parts)
    return {key: value and round(value, 6) for key, value in figures.items()} | {
        "packs": [each.name for each in used],
        "left_out_packs": {each.name: why for each in parts if (why := each.why_left_out)},
        "findings": _findings(parts),
    }


def _findings(parts: Sequence[Part]) -> list[dict[str, Any]] | None:
    """Of all packs, the most urgent first. None until one has been diagnosed."""
    if all(each.report.get("findings") is None for each in parts):
        return None
    found = [{"pack": part.name} | each for part in parts for each in part.report.get("findings") or ()]
    return sorted(found, key=lambda each: get_args(Kind).index(each["kind"]))


def _sum(parts: Sequence[Part], key: str) -> float | None:
    values = [each.report[key] for each in parts]
    return sum(values) if values and None not in values else None


def _mean(parts: Sequence[Part], key: str) -> float | None:
    """By usable capacity."""
    known = [each for each in parts if each.report[key] is not None]
    weight_ah = sum(each.usable_ah for each in known)
    return sum(each.report[key] * each.usable_ah for each in known) / weight_ah if weight_ah else None


def _limit_a(parts: Sequence[Part], way: str) -> float:
    """The current at which the first pack reaches its own limit.

    Nobody chooses how it divides. A pack is taken to carry its share by capacity, or its present share if that is more.
    """
    carrying, sign = [each for each in parts if each.conducts(way)], 1 if way == "charge" else -1
    whole_ah = sum(each.usable_ah for each in carrying)
    flowing_a = [max(sign * (each.report["current_a"] or 0), 0) for each in carrying]
    tells = sum(flowing_a) > 0.1 * whole_ah  # a light current divides by the SOCs, and not by the resistances
    shares = [
        max(each.usable_ah / whole_ah if whole_ah else 1, each_a / sum(flowing_a) if tells else 0)
        for each, each_a in zip(carrying, flowing_a, strict=True)
    ]
    limits_a = [each.report[f"{way}_limit_a"] / share for each, share in zip(carrying, shares, strict=True) if share]
    return min(limits_a, default=0.0)


def _times(parts: Sequence[Part]) -> dict[str, float | None]:
    """A pack's time implies its mean current. The bank's charge lasts for the sum of those."""
    to_go_ah = {
        "empty": [each.report["remaining_ah"] * each.conducts("discharge") for each in parts],
        "full": [(1 - each.report["soc_usable"]) * each.usable_ah * each.conducts("charge") for each in parts],
    }
    rates = {
        end: sum(ah / s for ah, each in zip(values, parts, strict=True) if (s := each.report[f"time_to_{end}_s"]))
        for end, values in to_go_ah.items()
    }
    times: dict[str, float | None] = {}
    for end, other in (("empty", "full"), ("full", "empty")):
        there = bool(parts) and all(each.report[f"time_to_{end}_s"] == 0 for each in parts)
        net = rates[end] - rates[other]
        times[f"time_to_{end}_s"] = sum(to_go_ah[end]) / net if net > 0 else 0.0 if there else None
    return times
