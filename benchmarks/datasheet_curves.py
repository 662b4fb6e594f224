"""What a datasheet would show of a measured or a drawn cell: twenty points of each of up to three discharges."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from field_logs import CELLS, fit_of

from edgecell_hil.proving.campaigns import datasheets
from edgecell_hil.proving.population import cell_of
from edgecell_trainer.reading.curves import Curve

_POINTS = 20


@functools.cache
def of_measured(name: str) -> list[Curve]:
    """From the steady discharges in its `fit` logs that start full, near room temperature. Some cells have none."""
    by_rate = {round(np.log(each.c_rate or 1) * 3): each for each in _discharges(name)}
    rising = [by_rate[key] for key in sorted(by_rate)]
    return [rising[i] for i in sorted({0, len(rising) // 2, len(rising) - 1})] if rising else []


def of_members(chemistry: str, seeds: Sequence[int]) -> list[list[Curve]]:
    """Each is of a new cell of that member's kind, with a nameplate of 1 Ah."""
    sheets = datasheets([cell_of(chemistry, seed) for seed in seeds], seeds[0])
    return [[Curve("drawn", depth, voltage_v, rate, in_ah=True) for rate, depth, voltage_v in each] for each in sheets]


def _discharges(name: str) -> Iterator[Curve]:
    nameplate_ah = CELLS[name].nameplate_ah
    for run in fit_of(name).circuit.runs:
        windows, soc = run.windows, run.soc[:, 0]
        edges = np.flatnonzero(np.diff(np.r_[0, windows.current_a < -0.01 * nameplate_ah, 0]))
        for start, end in edges.reshape(-1, 2):
            rows = np.s_[start + 1 : end - 1]
            current_a, temperature_c = windows.current_a[rows], windows.temperature_c[start, 0]
            if end - start < _POINTS or soc[start] < 0.98 or soc[end - 1] > 0.25 or abs(temperature_c - 25) > 7:
                continue
            if np.ptp(np.quantile(current_a, [0.02, 0.98])) < -0.1 * np.median(current_a):
                depth = (windows.charge_ah[max(start - 1, 0)] - windows.charge_ah[start:end]) / nameplate_ah
                read = np.linspace(depth[0], depth[-1], _POINTS)
                voltage_v = np.interp(read, depth, windows.voltage_v[start:end, 0]).round(3)
                yield Curve(run.log.name, read, voltage_v, -np.median(current_a) / nameplate_ah, in_ah=True)
