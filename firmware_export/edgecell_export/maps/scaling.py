"""The input and output scaling that all learned maps share, as integer tables."""

import math
from collections.abc import Sequence

from edgecell_export.family import Scales, span
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.scaling import INT32_MAX, ONE_Q20, centre_and_radius, gain_and_shift
from edgecell_runtime.model import Signal


def choose_scales(signals: Sequence[Signal], given: Scales) -> tuple[float, ...]:
    """The given scales, checked; or the powers of ten that cut each range into 10^5 to 10^6 steps."""
    if given is None:
        return tuple(_decimal_scale(signal) for signal in signals)
    if len(given) != len(signals) or not all(0 < scale < math.inf for scale in given):
        raise InputError(f"give one positive scale for each of {', '.join(repr(s.name) for s in signals)}")
    for signal, scale in zip(signals, given, strict=True):
        if max(-signal.low, signal.high, signal.high - signal.low) * scale > INT32_MAX - 2:
            raise InputError(
                f"{signal.name!r} runs from {signal.low:g} to {signal.high:g}, which at a scale of "
                f"{scale:g} does not fit 32 bits; give it a smaller scale"
            )
    return tuple(float(scale) for scale in given)


def input_scaling(signals: Sequence[Signal], scales: Sequence[float]) -> list[int]:
    """The rows of a map's `input_scaling`."""
    table = []
    for signal, scale, centre, radius in zip(signals, scales, *centre_and_radius(signals), strict=True):
        low, high = math.floor(signal.low * scale), math.ceil(signal.high * scale)
        gain = ONE_Q20 / (radius * scale) if radius else 0.0
        if gain > 2**29:
            raise InputError(
                f"the whole range of {signal.name!r} is a small part of one step at a scale of {scale:g}; "
                "give it a larger scale, or leave it out"
            )
        table += [*gain_and_shift(gain), round((low - centre * scale) * gain), low, high]
    return table


def output_scaling(signals: Sequence[Signal], scales: Sequence[float]) -> list[int]:
    """The rows of a map's `output_scaling`."""
    table = []
    for scale, centre, radius in zip(scales, *centre_and_radius(signals), strict=True):
        table += [*gain_and_shift(radius * scale / ONE_Q20), round(centre * scale)]
    return table


def _decimal_scale(signal: Signal) -> float:
    size, width = max(-signal.low, signal.high), span(signal)
    # The second bound leaves half of an int32 for an output that strays from its range.
    exponent = math.floor(min(6 - math.log10(width), 9 - math.log10(size or width)) + 1e-9)
    return float(f"1e{min(exponent, 300)}")
