"""A pack's readings, thinned out, with the charge and the SOC of its mean cell."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.bridge.native import is_built
from edgecell_runtime.cell.fixed import Core, readings
from edgecell_runtime.cell.gaps import are_gaps
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.replay import estimate_blocks, joined, known_of
from edgecell_runtime.cell.tables import cell_tables
from edgecell_runtime.log import Log

_MOST_ROWS = 40_000
_LEAST_STEP_S = 10.0
_LEAST_DAYS = 5  # for the sensor's offset
_MOST_OFFSET = 0.03  # of its largest reading
_UNSEEN, _SETTLED_ROWS = 0.15, 10  # how far the SOC moves over a break, and how soon that shows
_MOST_C_RATE = 50.0
_DEAD = 0.5  # of a cell's readings; with more that are implausible, it is left out


@dataclass(frozen=True, eq=False)
class Rows:
    log: Log  # with the cells that can be read, and the rows in which they all can
    cells: Ints  # which of the pack's those are
    kept: Ints  # the rows of `log` that the rest is of
    time_s: Floats  # from the first
    voltage_v: Floats
    current_a: Floats  # at the moment of the voltages
    mean_a: Floats  # since the row before
    read_s: Floats  # that time, without gaps
    charge_ah: Floats
    soc: Floats
    soc_sigma: Floats
    temperature_c: Floats
    gaps: Ints  # the rows that follow one
    breaks: Ints  # those in which the pack was used

    def followed(self, values: Floats, time_constant_s: float) -> Floats:
        return followed(values, np.diff(self.time_s, prepend=0) / time_constant_s)


def followed(values: Floats, lengths: Floats) -> Floats:
    """Through a first-order lag, where each value has lasted so many of its time constants."""
    kept, found, shift = np.exp(-lengths), -np.expm1(-lengths) * values, 1
    while shift < len(found):  # doubling, in place of a loop over the rows
        found[shift:] += kept[shift:] * found[:-shift]
        kept[shift:], shift = kept[shift:] * kept[:-shift], 2 * shift
    return found


def thinned(time_s: Floats, step_s: float) -> Ints:
    """The last row of each step."""
    steps = (time_s - time_s[0]) // step_s
    return np.flatnonzero(np.append(steps[1:] != steps[:-1], True))


def plausible(model: CellModel, log: Log) -> tuple[Bools, Bools]:
    """The rows and the cells that can be used."""
    low_v, high_v = model.plausible_voltage_v
    sound = (log.voltage_v > low_v) & (log.voltage_v < high_v)
    cells = sound.reshape(len(log), -1).mean(axis=0) > _DEAD
    rows = sound.reshape(len(log), -1)[:, cells].all(axis=1) & (
        np.abs(log.current_a) < _MOST_C_RATE * model.capacity_ah
    )
    return rows, cells


def rows_of(model: CellModel, whole: Log, usable: Bools, cells: Bools) -> Rows:
    elapsed_s = np.diff(whole.time_s, prepend=whole.time_s[0])
    read_s = elapsed_s * ~are_gaps(elapsed_s)
    flowed_a = whole.current_a * (np.abs(whole.current_a) < _MOST_C_RATE * model.capacity_ah)
    charge_ah = np.cumsum(flowed_a * read_s) / 3600 if whole.charge_ah is None else whole.charge_ah
    voltage_v = whole.voltage_v.reshape(len(whole), -1)
    if not (usable.all() and cells.all()):
        voltage_v = voltage_v[usable][:, cells]
    log = Log(whole.time_s[usable], voltage_v, whole.current_a[usable])
    kept = thinned(log.time_s, max(_LEAST_STEP_S, read_s.sum() / _MOST_ROWS))
    at = np.flatnonzero(usable)[kept]
    time_s, charge_ah, read_s = log.time_s[kept] - log.time_s[kept[0]], charge_ah[at], np.cumsum(read_s)[at]
    read_s = np.diff(read_s, prepend=read_s[0])
    mean_a = 3600 * np.diff(charge_ah, prepend=charge_ah[0]) / np.maximum(read_s, 1e-9) * (read_s > 0)
    temperature_c = np.full(len(at), model.default_temperature_c)
    if whole.temperature_c is not None:
        temperature_c = whole.temperature_c[at].reshape(len(at), -1).mean(axis=1)
    voltage_v, current_a = log.voltage_v[kept], log.current_a[kept]
    middle = Log(time_s, np.median(voltage_v, axis=1), current_a, temperature_c, charge_ah)
    gaps = np.flatnonzero(read_s < np.diff(time_s, prepend=0) / 2)
    soc, sigma = _socs(model, middle, gaps)
    later = np.minimum(gaps + _SETTLED_ROWS, len(soc) - 1)
    breaks = gaps[
        np.abs(soc[later] - soc[gaps - 1] - (charge_ah[later] - charge_ah[gaps]) / model.capacity_ah) > _UNSEEN
    ]
    # A reading of exactly zero comes from a dead band, which hides the offset too.
    reading_h = np.cumsum(read_s * (mean_a != 0)) / 3600
    offset_a = _offset_a(time_s, charge_ah, reading_h, model.capacity_ah * soc, model.capacity_ah * sigma, breaks)
    offset_a = float(np.sign(offset_a) * min(abs(offset_a), _MOST_OFFSET * np.abs(current_a).max()))
    charge_ah, mean_a = charge_ah - offset_a * reading_h, mean_a - offset_a * (mean_a != 0)
    return Rows(
        log,
        np.flatnonzero(cells),
        kept,
        time_s,
        voltage_v,
        current_a,
        mean_a,
        read_s,
        charge_ah,
        soc,
        sigma,
        temperature_c,
        gaps,
        breaks,
    )


def _offset_a(
    time_s: Floats, charge_ah: Floats, reading_h: Floats, held_ah: Floats, sigma_ah: Floats, breaks: Ints
) -> float:
    """The current sensor's, from how the count drifts between each day's surest SOC and the next day's."""
    days = np.split(np.arange(len(time_s)), thinned(time_s, 86400)[:-1] + 1)
    at = np.array([day[sigma_ah[day].argmin()] for day in days])
    if len(at) < _LEAST_DAYS:
        return 0.0
    moved_ah, hours = np.diff(held_ah[at]), np.diff(reading_h[at])
    drift_ah, weights = (
        np.diff(charge_ah[at]) - moved_ah,
        1 / (sigma_ah[at][1:] ** 2 + sigma_ah[at][:-1] ** 2 + (0.2 * moved_ah) ** 2),
    )
    weights *= np.diff(np.searchsorted(breaks, at, side="right")) == 0
    return float((weights * hours) @ drift_ah / max((weights * hours) @ hours, 1e-12))


def _socs(model: CellModel, log: Log, gaps: Ints) -> tuple[Floats, Floats]:
    known = known_of(log, counted=True)
    assert known.flags is not None
    known.flags[gaps] = 0
    if not is_built():
        found = joined(estimate_blocks(model, log, known=known), log)
        return found.soc, found.soc_sigma
    voltage_mv, current_ua, cdeg, elapsed_ms = readings(log)
    core = Core(cell_tables(model, None), np.full(1, np.nan), counting=False)
    soc, sigma = core.run(voltage_mv, current_ua, cdeg, elapsed_ms, known)[:2, :, 0]
    return soc, sigma
