"""Learned maps work on signals scaled to -1..1. core/maps/ec_scale.h is the same in integers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge.layout import Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Signal

INT32_MAX = 2**31 - 1
ONE_Q20 = 1 << 20

INPUT_SCALING = Table(
    "input_scaling",
    "int32_t",
    "gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20",
    lambda tables: (tables["inputs"], 5),
)
OUTPUT_SCALING = Table(
    "output_scaling",
    "int32_t",
    "gain, shift, offset: output = result in Q20 * gain / 2^shift + offset",
    lambda tables: (tables["outputs"], 3),
)


def bounds(signals: Sequence[Signal]) -> tuple[Floats, Floats]:
    return np.array([s.low for s in signals], float), np.array([s.high for s in signals], float)


def centre_and_radius(signals: Sequence[Signal]) -> tuple[Floats, Floats]:
    """The middle and half the width of each range. A width that is only rounding error counts as none."""
    low, high = bounds(signals)
    centre, radius = low / 2 + high / 2, high / 2 - low / 2
    return centre, np.where(radius > 1e-9 * np.abs(centre), radius, 0.0)


def gains(signals: Sequence[Signal]) -> Floats:
    """What scales each range to a width of 2, or 0 where the range is a single value."""
    radius = centre_and_radius(signals)[1]
    return np.divide(1.0, radius, out=np.zeros_like(radius), where=radius > 0)


def as_rows(values: ArrayLike, signals: Sequence[Signal]) -> Floats:
    """`values` as floats, checked to have a column for each signal."""
    rows = np.asarray(values, dtype=np.float64)
    if rows.ndim != 2 or rows.shape[1] != len(signals):
        names = ", ".join(repr(signal.name) for signal in signals)
        raise InputError(f"the values have shape {rows.shape}; give rows with a column for each of {names}")
    return rows


def normalise(values: Floats, signals: Sequence[Signal]) -> Floats:
    """Clamp each column to its range, and scale that to -1..1."""
    return (np.clip(values, *bounds(signals)) - centre_and_radius(signals)[0]) * gains(signals)


def denormalise(values: Floats, signals: Sequence[Signal]) -> Floats:
    centre, radius = centre_and_radius(signals)
    return centre + radius * values


def to_integers(values: ArrayLike, scales: ArrayLike) -> Ints:
    """Values as the core takes them: rounded, and saturated rather than wrapped. NaN becomes the largest."""
    with np.errstate(over="ignore"):
        scaled = np.rint(np.multiply(values, scales))
    if not (np.abs(scaled) <= INT32_MAX).all():  # fmin and fmax are slow
        scaled = np.fmax(np.fmin(scaled, INT32_MAX), -INT32_MAX)
    return scaled.astype(np.int32, order="C")


def check_scaling(tables: Tables, result_limits_q20: Sequence[int]) -> None:
    """Prove that scaling cannot overflow, for any input and for results up to these sizes."""
    for index, (*line, low, high) in enumerate(_table_rows(tables, INPUT_SCALING)):
        if not (0 <= high - low <= INT32_MAX and _fits(high - low, *line)):
            raise InputError(f"the scaling of input {index + 1} does not fit 32 bits")
    for index, line in enumerate(_table_rows(tables, OUTPUT_SCALING)):
        if not _fits(result_limits_q20[index], *line):
            raise InputError(f"output {index + 1} could overflow 32 bits; give it a smaller scale")


def _table_rows(tables: Tables, table: Table) -> list[list[int]]:
    return np.reshape(tables[table.name], table.shape(tables)).tolist()


def _fits(largest: int, gain: int, shift: int, offset: int) -> bool:
    return 1 <= shift <= 62 and (largest * abs(gain) >> shift) + 1 + abs(offset) <= INT32_MAX


def gain_and_shift(factor: float) -> tuple[int, int]:
    """(gain, shift) for `ec_mul`, with 30 significant bits."""
    shift = min(max(30 - math.frexp(factor)[1], 1), 62)
    return round(math.ldexp(factor, shift)), shift
