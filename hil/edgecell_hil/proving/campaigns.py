"""What a user may have of a drawn cell: its datasheet's curves, or logs to fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell_hil.proving import plant
from edgecell_hil.proving.cells import Cell, log_uniform
from edgecell_hil.proving.duties import Duty, draw_duty
from edgecell_hil.proving.mishaps import NONE
from edgecell_hil.proving.population import ROOM_C, Known, members
from edgecell_runtime.arrays import Floats
from edgecell_runtime.log import Log

KINDS = ("one cycle", "constant currents", "a week in service", "a laboratory set")
_ROWS, _POINTS = 300, 20


def datasheets(cells: Sequence[Cell], seed: int = 0) -> list[list[tuple[float, Floats, Floats]]]:
    """For each cell, one to three discharges as read off a plot: the C-rate, and 20 depths and voltages."""
    random = np.random.default_rng(seed)
    rates = [np.array([0.2, 1.0, 2.0])[: random.integers(1, 4)] * (0.25 if each.gassing_v else 1) for each in cells]
    batteries = [
        _battery(cell, _duty(np.full(_ROWS, 1.1 * 3600 / rate / _ROWS), np.full(_ROWS, -rate)))
        for cell, own in zip(cells, rates, strict=True)
        for rate in own
    ]
    curves = []
    for battery, course in zip(batteries, plant.run(batteries), strict=True):
        c_rate, depth = -battery.duty.c_rate[0], np.cumsum(-course.mean_c_rate * battery.duty.elapsed_s) / 3600
        depths = np.linspace(0, depth[course.mean_c_rate < -0.999 * c_rate].max(), _POINTS)
        read = (depths + random.normal(0, 0.003, _POINTS)).clip(0, depths[-1])
        voltage_v = np.interp(read, depth, course.voltage_v[:, 0]) * random.normal(1, 0.001, _POINTS)
        curves.append((float(c_rate), depths, voltage_v))
    starts = np.cumsum([0, *map(len, rates)])
    return [curves[start : start + len(own)] for start, own in zip(starts, rates, strict=False)]


def logs_of(cell: Cell, kind: str, seed: int) -> list[Log]:
    """Of a cell of 1 Ah at room temperature. Only the week in service has cheap sensors."""
    random, size = np.random.default_rng(seed), 0.25 if cell.gassing_v else 1.0
    if kind == "a week in service":
        (member,) = members(Known(cell, 1.0), [seed], duty="solar", mishap=NONE)
        week = member.log.select(member.log.time_s < 7 * 86400)
        return [replace(week, voltage_v=week.voltage_v[:, 0], temperature_c=None, name=kind)]
    rates = {"one cycle": [log_uniform(random, 0.15, 1)], "constant currents": [0.2, 0.5, 1.5]}.get(kind, [0.05])
    duties = [_cycle(size * each, size * (0.05 if each == 0.05 else 0.5)) for each in rates]
    if kind == "a laboratory set":
        duties += [_rested(draw_duty(random, 6 * _ROWS - 10, bool(cell.gassing_v), "drives")) for _ in range(3)]
    logs: list[Log] = []
    for duty, course in zip(duties, plant.run([_battery(cell, each) for each in duties]), strict=True):
        voltage_v = course.voltage_v[:, 0] * random.normal(1, 0.0001, len(duty.c_rate))
        logs.append(Log(np.cumsum(duty.elapsed_s), voltage_v, course.mean_c_rate, name=f"{kind} {len(logs) + 1}"))
    return logs


def _battery(cell: Cell, duty: Duty) -> plant.Battery:
    return plant.Battery(cell, duty, ROOM_C, np.ones(1), np.ones(1), np.ones(1), hysteresis=1.0)


def _duty(elapsed_s: Floats, c_rate: Floats) -> Duty:
    return Duty("test", np.append(0, elapsed_s[1:]), c_rate, np.zeros(len(c_rate)), floats=False)


def _cycle(out: float, back: float) -> Duty:
    """A rest, a discharge to the cut-off, a rest, a charge to full, and a rest."""
    rows = np.array([20, 760, 80, 860, 80])
    hours = np.array([0.2, 1.05 / out, 0.5, 1.1 / back + 2, 0.7])
    return _duty(np.repeat(3600 * hours / rows, rows), np.repeat([0, -out, 0, back, 0], rows))


def _rested(duty: Duty) -> Duty:
    return _duty(np.append(np.full(10, 30.0), np.maximum(duty.elapsed_s, 1)), np.append(np.zeros(10), duty.c_rate))
