"""The capacity, and a first SOC along each log, from its count and its full charges. It is refined later."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ROOM_TEMPERATURE_C, CellModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.cell.labelling.count import OFFSET, WALK, Count, count_of, looks_in_service
from edgecell_trainer.cell.labelling.full_charges import (
    Full,
    Trace,
    full_of,
    held_full,
    largest_swing_ah,
    tops_of,
    trace_of,
)
from edgecell_trainer.cell.preparing.windows import Windows, voltage_range_v

# How a cell differs from its pack: in SOC at full, in SOC for each of the pack's, in SOC over the log, in its channel's
# reading (V), and in its resistance (a share).
SHIFT, GAIN, DRIFT, CHANNEL, RESISTANCE = range(5)
_GUESSES, _GUESS_SIGMA = 200, 0.5
_NEARLY_FULL = 0.975  # ten points less for a cell that gasses, whose voltage sinks for days after a charge


@dataclass(frozen=True, eq=False)
class Run:
    """A log with its SOC."""

    count: Count
    capacity_ah: float
    corrections: Floats
    differences: Floats  # a row for each cell

    @property
    def windows(self) -> Windows:
        return self.count.windows

    @property
    def log(self) -> Log:
        return self.windows.log

    @property
    def anchored(self) -> bool:
        return self.count.anchors.size > 0

    @property
    def offset_a(self) -> float:
        return float(self.corrections[OFFSET])

    @functools.cached_property
    def depth(self) -> Floats:
        """How far the pack is below full, over the capacity."""
        depth = -self.count.level_ah(self.corrections) / self.capacity_ah
        return depth if self.count.in_service else np.maximum(depth, 0)

    @functools.cached_property
    def age(self) -> Floats:
        """From -1/2 at the log's start to 1/2 at its end."""
        time_s = self.windows.time_s
        return (time_s - time_s[0]) / (time_s[-1] - time_s[0]) - 0.5

    @property
    def soc(self) -> Floats:
        """At the end of each window, with a column for each cell."""
        shift, gain, drift = self.differences.T[[SHIFT, GAIN, DRIFT]]
        return 1 - self.depth[:, None] * (1 + gain) + shift + self.age[:, None] * drift


@dataclass(frozen=True, eq=False)
class Labels:
    runs: tuple[Run, ...]
    notes: tuple[str, ...]


def label(logs: Sequence[Windows], capacity_ah: float | None, like: CellModel | None) -> Labels:
    """`like` is a model of a similar cell, if there is one. It tells a full cell from the fullest that was logged."""
    range_v = voltage_range_v(logs)
    in_service = [looks_in_service(each) for each in logs]
    offsets_a = [0.0] * len(logs)
    for _ in range(1 + 2 * any(in_service)):  # an offset hides rests and full charges, which in turn show it
        traces = [trace_of(*each, range_v) for each in zip(logs, offsets_a, strict=True)]
        swing_ah = _swing_ah(traces, capacity_ah)
        scale_ah = capacity_ah or swing_ah
        counts, full = _counts(traces, in_service, scale_ah, like)
        guide = _guide(traces, swing_ah / scale_ah, like)
        corrections = [_first_corrections(*each, guide) for each in zip(counts, traces, strict=True)]
        offsets_a = [float(each[OFFSET]) for each in corrections]
    if any(count.anchors.size for count in counts):
        notes = [f"SOC 1 is where the cell settles at {full.voltage_v:.3f} V, the highest that the logs show"]
    else:
        notes = ["no log shows a full cell, so the preset's curve says where they lie"]
    if capacity_ah is None:
        capacity_ah, windows = deepest_discharge(counts, corrections, swing_ah)
        notes += [capacity_note(capacity_ah, windows)] * (like is None)
    runs = tuple(
        Run(count, capacity_ah, each, np.zeros((len(count.windows.cells), RESISTANCE + 1)))
        for count, each in zip(counts, corrections, strict=True)
    )
    return Labels(runs, tuple(notes))


def _swing_ah(traces: Sequence[Trace], capacity_ah: float | None) -> float:
    swing_ah = max(map(largest_swing_ah, traces))
    if swing_ah <= 0.02 * (capacity_ah or 0):
        raise InputError(f"the logs move only {swing_ah:.3g} Ah; give logs that charge or discharge the cell")
    return swing_ah


def _counts(
    traces: Sequence[Trace], in_service: Sequence[bool], scale_ah: float, like: CellModel | None
) -> tuple[list[Count], Full]:
    tops = [tops_of(trace, scale_ah) for trace in traces]
    full = full_of(traces, tops, scale_ah)
    least_v = full.voltage_v - full.tolerance_v
    if like is not None:
        nearly = (_NEARLY_FULL - 0.1 * like.dynamics.gassing, like.default_temperature_c)
        least_v = max(least_v, float(like.ocv(*nearly) + like.hysteresis(*nearly)))
    counts = []
    for trace, some, drifts in zip(traces, tops, in_service, strict=True):
        held = held_full(trace, full, scale_ah) & (trace.voltage_v >= least_v)
        full_at = [top for top in some if top.voltage_v + top.perhaps_v >= least_v]
        counts.append(count_of(trace, full_at, full, held, scale_ah, drifts))
    return counts, full


def _guide(traces: Sequence[Trace], swing: float, like: CellModel | None) -> tuple[Floats, Floats]:
    """Voltages and their SOCs, for a guess that keeps a count from straying far."""
    if like is not None:
        return like.ocv(like.soc_knots, like.default_temperature_c), like.soc_knots
    ends_v = np.quantile(np.concatenate([trace.unloaded_v for trace in traces]), [0.02, 0.98])
    return ends_v, np.array([1 - swing, 1.0])


def _first_corrections(count: Count, trace: Trace, guide: tuple[Floats, Floats]) -> Floats:
    some = np.unique(np.linspace(0, len(count.windows) - 1, _GUESSES).astype(int))
    guessed_ah = (np.interp(trace.unloaded_v[some], *guide) - 1) * count.scale_ah
    rows, weight = count.basis[some].toarray(), (_GUESS_SIGMA * count.scale_ah) ** -2
    corrections = None
    for _ in range(1 + 5 * count.in_service):
        matrix, target = count.beliefs(corrections)
        matrix, target = (
            matrix + weight * rows.T @ rows,
            target + weight * rows.T @ (guessed_ah - count.charge_ah[some]),
        )
        corrections = linalg.cho_solve(linalg.cho_factor(matrix), target)
    assert corrections is not None
    if not count.anchors.size:
        corrections[WALK:] -= max(count.level_ah(corrections).max(), 0)
    return corrections


def deepest_discharge(counts: Sequence[Count], corrections: Sequence[Floats], swing_ah: float) -> tuple[float, Windows]:
    """From full, near room temperature where there is a choice."""
    depths = [(-count.level_ah(each), count) for count, each in zip(counts, corrections, strict=True)]
    found = [(float(depth[count.anchors[0] :].max()), count.windows) for depth, count in depths if count.anchors.size]
    if max((depth for depth, _ in found), default=0.0) < 0.8 * swing_ah:
        found = [(float(np.ptp(depth)), count.windows) for depth, count in depths]
    deepest = max(depth for depth, _ in found)
    deep = [(depth, windows) for depth, windows in found if depth >= 0.93 * deepest]
    nearest = min(_from_room_c(windows) for _, windows in deep)
    return max((pair for pair in deep if _from_room_c(pair[1]) <= nearest + 5), key=lambda pair: pair[0])


def capacity_note(depth: float, windows: Windows) -> str:
    return (
        f"the capacity, {depth:.4g} Ah, is the swing of {windows.log.name} down to {windows.voltage_v.min():.2f} V; "
        "if the cell was not empty there, give its capacity"
    )


def _from_room_c(windows: Windows) -> float:
    return abs(float(np.median(windows.temperature_c)) - ROOM_TEMPERATURE_C)
