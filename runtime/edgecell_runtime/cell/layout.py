"""`ec_cell_t`, as core/cell/ec_soc.h declares it."""

import itertools

from edgecell_runtime.bridge.layout import Layout, Nested, Scalar, Table, Tables
from edgecell_runtime.cell.tuned import MOST_TRUST
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import MAP_KINDS

KNOT_ONE = 1 << 14
_VARIANCES = 8
_BELOW_ONE_Q30 = (0, (1 << 30) - 1)


def knot_slopes(knots: list[int]) -> list[int]:
    """2^24 over the width of each interval, then of each pair of intervals."""
    pairs = [*itertools.pairwise(knots), *itertools.pairwise(knots[::2])]
    return [(1 << 24) // (high - low) for low, high in pairs]


def _check(tables: Tables) -> None:
    knots = tables["soc_knots"]
    rising = all(high > low for low, high in itertools.pairwise(knots))
    if len(knots) % 2 == 0 or (knots[0], knots[-1]) != (0, KNOT_ONE) or not rising:
        raise InputError("soc_knots must be an odd number of distinct values that rise from 0 to 1")
    if tables["knot_slopes"] != knot_slopes(knots):
        raise InputError("knot_slopes do not match soc_knots")
    if trust := tables["variances"][_VARIANCES:]:
        if len(trust) != len(MOST_TRUST):
            raise InputError(f"its trust has {len(trust)} entries, and this edgecell's {len(MOST_TRUST)}")
        if beyond := [name for name, each in zip(MOST_TRUST, trust, strict=True) if each > MOST_TRUST[name] * 2**10]:
            raise InputError(f"trust's {beyond[0]} is too large")
    rows_q23 = (tables["temperature_high_cdeg"] - tables["temperature_low_cdeg"]) * tables["temperature_slope"]
    if (rows_q23 >> 23) + 1 != tables["temperature_count"]:
        raise InputError("temperature_slope does not match the temperatures")
    if any(high < low for i, (low, high) in enumerate(itertools.pairwise(tables["ocv"]), 1) if i % len(knots)):
        raise InputError("ocv must not fall as SOC rises")
    if tables["knee_q20"] == 0:
        raise InputError("knee_q20 must not be 0")
    if tables["voltage_span_mv"] << tables["voltage_shift"] > 32767:
        raise InputError("the plausible voltages do not fit 16 bits")
    if (tables["soc_map"]["inputs"], tables["soc_map"]["outputs"]) != (2, 1):
        raise InputError("soc_map must take two inputs to one output")


LAYOUT = Layout(
    "ec_cell_t",
    "ec_soc.h",
    (
        Scalar("knot_count", "uint8_t", "SOC knots", (3, 65)),
        Scalar("temperature_count", "uint8_t", "temperature rows", (1, 16)),
        Scalar("voltage_shift", "uint8_t", "a voltage unit is 2^-voltage_shift mV", (0, 6)),
        Scalar("current_shift", "uint8_t", "for current_scale", (1, 62)),
        Scalar("current_scale", "int32_t", "C-rate in Q20 = uA * current_scale >> current_shift", (1, 2**31 - 1)),
        Scalar("voltage_middle_mv", "int32_t", "zero of the voltage units, mV", (-(10**6), 10**6)),
        Scalar("voltage_span_mv", "int32_t", "plausible distance from the middle, mV", (1, 32767)),
        Scalar("temperature_low_cdeg", "int16_t", "first row, 0.01 degC", (-6000, 15000)),
        Scalar("temperature_high_cdeg", "int16_t", "last row, 0.01 degC", (-6000, 15000)),
        Scalar("temperature_slope", "int32_t", "rows per 0.01 degC, Q23", (0, 1 << 16)),
        Scalar(
            "knee_q20",
            "int32_t",
            "knee of the series branch, C-rate, Q20; negative if the cell gasses",
            (-50 << 20, 50 << 20),
        ),
        Scalar("hysteresis_rate_q8", "int32_t", "hysteresis per SOC, Q8", (1, 1 << 18)),
        Scalar("error_rate_q30", "int32_t", "independent readings per ms, Q30", (1, 1 << 20)),
        Scalar("error_charge_q8", "int32_t", "independent readings per SOC, Q8", (0, 1 << 18)),
        Scalar("load_error_q15", "int16_t", "error as a share of overpotential, Q15", (0, 32767)),
        Scalar("load_error_slope", "int16_t", "more of it per 0.01 degC outside the rows, Q19", (0, 32767)),
        Scalar("sigma_scale_q10", "int16_t", "reported over computed sigma, Q10", (1, 16383)),
        Scalar("reach_q14", "int16_t", "if negative, so many entries of trust follow the variances"),
        Table("soc_knots", "int16_t", "SOC, Q14", lambda t: (t["knot_count"],)),
        Table(
            "knot_slopes",
            "int32_t",
            "2^24 over each interval's width, then each pair's",
            lambda t: (3 * (t["knot_count"] // 2),),
        ),
        Table(
            "ocv",
            "int16_t",
            "open-circuit voltage by temperature and knot, voltage units",
            lambda t: (t["temperature_count"], t["knot_count"]),
        ),
        Table(
            "circuit",
            "int16_t",
            "by temperature and every other knot: series, series low, fast, medium, medium low and slow "
            "resistance in voltage units per C-rate; hysteresis and model error in voltage units",
            lambda t: (t["temperature_count"] * (t["knot_count"] // 2 + 1), 8),
            (0, 32767),
        ),
        Table(
            "branch_rates",
            "int32_t",
            "halvings per ms of each RC branch, Q35",
            lambda t: (3,),
            (1, 2**31 - 1),
        ),
        Table(
            "variances",
            "int32_t",
            "at the start, then as drift: SOC (Q32), offset (Q40), gain (Q36), resistance (Q34); then any trust (Q10)",
            lambda t: (2, 4) if t["reach_q14"] >= 0 else (_VARIANCES - t["reach_q14"],),
            _BELOW_ONE_Q30,
        ),
        Nested("soc_map", "rested uV and 0.01 degC to SOC in ppm", MAP_KINDS, optional=True),
    ),
    _check,
)
