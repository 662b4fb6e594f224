"""Decide what is a finding, and put it in words."""

from collections.abc import Iterator

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.diagnosis.measuring import Figure, Measured
from edgecell_runtime.cell.diagnosis.results import MONTH_S, Finding, Kind

# A finding needs a figure beyond the first of its pair, and beyond the second by two sigmas. Sound cells of one batch
# differ by about 2% in capacity and 8% in resistance. Each is a share, in a month for a leak.
_LIMITS: dict[Kind, tuple[float, float]] = {
    "leak": (0.012, 0.006),
    "high_resistance": (0.3, 0.17),
    "low_capacity": (0.065, 0.025),
    "imbalance": (0.03, 0.0),
}
_WORN = 0.15  # of the excess that answers at once, in the excess that builds up
_LEAST_JOINT = 0.23  # of the resistance, where the slow part shows that the cell itself is sound
BALANCER_A = 0.2


def is_beyond(figure: Figure, kind: Kind, sign: int = 1) -> Bools:
    least, sure = _LIMITS[kind]
    return (sign * figure.value > least) & (sign * figure.value - 2 * figure.sigma > sure)


def least_shown(figure: Figure, kind: Kind) -> float:
    """A fault of this size would be found in the least sure cell about nine times in ten."""
    (least, sure), sigma = _LIMITS[kind], float(np.nanmax(figure.sigma))
    return max(least, sure + 2 * sigma) + 1.3 * sigma


def usable(capacity: Floats, ahead: Floats) -> float:
    """As a share of the middle cell's capacity. A cell that is unknown counts as the middle one."""
    room = np.nan_to_num(ahead).max() - np.nan_to_num(ahead)
    return float((1 + np.nan_to_num(capacity) - room).min())


def findings_of(pack: Measured, balancer_a: float) -> list[Finding]:
    """The most urgent first."""
    leaks = list(_leaks(pack))
    balance = _imbalance(pack, balancer_a, {each.cell for each in leaks})
    return [*_wires(pack), *leaks, *_resistances(pack), *_capacities(pack), *balance]


def _worst_first(found: Bools, sizes: Floats) -> list[int]:
    return sorted(np.flatnonzero(found).tolist(), key=lambda cell: -sizes[cell])


def _number(pack: Measured, cell: int) -> int:
    return int(pack.rows.cells[cell]) + 1


def amount(value: float) -> str:
    """Two digits, and never an exponent."""
    return np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")


def _wires(pack: Measured) -> Iterator[Finding]:
    for wire in pack.wires:
        first, second = _number(pack, wire.below), _number(pack, wire.below + 1)
        how = f"jump by about {1000 * wire.size_v:.0f} mV" if wire.jumps else f"are off by {1000 * wire.size_v:.0f} mV"
        yield Finding(
            first,
            "sense_wire",
            f"The sense wire between cells {first} and {second} seems loose: their readings {how} in opposite ways, "
            "while their sum stays right. Check its crimp, its screw and its plug. Until then the BMS misjudges both "
            "cells, and nothing else can be told of them.",
        )


def _leaks(pack: Measured) -> Iterator[Finding]:
    # A balancer drains a cell too, but never to below the rest.
    ahead, sigma = np.nan_to_num(pack.imbalance.value, nan=-1), np.nan_to_num(pack.imbalance.sigma)
    was_ahead = ahead + pack.leak.value * pack.rows.time_s[-1] / MONTH_S > 0.015
    behind = ahead < np.where(was_ahead, -3 * sigma, np.maximum(sigma, 0.005))
    for cell in _worst_first(is_beyond(pack.leak, "leak") & behind, pack.leak.value):
        share = pack.leak.value[cell]
        leak_ma = 1000 * share * pack.capacity_ah * 3600 / MONTH_S
        yield Finding(
            _number(pack, cell),
            "leak",
            f"Cell {_number(pack, cell)} loses {share:.1%} a month more than the rest, about {amount(leak_ma)} mA. "
            "Check whether something is fed from this cell alone, or its balancer is stuck on. If neither is so, "
            "it may have an inner short: watch its temperature, and replace it. Balancing only hides this.",
        )


def _resistances(pack: Measured) -> Iterator[Finding]:
    if pack.resistances is None:
        return
    fast, slow, slow_sigma = pack.resistance, pack.unloaded.slow_excess, pack.unloaded.slow_sigma
    # A joint adds only to the part that answers at once. A worn cell builds up more too.
    is_joint, is_cell = slow + slow_sigma < _WORN * fast.value, slow - 2 * slow_sigma > _WORN * fast.value
    at_once = (fast.value > _LEAST_JOINT) & (fast.value > 4 * fast.sigma) & (slow < fast.value / 2)
    at_once &= fast.value - np.maximum(slow, 0) - 2 * slow_sigma > _LEAST_JOINT * 2 / 3
    # A small cell has more resistance for that reason alone.
    for_its_size = Figure((1 + fast.value) * (1 + np.fmin(pack.capacity.value, 0)) - 1, fast.sigma)
    found = is_beyond(for_its_size, "high_resistance") | at_once
    heavy_a = float(np.quantile(np.abs(pack.rows.current_a), 0.99))
    for cell in _worst_first(found, fast.value):
        ohm = fast.value[cell] * pack.resistances.middle_ohm
        remedy = "Clean and tighten its terminals first. If it stays, the cell itself is worn."
        if is_joint[cell]:
            remedy = (
                "It answers at once and does not build up, as a joint does: clean and tighten its terminals and busbar."
            )
        elif is_cell[cell]:
            remedy = "It builds up over minutes too, so it is in the cell and not in a joint: plan to replace the cell."
        yield Finding(
            _number(pack, cell),
            "high_resistance",
            f"Cell {_number(pack, cell)} has {amount(1000 * ohm)} mΩ more resistance than the rest, which is "
            f"{fast.value[cell]:.0%} more. At {amount(heavy_a)} A that costs {amount(1000 * ohm * heavy_a)} mV, "
            f"and makes {amount(ohm * heavy_a**2)} W of heat. {remedy}",
        )


def _capacities(pack: Measured) -> Iterator[Finding]:
    capacity, ahead = pack.capacity.value, pack.imbalance.value
    for cell in _worst_first(is_beyond(pack.capacity, "low_capacity", -1), -capacity):
        others = np.arange(len(capacity)) != cell
        gain = usable(capacity * others, np.where(others, ahead, 0)) / max(usable(capacity, ahead), 0.01) - 1
        returns = f"returns {gain:.0%} of the pack" if gain >= 0.005 else "helps only together with a weaker one"
        yield Finding(
            _number(pack, cell),
            "low_capacity",
            f"Cell {_number(pack, cell)} holds {-capacity[cell]:.0%} less than the rest, about "
            f"{amount(-capacity[cell] * pack.capacity_ah)} Ah. Balancing cannot mend that. Replacing it {returns}.",
            round(max(gain, 0), 4),
        )


def _imbalance(pack: Measured, balancer_a: float, leaking: set[int]) -> Iterator[Finding]:
    capacity, figure = pack.capacity.value, pack.imbalance
    # Only what is sure counts, or noise alone would promise a gain.
    ahead = np.nan_to_num(figure.value * (np.abs(figure.value) > 2 * figure.sigma))
    gain = usable(capacity, 0 * ahead) / max(usable(capacity, ahead), 0.01) - 1
    cell = int(np.abs(ahead).argmax())
    if gain < _LIMITS["imbalance"][0] or abs(ahead[cell]) - 2 * figure.sigma[cell] < _LIMITS["imbalance"][1]:
        return
    hours = np.ptp(ahead) * pack.capacity_ah / balancer_a
    again = " It will fall behind again, as it leaks." if _number(pack, cell) in leaking else ""
    yield Finding(
        _number(pack, cell),
        "imbalance",
        f"Cell {_number(pack, cell)} is {amount(abs(ahead[cell]) * pack.capacity_ah)} Ah "
        f"{'above' if ahead[cell] > 0 else 'below'} the rest. Balancing returns {gain:.0%} of the pack, in about "
        f"{amount(hours)} hours at {balancer_a:g} A.{again}",
        round(gain, 4),
    )
