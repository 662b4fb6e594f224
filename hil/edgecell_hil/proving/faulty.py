"""Packs over eight weeks, sound or with one faulty cell, on which a diagnosis is judged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edgecell_hil.proving import plant, sensors
from edgecell_hil.proving.cells import GRID, Cell, log_uniform, of_chemistry
from edgecell_hil.proving.duties import DUTIES, Duty
from edgecell_hil.proving.makers import makers_of
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.diagnosis.results import MONTH_S, Kind
from edgecell_runtime.log import Log

WEEKS_S = 8 * 7 * 86400.0
SMALL, JOINT, LEAK = 0.1, 0.5, 0.03  # of the middle cell's capacity; of its resistance; of its capacity in a month
FAULTS: tuple[Kind | None, ...] = (None, "low_capacity", None, "high_resistance", None, "leak", None, "sense_wire")
_ROWS, _BATCH = 10_000, 100
_USES = {"solar": 0.5, "drives": 0.15, "steady": 0.1, "standby": 0.15, "float": 0.1}
_QUICK_LOGGERS, _QUICK_S = 0.75, 10.0  # the others sample every few minutes
_CELLS = {4: 0.35, 8: 0.3, 16: 0.35}


@dataclass(frozen=True, eq=False)
class FaultyPack:
    """Its readings, and apart from them the truth."""

    seed: int
    chemistry: str
    use: str
    is_quick: bool  # whether its logger sees the current's steps within 10 s
    nameplate_ah: float
    log: Log
    fault: Kind | None
    cell: int  # the faulty one, from 0; for a wire, the first of its two
    capacity_ah: Floats
    resistance_ohm: Floats  # over the time in which its logger sees a step, at 60% SOC
    leak_a: Floats
    ahead_ah: Floats  # at the end, counted from full
    shows: bool  # whether its use can show its fault


class _Draw(NamedTuple):
    seed: int
    random: Generator
    chemistry: str
    battery: plant.Battery
    fault: Kind | None
    cell: int


def faulty_packs(seeds: Sequence[int], weeks_s: float = WEEKS_S, rows: int = _ROWS) -> Iterator[FaultyPack]:
    """Half of them are sound, by `FAULTS`, and half are LFP."""
    for start in range(0, len(seeds), _BATCH):
        draws = [_draw(seed, weeks_s, rows) for seed in seeds[start : start + _BATCH]]
        yield from map(_pack, draws, plant.run([each.battery for each in draws]))


def _draw(seed: int, weeks_s: float, rows: int) -> _Draw:
    random, fault, chemistry = np.random.default_rng([seed, 1]), FAULTS[seed % 8], ("lfp", "nmc")[seed // 8 % 2]
    ambient_c, count = random.uniform(8, 33), int(random.choice(list(_CELLS), p=list(_CELLS.values())))
    cell, health = of_chemistry(random, makers_of(chemistry), ambient_c), random.triangular(0.8, 1, 1.08)
    duty, bad = _duty(random, weeks_s, rows), int(random.integers(count - (fault == "sense_wire")))
    capacity, leak = health * random.normal(1, 0.02, count), random.lognormal(np.log(0.005), 0.4, count)
    resistance, joint_v = random.lognormal(0, 0.08, count), np.zeros(count)
    if fault == "low_capacity":
        capacity[bad] = (1 - SMALL) * np.median(np.delete(capacity, bad))
    leak[bad] += LEAK * (fault == "leak")
    joint_v[bad] = JOINT * _resistance_v(cell, 10) / health * (fault == "high_resistance")
    # One pack in five starts badly out of balance, which is no fault.
    behind = np.abs(random.normal(0, 0.015, count)) + (random.random() < 0.2) * random.uniform(0.04, 0.1) * (
        np.arange(count) == random.integers(count)
    )
    battery = plant.Battery(
        cell,
        duty,
        ambient_c,
        1 - (random.uniform(0, 0.5) + behind) * health / capacity,
        capacity,
        resistance,
        random.choice([-1.0, 1.0]),
        bleed_c_rate=log_uniform(random, 0.0002, 0.005),
        bleed_above_v=3.4 if chemistry == "lfp" else cell.charger_v - 0.1,
        joint_v=joint_v,
        leak_c_rate=leak * health * 3600 / MONTH_S,
    )
    return _Draw(seed, random, chemistry, battery, fault, bad)


def _duty(random: Generator, weeks_s: float, rows: int) -> Duty:
    """One of the population's, parked after each charge if it would never rest, and merged into so many rows."""
    name, parts, total_s = str(random.choice(list(_USES), p=list(_USES.values()))), [], 0.0
    for step_s, c_rate, flutter in DUTIES[name][0](random, 0.4):
        parts.append(np.array(np.broadcast_arrays(step_s, np.atleast_1d(c_rate), flutter), dtype=float))
        if name in ("drives", "steady") and parts[-1][1].min() > 0:
            parts.append(np.array([[random.uniform(0.5, 3) * 86400], [0], [0]]))
            total_s += parts[-2][0].sum()
        if (total_s := total_s + parts[-1][0].sum()) >= weeks_s:
            break
    elapsed_s, c_rate, flutter = np.hstack(parts)
    time_s, slept = np.cumsum(elapsed_s), elapsed_s > 900
    splits = rows // 10 * (random.random() < _QUICK_LOGGERS)
    step_s = elapsed_s[~slept].sum() / (rows - splits - 2 * slept.sum() - 1)
    last = np.flatnonzero(np.diff(time_s // step_s, append=-1).astype(bool) | np.append(slept[1:], False))
    last = last[: rows - splits]
    merged_s = np.diff(time_s[last], prepend=0)
    mean = np.diff(np.cumsum(c_rate * elapsed_s)[last], prepend=0) / merged_s
    spot = (c_rate + flutter)[last]
    # A quick logger has a row just after every step of the current. The largest steps stand for them all.
    sizes = np.abs(mean - np.append(mean[0], spot[:-1])) * (merged_s > 2 * _QUICK_S) * ~slept[last]
    at = np.sort(np.argsort(-sizes)[: min(splits, np.count_nonzero(sizes))])
    merged_s[at] -= _QUICK_S
    split = (np.insert(merged_s, at, _QUICK_S), np.insert(mean, at, mean[at]), np.insert(spot - mean, at, 0))
    elapsed_s, c_rate, flutter = (np.pad(each, (0, rows - len(each))) for each in split)
    return Duty(name, elapsed_s, c_rate, flutter, name == "float" or (name == "solar" and random.random() < 0.3))


def _resistance_v(cell: Cell, seconds: float) -> float:
    """At 1C and 60% SOC."""
    series, series_low, fast, medium, medium_low, slow = cell.resistances_v[np.searchsorted(GRID, 0.6)]
    built = -np.expm1(-seconds / cell.time_constants_s[:3])
    return float(series + series_low + built @ [fast, medium + medium_low, slow])


def _pack(draw: _Draw, course: plant.Course) -> FaultyPack:
    random, battery, duty = draw.random, draw.battery, draw.battery.duty
    # A balancer's current drops a voltage on its cell's two sense wires, which its neighbours read too.
    shift_v = np.pad(random.uniform(0, 0.01) * (course.balance_c_rate < 0), ((0, 0), (1, 1)))
    voltage_v = course.voltage_v + shift_v[:, :-2] + shift_v[:, 2:] - 2 * shift_v[:, 1:-1]
    if draw.fault == "sense_wire":
        voltage_v[:, draw.cell : draw.cell + 2] += np.outer(_wire_v(random, len(voltage_v)), [1, -1])
    readings = sensors.read(random, duty, course._replace(voltage_v=voltage_v))
    nameplate_ah, kept = float(f"{log_uniform(random, 10, 300):.2g}"), duty.elapsed_s > 0
    time_s, temperature_c = np.cumsum(duty.elapsed_s), readings.temperature_c
    log = Log(time_s, readings.voltage_v, readings.c_rate * nameplate_ah, temperature_c, name=f"seed {draw.seed}")
    is_quick, soc = (duty.elapsed_s == _QUICK_S).sum() >= 20, course.soc[kept]
    step_s = _QUICK_S if is_quick else float(np.median(duty.elapsed_s[kept]))
    assert battery.joint_v is not None and battery.leak_c_rate is not None
    return FaultyPack(
        draw.seed,
        draw.chemistry,
        duty.name,
        bool(is_quick),
        nameplate_ah,
        log.select(kept),
        draw.fault,
        draw.cell,
        battery.capacity * nameplate_ah,
        (_resistance_v(battery.cell, step_s) * battery.resistance / battery.capacity + battery.joint_v) / nameplate_ah,
        battery.leak_c_rate * nameplate_ah,
        (soc[-1] - 1) * battery.capacity * nameplate_ah,
        _shows(draw, battery, time_s[kept], soc, course.mean_c_rate[kept]),
    )


def _wire_v(random: Generator, rows: int) -> Floats:
    """15 to 100 mV from some time in the first half on: in spells, as noise, or steady."""
    size_v, style = log_uniform(random, 0.015, 0.1), random.choice(["spells", "noise", "steady"], p=[0.6, 0.2, 0.2])
    if style == "steady":
        return np.full(rows, size_v * random.choice([-1, 1]))
    length = 1 if style == "noise" else round(log_uniform(random, 3, 60))
    spells = random.uniform(0.5, 1.5, rows) * random.choice([-1, 1]) * (random.random(rows) < random.uniform(0.1, 0.5))
    return size_v * np.repeat(spells, length)[:rows] * (np.arange(rows) > random.uniform(0, 0.5) * rows)


def _shows(draw: _Draw, battery: plant.Battery, time_s: Floats, soc: Floats, c_rate: Floats) -> bool:
    """Judged from the truth alone.

    A joint needs 20 steps of the current across which it drops 3 mV. A small cell and a leak need the cells where a
    point of SOC is worth 2 mV: the first at SOCs 40 points apart, and the second at times a month apart, between
    which the balancer has left it a loss of 2%.
    """
    middle = np.median(soc, axis=1)
    slope_v = np.diff(np.interp([middle - 0.02, middle + 0.02], GRID, battery.cell.ocv_v), axis=0)[0] / 4
    steep = (slope_v > 0.002) & (np.abs(c_rate) > 0.005)
    if draw.fault == "high_resistance":
        assert battery.joint_v is not None
        return int((np.abs(np.diff(c_rate)) * battery.joint_v.max() > 0.003).sum()) >= 20
    if draw.fault == "low_capacity":
        return bool(steep.any() and np.ptp(middle[steep]) >= 0.4)
    if draw.fault == "leak":
        below_full = (soc[steep] - 1) * battery.capacity
        behind = below_full[:, draw.cell] - np.median(below_full, axis=1)
        return bool(steep.any() and np.ptp(time_s[steep]) >= MONTH_S and behind[0] - behind[-1] >= 0.02)
    return True
