"""Draw members of the population. A seed gives the same member whatever is drawn beside it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edgecell_hil.proving import plant, sensors
from edgecell_hil.proving.cells import Cell, like_model, log_uniform, of_chemistry
from edgecell_hil.proving.duties import draw_duty
from edgecell_hil.proving.makers import makers_of
from edgecell_hil.proving.mishaps import NONE, Mishap, befallen, draw_mishap, misread
from edgecell_hil.proving.reporting import REPORTINGS, reported
from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell import interval
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.log import Log

TUNING_SEEDS = range(1_000_000)
SCORING_SEEDS = range(1_000_000, 2_000_000)  # nothing is ever chosen on these
ROWS = 2400
ROOM_C = 25.0
_BATCH = 250
_CELLS = {1: 0.72, 2: 0.08, 4: 0.18, 8: 0.02}
_STARTS = {"no SOC": 0.35, "no SOC, in use": 0.4, "a true SOC": 0.17, "a guessed SOC": 0.08}


@dataclass(frozen=True, eq=False)
class Member:
    """A battery's readings, and apart from them the truth."""

    seed: int
    traits: dict[str, tuple[str, ...]]  # what was drawn, by subject
    nameplate_ah: float
    log: Log
    initial_soc: Floats | None
    soc: Floats  # a column for each cell
    sound: Bools  # the rows in which a flag is a false alarm
    health: float  # the capacity over the nameplate
    known: interval.Known | None = None  # what its firmware knows beyond the log


class Known(NamedTuple):
    """One very cell, at room temperature."""

    cell: Cell
    capacity_ah: float


Like = str | CellModel | Known


class _Draw(NamedTuple):
    seed: int
    random: Generator
    battery: plant.Battery
    start: str
    first_row: int
    mishap: Mishap


def chemistry_of(seed: int) -> str:
    """For a population of all chemistries."""
    return ("nmc", "lfp", "nmc", "lfp", "lead-acid")[seed % 5]


def members(
    like: Like,
    seeds: Sequence[int],
    *,
    without: str | None = None,
    duty: str | None = None,
    mishap: str | None = None,
    reporting: str | None = None,
    rows: int = ROWS,
) -> Iterator[Member]:
    """Batteries of a chemistry, less one maker if asked, or like the one that a model describes, or of one cell.

    With a `reporting`, the firmware is of that kind, and only one that reports means meets mishaps.
    """
    mishap = mishap or (NONE if reporting not in (None, "slow-means") else None)
    for start in range(0, len(seeds), _BATCH):
        draws = [_draw(like, seed, without, duty, mishap, reporting, rows) for seed in seeds[start : start + _BATCH]]
        for draw, course in zip(draws, plant.run([each.battery for each in draws]), strict=True):
            yield _member(draw, course, None if isinstance(like, str) else like.capacity_ah, reporting)


def cell_of(chemistry: str, seed: int) -> Cell:
    """The cell of the member with this seed, as it is at room temperature."""
    random = np.random.default_rng(seed)
    _ambient_c(random)
    return of_chemistry(random, makers_of(chemistry), ROOM_C)


def _ambient_c(random: Generator) -> float:
    return random.normal(23, 4) if random.random() < 0.6 else random.uniform(-15, 42)


def _draw(
    like: Like, seed: int, without: str | None, duty: str | None, mishap: str | None, reporting: str | None, rows: int
) -> _Draw:
    random = np.random.default_rng(seed)
    if reporting and REPORTINGS[reporting] and not duty:
        duty = REPORTINGS[reporting][seed % len(REPORTINGS[reporting])]
    ambient_c = _ambient_c(random)
    if isinstance(like, Known):
        cell, ambient_c, health = like.cell, ROOM_C, 1.0
    elif isinstance(like, CellModel):
        ambient_c = float(np.clip(ambient_c, like.temperatures_c[0] - 3, like.temperatures_c[-1] + 3))
        health = random.triangular(0.8, 1, 1.02)
        cell = like_model(random, like, ambient_c, health)
    else:
        cell = of_chemistry(random, makers_of(like, without), ambient_c)
        health = random.triangular(0.65, 1, 1.12) if cell.gassing_v else random.triangular(0.78, 1, 1.09)
    count = 1 if cell.gassing_v else random.choice(list(_CELLS), p=list(_CELLS.values()))
    count = 4 if reporting == "balancer" and not cell.gassing_v else count
    full = random.random() < 0.35
    soc = (1 if full else random.uniform(0.25, 0.97)) - np.abs(random.normal(0, 0.02, count)) * (np.arange(count) > 0)
    battery = plant.Battery(
        cell,
        draw_duty(random, rows, cell.gassing_v > 0, duty),
        ambient_c,
        soc,
        capacity=health * random.normal(1, 0.02, count),
        resistance=random.lognormal(0, 0.08, count) * (1 + 2 * max(1 - health, 0)),
        hysteresis=1.0 if full else random.choice([-1.0, 1.0]) * random.uniform(0.5, 1),
    )
    if reporting == "balancer":
        battery = replace(battery, bleed_c_rate=log_uniform(random, 0.001, 0.03))
    start = str(random.choice(list(_STARTS), p=list(_STARTS.values())))
    first_row = int(random.uniform(0.02, 0.25) * rows) * (start == "no SOC, in use")
    drawn = draw_mishap(random, first_row, rows, mishap)
    return _Draw(seed, random, befallen(random, battery, drawn), start, first_row, drawn)


def _member(draw: _Draw, course: plant.Course, nameplate_ah: float | None, reporting: str | None) -> Member:
    random, battery, duty = draw.random, draw.battery, draw.battery.duty
    readings = sensors.read(random, duty, course)
    sound = misread(random, readings, course, draw.mishap)
    nameplate_ah = nameplate_ah or float(f"{log_uniform(random, 0.2, 40 if duty.name == 'tools' else 120):.2g}")
    initial_soc = None
    if "no SOC" not in draw.start:
        initial_soc = (course.soc[0] + random.normal(0, 0.03) * (draw.start == "a guessed SOC")).clip(0, 1)
    # Some sensors sample ten times in each of the plant's seconds.
    repeats = np.where((duty.elapsed_s == 1) & (random.random() < 0.3), 10, 1)
    rows = np.repeat(np.arange(len(repeats)), repeats)
    time_s, kept = np.cumsum((duty.elapsed_s / repeats)[rows]), rows >= draw.first_row
    rows, time_s = rows[kept], time_s[kept] - time_s[kept][0]
    temperature_c = None if readings.temperature_c is None else readings.temperature_c[rows]
    log = Log(time_s, readings.voltage_v[rows], readings.c_rate[rows] * nameplate_ah, temperature_c)
    known = None
    if reporting:
        left, log, known = reported(
            random, reporting, log, plant.Course._make(each[rows] for each in course), nameplate_ah
        )
        rows = rows[left]
    traits = {
        "make": (battery.cell.make,),
        "duty": (duty.name,),
        "temperature": (_band(battery.ambient_c, (5, 32), "°C"),),
        "health": (_band(100 * battery.capacity.mean(), (90, 102), "%"),),
        "cells": ("one" if log.cells == 1 else "several",),
        "sampling": (_band(float(np.median(np.diff(time_s))), (0.5, 15, 200), "s"),),
        "sensor": tuple(readings.quirks),
        "start": (draw.start,),
        "mishap": (draw.mishap.name,),
    }
    health = float(battery.capacity.mean())
    return Member(draw.seed, traits, nameplate_ah, log, initial_soc, course.soc[rows], sound[rows], health, known)


def _band(value: float, edges: tuple[float, ...], unit: str) -> str:
    above = int(np.searchsorted(edges, value))
    if above in (0, len(edges)):
        return f"over {edges[-1]:g} {unit}" if above else f"under {edges[0]:g} {unit}"
    return f"{edges[above - 1]:g} to {edges[above]:g} {unit}"
