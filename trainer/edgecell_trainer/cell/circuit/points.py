"""The readings that the tables are fitted to: some of a log's windows and cells, with what the circuit remembers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.model import (
    LOADS,
    Circuit,
    Dynamics,
    branch_history,
    hysteresis_history,
    load_currents,
    low_current,
    terminal_voltage,
)
from edgecell_trainer.cell.labelling.count import HIDDEN
from edgecell_trainer.cell.labelling.labels import CHANNEL, RESISTANCE, Run

_POINTS_PER_SWEEP, _MOST_POINTS = 1500, 100_000
_UNKNOWN_HYSTERESIS_SOC = 0.03  # the charge after which a log's unknown past no longer shows


@dataclass(frozen=True, eq=False)
class Choice:
    """Which readings of a log are used."""

    windows: Ints
    cells: Ints
    weights: Floats  # they add up to about the SOC that the log sweeps


@dataclass(frozen=True, eq=False)
class Points:
    choice: Choice
    voltage_v: Floats  # less the channel's own offset
    temperature_c: Floats
    soc: Floats  # when the mean voltage held
    loads: Floats
    hysteresis: Floats

    def __len__(self) -> int:
        return len(self.soc)

    def modelled_v(self, circuit: Circuit, shift: float = 0.0) -> Floats:
        return terminal_voltage(circuit.at(self.soc + shift, self.temperature_c), self.loads, self.hysteresis)

    def load_v(self, circuit: Circuit) -> Floats:
        return (circuit.at(self.soc, self.temperature_c)[:, LOADS] * self.loads).sum(axis=1)

    def shifted(self, soc: Floats) -> Self:
        return replace(self, soc=self.soc + soc)


def swept(run: Run) -> float:
    """How far the SOC travels, without its small reversals."""
    counted_s = np.cumsum(run.windows.counted_s)
    every_half_hour = np.interp(np.arange(0, counted_s[-1], 1800), counted_s, run.depth)
    return max(float(np.abs(np.diff(every_half_hour)).sum()), float(np.ptp(run.depth)), 0.02)


def choices_of(runs: list[Run]) -> list[Choice]:
    """Neighbouring windows say the same, so long logs are thinned, which bounds the fit's time and memory."""
    wanted = np.array([_POINTS_PER_SWEEP * max(swept(run), 1) * len(run.windows.cells) ** 0.5 for run in runs])
    wanted *= min(1, _MOST_POINTS / wanted.sum())
    return [_choice(run, int(count) + 1) for run, count in zip(runs, wanted, strict=True)]


def every_window(run: Run, cell: int) -> Choice:
    windows = np.flatnonzero(run.windows.valid[:, cell])
    return Choice(windows, np.full(len(windows), cell), _weights(run)[windows])


def points_of(run: Run, choice: Choice, dynamics: Dynamics) -> Points:
    windows, at = run.windows, (choice.windows, choice.cells)
    sensor = (run.corrections[HIDDEN] * (1 - windows.reading) - run.offset_a * windows.reading) / run.capacity_ah
    c_rate = (windows.current_a / run.capacity_ah + sensor) * ~windows.gap
    low_c_rate = windows.mean(low_current(dynamics, run.log.current_a / run.capacity_ah)) + sensor
    back = (1 - windows.last_s / np.maximum(windows.elapsed_s, 1e-9)) / 2
    branches = branch_history(dynamics, windows.elapsed_s, c_rate)
    branches -= np.diff(branches, axis=0, prepend=0) * back[:, None]
    loads = load_currents(dynamics, c_rate, low_c_rate, branches)[choice.windows]
    steps, soc = c_rate * windows.elapsed_s / 3600, run.soc
    hysteresis = hysteresis_history(dynamics, steps, float(np.clip(soc[0].mean(), 0, 1)))
    own = run.differences[choice.cells]
    return Points(
        choice,
        windows.voltage_v[at] - own[:, CHANNEL],
        windows.temperature_c[at],
        soc[at] - (steps * back)[choice.windows],
        loads * (1 + own[:, RESISTANCE, None]),
        hysteresis[choice.windows],
    )


def _weights(run: Run) -> Floats:
    """Rest counts as much as C/10, so that neither long rests nor slow tests drown the rest."""
    windows = run.windows
    c_rate = windows.mean(np.abs(run.log.current_a)) / run.capacity_ah
    weights = (c_rate + 0.1) * np.minimum(windows.counted_s, GAP_S)
    if run.depth[0] > 0.03:
        weights *= np.where(np.cumsum(c_rate * windows.counted_s) / 3600 < _UNKNOWN_HYSTERESIS_SOC, 0.5, 1)
    return weights


def _choice(run: Run, count: int) -> Choice:
    weights = _weights(run)[:, None] * run.windows.valid
    weights *= swept(run) * len(run.windows.cells) ** 0.5 / max(weights.sum(), 1e-12)
    chance = np.minimum(weights * count / max(weights.sum(), 1e-12), 1)
    chance = np.where((weights > 0) & ((weights > 0).sum() <= count), 1, chance)
    windows, cells = np.nonzero(np.random.default_rng(0).random(weights.shape) < chance)
    return Choice(windows, cells, weights[windows, cells] / chance[windows, cells])
