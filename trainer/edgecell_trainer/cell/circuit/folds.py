"""Choose the stretches of log that take turns at being left out of the fit."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_trainer.cell.circuit.points import swept
from edgecell_trainer.cell.labelling.labels import Run

FOLDS = 3
KEPT = -1  # the fold of what is never left out
_LEAST_SWING = 0.2
_BUSY_STEPS, _BUSY_S = 60, 7200.0  # a pulse test has under half as many in that time


@dataclass(frozen=True)
class Piece:
    run: int
    windows: slice
    fold: int


def step_times_s(run: Run) -> Floats:
    """When the current changes by a good part of its size."""
    current_a = run.windows.current_a
    least_a = max(0.1 * float(np.quantile(np.abs(current_a), 0.9)), 0.005 * run.capacity_ah)
    return run.windows.time_s[1:][np.abs(np.diff(current_a)) > least_a]


def is_use(run: Run) -> bool:
    """Whether the load keeps changing somewhere in a log, and does not only hold steps and pulses as in a test."""
    times_s = step_times_s(run)
    spans_s = times_s[_BUSY_STEPS:] - times_s[:-_BUSY_STEPS]
    return bool(spans_s.size and (run.count.in_service or spans_s.min() < _BUSY_S))


def pieces_of(runs: Sequence[Run]) -> list[Piece]:
    """Logs of use, whatever rests and charges they hold, or failing those any logs. Long ones count as several."""
    deep = [i for i, run in enumerate(runs) if np.ptp(run.depth) > _LEAST_SWING and not run.windows.sparse]
    used = [i for i in deep if is_use(runs[i])]
    for chosen, least in ((used, 2), (deep, FOLDS)):
        chosen.sort(key=lambda i: (float(np.median(runs[i].windows.temperature_c)), len(runs[i].windows)))
        stretches = [(i, stretch) for i in chosen for stretch in _stretches(runs[i])]
        if len(stretches) >= least:
            return [Piece(i, stretch, turn % FOLDS) for turn, (i, stretch) in enumerate(stretches)]
    return []


def of_use(runs: Sequence[Run], pieces: Sequence[Piece]) -> bool:
    """Tests of steady steps are so alike that whatever fits one fits the rest, so they should choose little."""
    return all(is_use(runs[piece.run]) for piece in pieces)


def folds_of(pieces: Sequence[Piece], run: int, windows: Ints) -> Ints:
    folds = np.full(len(windows), KEPT)
    for piece in pieces:
        if piece.run == run:
            folds[(windows >= piece.windows.start) & (windows < piece.windows.stop)] = piece.fold
    return folds


def _stretches(run: Run) -> list[slice]:
    count = FOLDS if swept(run) > 3.5 * np.ptp(run.depth) else 1
    moved = np.cumsum(np.abs(run.windows.current_a) * run.windows.counted_s)
    edges = [0, *np.searchsorted(moved, moved[-1] * np.arange(1, count) / count), len(moved)]
    return [slice(int(start), int(stop)) for start, stop in itertools.pairwise(edges)]
