"""`ec_sensorless_model_t`, as core/cell/ec_sensorless.h declares it, and its values from those of `ec_cell_t`."""

import math

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.layout import Layout, Scalar, Table, Tables
from edgecell_runtime.cell.sensorless.constants import FITTED, MOST_C_RATE, ROUGH, Doubts

# The columns of the circuit. Those before the hysteresis are resistances.
LOADS, HYSTERESIS, DOUBT, COLUMNS = slice(5), 5, 6, 7
SUFFIX = "sensorless"  # an exported header names the struct NAME_sensorless
_MOST_ROOT, _MOST_SHIFT = 255, 8
_LONGEST_BRANCH_MS = 2**29  # the core adds an interval to it

LAYOUT = Layout(
    "ec_sensorless_model_t",
    "ec_sensorless.h",
    (
        Scalar("knot_count", "uint8_t", "SOC knots"),
        Scalar("temperature_count", "uint8_t", "temperature rows"),
        Scalar("voltage_shift", "uint8_t", "a voltage unit is 2^-voltage_shift mV"),
        Scalar("ocv_shift", "uint8_t", "a rise of the OCV is its byte squared, over 2^(ocv_shift - 8)"),
        Scalar("circuit_shift", "uint8_t", "a value of the circuit is its byte squared, over 2^circuit_shift"),
        Scalar("temperature_low_cdeg", "int16_t", "first row, 0.01 degC"),
        Scalar("temperature_high_cdeg", "int16_t", "last row, 0.01 degC"),
        Scalar("temperature_slope", "int32_t", "rows per 0.01 degC, Q23"),
        Scalar("voltage_middle_mv", "int32_t", "zero of the voltage units, mV"),
        Scalar("voltage_span_mv", "int32_t", "plausible distance from the middle, mV"),
        Scalar("lowest_ocv_q6", "int32_t", "voltage units, Q6"),
        Scalar("knee_q24", "int32_t", "knee of the series branch, C-rate, Q24; negative if the cell gasses"),
        Scalar("hysteresis_rate_q8", "int32_t", "hysteresis per SOC, Q8"),
        Scalar("medium_ms", "int32_t", "time constant of the medium branch, ms"),
        Scalar("slow_ms", "int32_t", "time constant of the slow branch, ms"),
        Scalar("boot_most_q6", "int32_t", "most that a load lowers the first voltage, voltage units, Q6"),
        Scalar("boot_c_rate_q12", "int16_t", "discharge that may flow at the first sample, C-rate, Q12"),
        Scalar("boot_charge_q12", "int16_t", "how far a charge may raise that voltage, as a share of the load's, Q12"),
        Scalar("load_doubt_q12", "int16_t", "doubt as a share of overpotential, Q12"),
        Scalar("outside_doubt_q20", "int16_t", "more of it per 0.01 degC outside the rows, Q20"),
        Scalar("rough_doubt_q12", "int16_t", "doubt as a share of how far sparse samples stray, Q12"),
        Scalar("pace_q12", "int16_t", "pace of the band's edges over the circuit's, Q12"),
        Table("soc_knots", "int16_t", "SOC, Q14", lambda t: (t["knot_count"],)),
        Table(
            "ocv_rises",
            "uint8_t",
            "by temperature and knot, as roots: how far the open-circuit voltage rises, at first from its lowest, in "
            "voltage units",
            lambda t: (t["temperature_count"], t["knot_count"]),
        ),
        Table(
            "circuit",
            "uint8_t",
            "by temperature and every other knot, as roots: series with fast, series low, medium, medium low and slow "
            "resistance in voltage units per C-rate; hysteresis and doubt in voltage units",
            lambda t: (t["temperature_count"] * (t["knot_count"] // 2 + 1), COLUMNS),
        ),
    ),
)
_AS_IN_THE_CELL = (
    "knot_count", "temperature_count", "voltage_shift", "temperature_low_cdeg", "temperature_high_cdeg",
    "temperature_slope", "voltage_middle_mv", "voltage_span_mv", "hysteresis_rate_q8", "soc_knots",
)  # fmt: skip


def doubts_of(*, has_trust: bool) -> Doubts:
    return ROUGH if has_trust else FITTED


def merged_columns(cell_columns: Floats, span: float, doubts: Doubts) -> Floats:
    """From a cell's eight columns, on the last axis. The fast branch all but settles within a window."""
    series, series_low, fast, medium, medium_low, slow, hysteresis, error = np.moveaxis(cell_columns, -1, 0)
    doubt = doubts.fit * error + doubts.span * span + doubts.hysteresis * hysteresis
    return np.stack([series + fast, series_low, medium, medium_low, slow, hysteresis, doubt], axis=-1)


def sensorless_tables(cell: Tables, doubts: Doubts | None = None) -> Tables:
    """Any tables that `FixedModel` accepts give values that the core can take."""
    doubts = doubts or doubts_of(has_trust=cell["reach_q14"] < 0)
    span = cell["voltage_span_mv"] << cell["voltage_shift"]
    columns = merged_columns(np.reshape(cell["circuit"], (-1, 8)).astype(float), span, doubts)
    ocv = np.reshape(cell["ocv"], (cell["temperature_count"], -1)) - float(min(cell["ocv"]))
    shift, ocv_shift = _finest_shift(columns), _finest_shift(np.diff(ocv, prepend=0))
    medium_ms, slow_ms = (
        min(round(2**35 / math.log(2) / rate), _LONGEST_BRANCH_MS) for rate in cell["branch_rates"][1:]
    )
    most_knee_q20 = round(MOST_C_RATE * 2**20)
    return {
        **{name: cell[name] for name in _AS_IN_THE_CELL},
        "ocv_shift": ocv_shift + 8,
        "circuit_shift": shift,
        "lowest_ocv_q6": min(cell["ocv"]) * 2**6,
        "knee_q24": 16 * min(max(cell["knee_q20"], -most_knee_q20), most_knee_q20),
        "medium_ms": medium_ms,
        "slow_ms": slow_ms,
        "boot_most_q6": round(doubts.boot_span * span * 2**6),
        "boot_c_rate_q12": round(doubts.boot_c_rate * 2**12),
        "boot_charge_q12": round(doubts.boot_charge * 2**12),
        "load_doubt_q12": round(doubts.load * 2**12),
        "outside_doubt_q20": round(doubts.outside / 100 * 2**20),
        "rough_doubt_q12": round(doubts.rough * 2**12),
        "pace_q12": round(doubts.pace * 2**12),
        "ocv_rises": _rises(ocv * 2**ocv_shift).astype(int).ravel().tolist(),
        "circuit": _roots(columns * 2**shift).astype(int).ravel().tolist(),
    }


def _finest_shift(values: Floats) -> int:
    return max(each for each in range(_MOST_SHIFT + 1) if each == 0 or values.max() * 2**each <= _MOST_ROOT**2)


def _roots(values: Floats) -> Floats:
    return np.rint(np.sqrt(values.clip(0, _MOST_ROOT**2)))


def _rises(rows: Floats) -> Floats:
    """Each makes up for the rounding of those before it."""
    roots = np.zeros(rows.shape)
    for knot in range(rows.shape[1]):
        roots[:, knot] = _roots(rows[:, knot] - np.sum(roots**2, axis=1))
    return roots
