"""A labelled log as the filter sees it: means over windows of ten seconds."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.belief import WINDOW_S
from edgecell_runtime.cell.model import (
    ROOM_TEMPERATURE_C,
    Dynamics,
    branch_history,
    hysteresis_history,
    load_currents,
)
from edgecell_runtime.cell.sample import GAP_S
from edgecell_trainer.cell.labels import Run

_UNKNOWN_HYSTERESIS_SOC = 0.03  # the charge after which a log's unknown past no longer shows


@dataclass(frozen=True, eq=False)
class Windows:
    rows: Ints  # the log's last row in each window
    elapsed_s: Floats
    last_s: Floats
    voltage_v: Floats
    c_rate: Floats
    low_c_rate: Floats
    temperature_c: Floats
    soc: Floats  # at the window's end
    middle_soc: Floats  # when the mean voltage held
    loads: Floats
    weights: Floats  # in the fit; they add up to the SOC that the log spans
    anchored: bool

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def dynamic(self) -> bool:
        """Whether the current keeps changing, as in use, rather than holding steps as in a test."""
        return bool(np.mean(np.abs(np.diff(self.c_rate, prepend=0)) > 0.02) > 0.25)

    def hysteresis(self, dynamics: Dynamics) -> Floats:
        return hysteresis_history(dynamics, self.c_rate * self.elapsed_s / 3600, float(np.clip(self.soc[0], 0, 1)))

    def shifted(self, soc: float) -> Self:
        return replace(self, soc=self.soc + soc, middle_soc=self.middle_soc + soc)


def windows_of(run: Run, capacity_ah: float, dynamics: Dynamics) -> Windows | None:
    """None for a log that is shorter than two windows."""
    log = run.log
    rows = _window_ends(log.time_s)
    if len(rows) < 3:
        return None
    sample_s = np.diff(log.time_s, prepend=log.time_s[0])
    c_rate = np.where(sample_s > GAP_S, 0, log.current_a / capacity_ah)
    elapsed_s = np.diff(log.time_s[rows])
    last_s = sample_s[rows[1:]]

    def mean(values: Floats) -> Floats:
        return np.diff(np.cumsum(values * sample_s)[rows]) / elapsed_s

    mean_c_rate = mean(c_rate)
    low_c_rate = mean(np.clip(c_rate, -dynamics.knee_c_rate, dynamics.knee_c_rate))
    back = (1 - last_s / elapsed_s) / 2
    branches = branch_history(dynamics, elapsed_s, mean_c_rate)
    branches -= np.diff(branches, axis=0, prepend=0) * back[:, None]
    soc = run.soc[rows[1:]]
    # Rest counts as much as C/10, so that neither long rests nor slow tests drown the rest.
    weights = (mean(np.abs(c_rate)) + 0.1) * np.minimum(elapsed_s, GAP_S) * np.where(last_s > GAP_S, 1e-3, 1)
    if soc[0] < 0.97:
        weights *= np.where(np.abs(soc - soc[0]) < _UNKNOWN_HYSTERESIS_SOC, 0.5, 1)
    return Windows(
        rows=rows[1:],
        elapsed_s=elapsed_s,
        last_s=last_s,
        voltage_v=mean(log.voltage_v),
        c_rate=mean_c_rate,
        low_c_rate=low_c_rate,
        temperature_c=np.full(len(soc), ROOM_TEMPERATURE_C)
        if log.temperature_c is None
        else log.temperature_c[rows[1:]],
        soc=soc,
        middle_soc=soc - mean_c_rate * elapsed_s / 3600 * back,
        loads=load_currents(dynamics, mean_c_rate, low_c_rate, branches),
        weights=weights / weights.sum() * max(float(np.ptp(soc)), 0.02),
        anchored=run.anchored,
    )


def _window_ends(time_s: Floats) -> Ints:
    following = np.searchsorted(time_s, time_s + WINDOW_S - 5e-4)
    rows = [0]
    while following[rows[-1]] < len(time_s):
        rows.append(following[rows[-1]])
    return np.array(rows)
