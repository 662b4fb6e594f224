"""From a pack's log to each cell's figures, as arrays in which NaN is what the log cannot tell."""

from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.diagnosis.capacity import NAMEPLATE_SIGMA, capacity_of_middle
from edgecell_runtime.cell.diagnosis.crossings import Crossings, crossings_of
from edgecell_runtime.cell.diagnosis.resistance import Resistances, resistances_of
from edgecell_runtime.cell.diagnosis.results import MONTH_S
from edgecell_runtime.cell.diagnosis.rows import Rows
from edgecell_runtime.cell.diagnosis.shares import AHEAD, CAPACITY, DRIFT, OFFSET, SETTLING, Shares, shares_of
from edgecell_runtime.cell.diagnosis.unloading import Unloaded, unloaded
from edgecell_runtime.cell.diagnosis.wires import Wire, jumping_wires, steady_wires
from edgecell_runtime.cell.model import CellModel

_CHANNEL_V, _LOOSE_V = 0.003, 0.05  # sigmas of a sound channel's offset, and of any, for each 3.3 V of a cell
# A figure with a larger sigma says too little. Each is a share: of the capacity, in a month for a leak.
_MOST_SIGMAS = {"capacity": 0.035, "resistance": 0.15, "leak": 0.012, "imbalance": 0.03}
MOST_CAPACITY_SIGMA = 0.08
_SCALE_SIGMA = 0.08  # of the SOCs at which crossings are placed
_HIDDEN_LEAK = 0.0015  # in a month; a balancer makes up for what sound cells differ by
_LEAST_LEAK_S = 5 * 86400.0  # over less, the cells' settling looks like a leak


@dataclass(frozen=True, eq=False)
class Figure:
    """Of each cell, beyond the middle one."""

    value: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class Measured:
    rows: Rows
    capacity_ah: float  # the middle cell's, drawn towards the model's as far as it is unsure
    capacity_sigma: float  # as a share
    knows_capacity: bool
    capacity: Figure
    resistance: Figure
    leak: Figure
    imbalance: Figure
    wires: list[Wire]
    least_wire_v: float
    resistances: Resistances | None
    unloaded: Unloaded
    shares: Shares | None


def measured(model: CellModel, rows: Rows) -> Measured:
    count, cell_v = len(rows.cells), float(np.median(rows.voltage_v))
    resistances = resistances_of(rows, model.capacity_ah) if count > 1 else None
    rested = unloaded(rows, resistances)
    wires, least_wire_v = jumping_wires(rows, rested.voltage_v) if count > 1 else ([], np.inf)

    def crossings_in(voltage_v: Floats) -> Crossings | None:
        return crossings_of(model, rows, voltage_v, rested.drop_v, model.capacity_ah)

    def shares_from(crossings: Crossings | None, offset_sigma_v: float) -> Shares | None:
        if crossings is None:
            return None
        return shares_of(crossings, model.capacity_ah, rows.time_s[-1], offset_sigma_v * cell_v / 3.3, cell_v)

    shares = None
    if count > 1:
        mended_v = _mended(rested.voltage_v, wires)
        crossings = crossings_in(mended_v)
        loose = shares_from(crossings, _LOOSE_V)
        offsets = (loose.values[:, OFFSET], loose.sigmas[:, OFFSET]) if loose else None
        if steady := steady_wires(model, rows, mended_v, offsets):
            wires += steady
            crossings = crossings_in(_mended(rested.voltage_v, wires))
        shares = shares_from(crossings, _CHANNEL_V)
    found_ah, sigma = capacity_of_middle(
        model, replace(rows, voltage_v=_mended(rows.voltage_v, wires)), rested.drop_v, shares
    )
    weight = 1 / (1 + (sigma / NAMEPLATE_SIGMA) ** 2)
    capacity_ah = found_ah**weight * model.capacity_ah ** (1 - weight)
    figures = _of_shares(shares, count, model.capacity_ah / capacity_ah)
    unknown = Figure(*np.full((2, count), np.nan))
    figures["resistance"] = Figure(resistances.excess, resistances.sigma) if resistances else unknown
    on_wires = np.isin(np.arange(count), [wire.below + each for wire in wires for each in (0, 1)])
    told = {name: _told(figures.get(name, unknown), most, on_wires) for name, most in _MOST_SIGMAS.items()}
    return Measured(
        rows,
        capacity_ah,
        NAMEPLATE_SIGMA * np.sqrt(1 - weight),
        sigma < MOST_CAPACITY_SIGMA,
        **told,
        wires=wires,
        least_wire_v=least_wire_v,
        resistances=resistances,
        unloaded=rested,
        shares=shares,
    )


def _mended(voltage_v: Floats, wires: list[Wire]) -> Floats:
    """A loose wire leaves its two cells' sum."""
    voltage_v = voltage_v.copy() if wires else voltage_v
    for wire in wires:
        pair = np.s_[:, wire.below : wire.below + 2]
        voltage_v[pair] = voltage_v[pair].mean(axis=1, keepdims=True)
    return voltage_v


def _of_shares(shares: Shares | None, count: int, scale: float) -> dict[str, Figure]:
    """`scale` takes a share of the model's capacity to one of the middle cell's."""
    if shares is None:
        return {}
    values, sigmas = shares.values.T, shares.sigmas.T
    leak, leak_sigma = -values[DRIFT] * scale, sigmas[DRIFT] * scale
    # A drift that only closes a gap to the others may be a balancer's work.
    months = max(np.ptp(shares.time_s), 1) / MONTH_S
    first = values[AHEAD] - values[DRIFT] * months + values[SETTLING]
    closing = np.clip((np.abs(first) - np.abs(values[AHEAD])) / (np.abs(first - values[AHEAD]) + 1e-9), 0, 1)
    # A balancer that catches up with a leak makes it look like a settling.
    leak = np.where((closing == 0) & (leak > 0), np.maximum(leak, scale * (first - values[AHEAD]) / months), leak)
    leak_sigma = np.hypot(np.hypot(leak_sigma, _HIDDEN_LEAK), leak * np.hypot(0.7 * closing, 0.1))
    if np.ptp(shares.time_s) < _LEAST_LEAK_S:
        leak_sigma = np.full(count, np.inf)
    return {
        "capacity": Figure(values[CAPACITY], np.hypot(sigmas[CAPACITY], _SCALE_SIGMA * values[CAPACITY])),
        "leak": Figure(leak, leak_sigma),
        "imbalance": Figure(values[AHEAD] * scale, sigmas[AHEAD] * scale),
    }


def _told(figure: Figure, most_sigma: float, unread: Bools) -> Figure:
    """A figure that is many sigmas from zero is told, however large its sigma."""
    told = ((figure.sigma < most_sigma) | (np.abs(figure.value) > 4 * figure.sigma)) & ~unread
    return Figure(np.where(told, figure.value, np.nan), np.where(told, figure.sigma, np.nan))
