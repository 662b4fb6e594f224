"""At what charge each cell passes the same voltage.

Cells of one kind at one voltage have one SOC, so the charge between their passings is how far one is ahead of the
other. That needs no model of the curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.diagnosis.rows import Rows, followed
from edgecell_runtime.cell.model import HYSTERESIS, LOADS, CellModel

_REVERSAL = 0.04  # of the capacity; less does not end a sweep
_LEAST_SWEEP = 0.08
_BAND = 0.007  # of a cell's voltage
_BINS = 8  # in a band
_FINEST = 0.003  # of the capacity; a longer step is divided
_MARGIN = 0.002  # a cell has passed a band if this much charge lies on each side of it
_TURNING, _SLOW_S = 0.04, 900.0  # the charge over which hysteresis turns, and the time of the slowest polarisation
_OFFSET = 0.002  # a current sensor's, as a share of its largest reading
_TURNED = 0.04  # of the capacity, after which a turn is mostly over
_NEAR, _STEEPER = 0.08, 2.0  # how far a SOC may be off, and how much steeper than the model a cell may be
_ANCHORS = 100
_MOST_DOUBT = 0.7


@dataclass(frozen=True, eq=False)
class Crossings:
    """An entry for each band of voltage in each sweep."""

    charge_ah: Floats  # at which each cell passed it, or NaN
    sweep: Ints
    band: Ints  # numbered apart for charge and discharge
    time_s: Floats
    soc: Floats
    ah_per_v: Floats
    drop_v: Floats
    doubt: Floats  # the share of the voltage's rise that may not be the curve's


def sweeps_of(rows: Rows, capacity_ah: float) -> Iterator[tuple[int, int]]:
    """The first and last row of each charge and discharge. None spans a gap in which the pack was used."""
    return _sweeps_between(rows.charge_ah, rows.breaks, capacity_ah)


def _sweeps_between(charge_ah: Floats, breaks: Ints, capacity_ah: float) -> Iterator[tuple[int, int]]:
    for start, part_ah in zip((0, *breaks.tolist()), np.split(charge_ah, breaks), strict=True):
        yield from ((start + first, start + last) for first, last in _sweeps(part_ah, capacity_ah))


def _sweeps(charge_ah: Floats, capacity_ah: float) -> Iterator[tuple[int, int]]:
    steps = np.sign(np.diff(charge_ah, prepend=charge_ah[0]))
    moving = np.flatnonzero(steps)
    turns = [0, *moving[:-1][np.diff(steps[moving]) != 0].tolist(), len(charge_ah) - 1]
    values, first, last = charge_ah.tolist(), 0, 0
    for row in turns:
        span_ah = values[last] - values[first]
        beyond_ah = (values[row] - values[last]) * (np.sign(span_ah) or 1)
        if beyond_ah > 0 or not span_ah:
            last = row
        elif -beyond_ah > min(_REVERSAL * capacity_ah, abs(span_ah)):
            if abs(span_ah) >= _LEAST_SWEEP * capacity_ah:
                yield first, last
            first, last = last, row
    if abs(values[last] - values[first]) >= _LEAST_SWEEP * capacity_ah:
        yield first, last


def deepest_ah(rows: Rows, capacity_ah: float) -> float:
    """The most that flows in one sweep, without the currents that could be a sensor's offset."""
    heavy_a = rows.mean_a * (np.abs(rows.mean_a) > 0.05 * np.abs(rows.mean_a).max())
    charge_ah = np.cumsum(heavy_a * rows.read_s) / 3600
    return max(
        (abs(charge_ah[last] - charge_ah[first]) for first, last in _sweeps_between(charge_ah, rows.gaps, capacity_ah)),
        default=0,
    )


def crossings_of(
    model: CellModel, rows: Rows, voltage_v: Floats, drop_v: Floats, capacity_ah: float
) -> Crossings | None:
    """From unloaded voltages. None if no band was passed."""
    band_v, step_ah = _BAND * float(model.ocv(0.5, 25)), np.diff(rows.charge_ah, prepend=rows.charge_ah[0])
    columns = model.circuit.at(0.5, float(np.median(rows.temperature_c)))
    smooth_v = rows.followed(drop_v, _SLOW_S / 3)
    # What the unloading has left: hysteresis, and the slowest polarisation.
    left_v = columns[HYSTERESIS] * followed(np.sign(step_ah), np.abs(step_ah) / (_TURNING * capacity_ah))
    left_v += columns[LOADS][-1] * rows.followed(rows.mean_a, _SLOW_S) / capacity_ah + 0.3 * smooth_v
    offset_a, read_h = _OFFSET * np.quantile(np.abs(rows.current_a), 0.999), np.cumsum(rows.read_s) / 3600
    found = []
    for number, (first, last) in enumerate(sweeps_of(rows, capacity_ah)):
        part, sign = np.s_[first : last + 1], np.sign(rows.charge_ah[last] - rows.charge_ah[first])
        moved_ah = sign * (rows.charge_ah[part] - rows.charge_ah[first])
        bands, passed_ah, edges_ah = _passings(sign * voltage_v[part] / band_v, moved_ah, capacity_ah)
        furthest_ah, middle_ah = np.maximum.accumulate(moved_ah), edges_ah.mean(axis=0)
        width_ah = np.maximum(edges_ah[1] - edges_ah[0], 1e-9)
        rise_v, hours = (np.diff(np.interp(edges_ah, furthest_ah, each[part]), axis=0)[0] for each in (left_v, read_h))
        soc = _socs_at(
            rows,
            part,
            sign * middle_ah + rows.charge_ah[first],
            np.interp(middle_ah, furthest_ah, np.arange(last + 1 - first)),
            capacity_ah,
            offset_a,
        )
        # At a turn the voltage swings without the charge, and so it does wherever it is far steeper than the curve.
        swing = np.exp(-edges_ah[0] / (_TURNED * capacity_ah))
        swing += np.maximum(1 - _STEEPER * _steepest_v(model, soc) * width_ah / capacity_ah / band_v, 0)
        found.append(
            (
                sign * passed_ah,
                np.full(len(bands), number),
                2 * bands + (sign > 0),
                np.interp(middle_ah, furthest_ah, rows.time_s[part]),
                soc,
                width_ah / band_v,
                np.interp(middle_ah, furthest_ah, smooth_v[part]),
                np.abs(rise_v) / band_v + offset_a * hours / width_ah + swing,
            )
        )
    if not found:
        return None
    every = [np.concatenate(each) for each in zip(*found, strict=True)]
    usable = every[-1] < _MOST_DOUBT
    return Crossings(*(each[usable] for each in every)) if usable.any() else None


def _socs_at(rows: Rows, part: slice, charge_ah: Floats, places: Floats, capacity_ah: float, offset_a: float) -> Floats:
    """Counted from the row of the sweep that gives the surest SOC."""
    some = np.arange(part.start, part.stop, (part.stop - part.start) // _ANCHORS + 1)
    hours = (
        np.interp(places, np.arange(part.stop - part.start), rows.time_s[part])[:, None] - rows.time_s[some]
    ) / 3600
    moved = (charge_ah[:, None] - rows.charge_ah[some]) / capacity_ah
    best = (rows.soc_sigma[some] ** 2 + (offset_a * hours / capacity_ah) ** 2 + (0.05 * moved) ** 2).argmin(axis=1)
    return rows.soc[some][best] + moved[np.arange(len(best)), best]


def _steepest_v(model: CellModel, soc: Floats) -> Floats:
    """The curve's greatest slope near each SOC."""
    near = np.interp(soc[:, None] + np.linspace(-_NEAR, _NEAR, 11), model.soc_knots, model.ocv_v.mean(axis=0))
    return np.diff(near).max(axis=1, initial=0) / (_NEAR / 5)


def _passings(levels: Floats, moved_ah: Floats, capacity_ah: float) -> tuple[Ints, Floats, Floats]:
    """For levels that rise with the charge: the bands, each cell's charge there, and the charge at their two edges.

    A cell's charge at a level is all that flowed while it was below it. Noise hardly moves that.
    """
    parts = int(np.clip(np.quantile(np.diff(moved_ah), 0.9) / (_FINEST * capacity_ah), 1, 12))
    shares = (np.arange(parts)[:, None, None] + 0.5) / parts
    between = levels[:-1] + shares * np.diff(levels, axis=0)
    lowest, count = int(np.floor(levels.min())), levels.shape[1]
    size = (int(levels.max() - lowest) + 1) * _BINS
    places = ((between - lowest) * _BINS).astype(int) * count + np.arange(count)
    weights = np.broadcast_to(np.diff(moved_ah)[:, None] / parts, places.shape)
    within_ah = np.bincount(places.ravel(), weights.ravel(), size * count).reshape(size, count)
    below_ah = (np.cumsum(within_ah, axis=0) - within_ah / 2).reshape(-1, _BINS, count)
    starts_ah = below_ah[:, 0] - within_ah[::_BINS] / 2
    ends_ah = starts_ah + within_ah.reshape(-1, _BINS, count).sum(axis=1)
    passed = (starts_ah > _MARGIN * capacity_ah) & (ends_ah < moved_ah[-1] - _MARGIN * capacity_ah)
    used = passed.sum(axis=1) >= 2
    edges_ah = np.array([np.nanmedian(np.where(passed, each, np.nan)[used], axis=1) for each in (starts_ah, ends_ah)])
    return lowest + np.flatnonzero(used), np.where(passed, below_ah.mean(axis=1), np.nan)[used], edges_ah
