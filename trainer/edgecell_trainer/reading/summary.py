"""What a log covers, in a few figures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.log import Log
from edgecell_trainer.reading.quantities.counter import integrated_steps_ah

Range = tuple[float, float]  # the least and the most

_GAP_INTERVALS = 3  # of the usual one, so that a log taken every hour is not all gaps


@dataclass(frozen=True)
class Gap:
    """A stretch without rows, too long for an estimator to count charge across."""

    start_s: float
    duration_s: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Ranges are over all cells. Charge is from the cycler's counter, or else from the current outside gaps."""

    format: str
    columns: Mapping[str, str]  # by quantity, its label and unit
    rows: int
    cells: int
    start_s: float
    duration_s: float
    interval_s: float | None  # the median between distinct times; None if there is only one
    interval_range_s: Range | None
    voltage_range_v: Range
    current_range_a: Range
    temperature_range_c: Range | None
    charged_ah: float
    discharged_ah: float
    gaps: tuple[Gap, ...]
    notes: tuple[str, ...]


def summarise(log: Log) -> Summary:
    """What was recognised in a log, and what it covers."""
    elapsed_s = np.diff(log.time_s)
    intervals_s = elapsed_s[elapsed_s > 0]
    steps_ah = _steps_ah(log)
    return Summary(
        format=log.format,
        columns=dict(log.columns),
        rows=len(log),
        cells=log.cells,
        start_s=float(log.time_s[0]),
        duration_s=float(log.time_s[-1] - log.time_s[0]),
        interval_s=float(np.median(intervals_s)) if intervals_s.size else None,
        interval_range_s=_range(intervals_s) if intervals_s.size else None,
        voltage_range_v=_range(log.voltage_v),
        current_range_a=_range(log.current_a),
        temperature_range_c=None if log.temperature_c is None else _range(log.temperature_c),
        charged_ah=float(steps_ah[steps_ah > 0].sum()),
        discharged_ah=abs(float(steps_ah[steps_ah < 0].sum())),
        gaps=tuple(
            Gap(float(log.time_s[row]), float(elapsed_s[row]))
            for row in np.flatnonzero(elapsed_s > longest_step_s(elapsed_s))
        ),
        notes=log.notes,
    )


def net_charge_ah(log: Log) -> Floats:
    """The charge taken in since the first row, counted as in `Summary`."""
    return np.concatenate([[0.0], np.cumsum(_steps_ah(log))])


def _steps_ah(log: Log) -> Floats:
    if log.charge_ah is not None:
        return np.diff(log.charge_ah)
    elapsed_s = np.diff(log.time_s)
    return integrated_steps_ah(log.time_s, log.current_a) * (elapsed_s <= longest_step_s(elapsed_s))


def longest_step_s(elapsed_s: Floats) -> float:
    """Beyond it a step is a gap. A log that is slow throughout has gaps only where it is slower still."""
    return max(GAP_S, _GAP_INTERVALS * float(np.median(elapsed_s))) if elapsed_s.size else GAP_S


def _range(values: Floats) -> Range:
    return float(values.min()), float(values.max())
