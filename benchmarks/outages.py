"""Outages of three hours on `home`: `python benchmarks/outages.py`. Develop with `--first-weeks`."""

import copy
import sys
from collections.abc import Iterator

import numpy as np
from in_service import fitted, pack_episode
from markdown_table import print_table
from soc_cases import DATA

import edgecell
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.pack import summarise_pack
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.outages.watch import Memory, Watch

NAMEPLATE_AH, OUTAGE_S, _EVERY_S = 100, 3 * 3600, 5000
_FULL_V = 3.5
# How the BMS's count differs from the current that it reports: a gain, and an offset in A.
DRIFTS = {"as the current": (1, 0), "drifts low": (0.98, -0.05), "drifts high": (1.02, 0.05), "none": (np.nan, 0)}


def bms_soc(log: Log, gain: float, offset_a: float) -> Floats:
    """It stops at 0 and 100%, is reset when a cell is full, and is shown in whole percent."""
    steps = (gain * log.current_a + offset_a) * np.diff(log.time_s, prepend=log.time_s[0]) / 3600 / NAMEPLATE_AH
    soc, found = 0.5, []
    for step, is_full in zip(steps.tolist(), (log.voltage_v.max(axis=1) > _FULL_V).tolist(), strict=True):
        soc = 1.0 if is_full else min(max(soc + step, 0), 1)
        found.append(soc)
    return np.round(found, 2) * (gain / gain)


def endings(model: Model, log: Log, counted: Floats, from_s: float) -> Iterator[tuple[int, float, float]]:
    """For each outage: its first row, the pack's SOC at its end less the unbroken run's, and its sigma."""
    assert log.temperature_c is not None
    whole, broken = (edgecell.Estimator(model, log.cells) for _ in range(2))
    watch, elapsed_s, probes_c = Watch(Memory(), model), np.diff(log.time_s, prepend=0), log.temperature_c

    def step(by: Watch, estimator: edgecell.Estimator, row: int, seconds: float, before: Estimate | None) -> Estimate:
        sample = Sample(log.voltage_v[row], log.current_a[row], probes_c[row : row + 1], bms_soc=counted[row])
        room = float(((1 - before.soc) * before.health).min()) if before else 0.5
        return by.step(estimator, sample, seconds, False, lambda: room)

    now, waiting, next_s = None, {}, from_s
    for row, time_s in enumerate(log.time_s.tolist()):
        now = step(watch, whole, row, elapsed_s[row] * (row > 0), now)
        if row in waiting:
            first, after = waiting.pop(row)
            yield first, summarise_pack(after).soc - summarise_pack(now).soc, float(after.soc_sigma.max())
        if time_s >= next_s and (end := int(np.searchsorted(log.time_s, time_s + OUTAGE_S))) < len(log):
            broken.restore_record(whole.save_record())
            waiting[end] = row, step(copy.deepcopy(watch), broken, end, log.time_s[end] - time_s, now)
            next_s = time_s + _EVERY_S


def figures(model: Model, log: Log, drift: str, from_s: float) -> tuple[int, float, float, float, float]:
    """The outages' number, the share within 3 points, the median and the worst in points, and the share within 2σ."""
    _, apart, sigma = np.array(list(endings(model, log, bms_soc(log, *DRIFTS[drift]), from_s))).T
    apart = np.abs(apart)
    return len(apart), np.mean(apart <= 0.03), 100 * np.median(apart), 100 * apart.max(), np.mean(apart <= 2 * sigma)


def home(first_weeks: bool = False) -> tuple[Model, Log, float]:
    """With the time of the first outage."""
    whole, model = pack_episode("home"), edgecell.quantise(fitted((DATA / "packs_in_service" / "home").glob("lab_*")))
    if first_weeks:
        return model, whole.log.select(~whole.scored), 2 * 86400
    return model, whole.log, whole.log.time_s[whole.scored][0]


if __name__ == "__main__":
    model, log, from_s = home("--first-weeks" in sys.argv)
    rows = []
    for name in DRIFTS:
        count, near, median, worst, covered = figures(model, log, name, from_s)
        rows.append([name, count, f"{near:.1%}", f"{median:.1f}", f"{worst:.1f}", f"{covered:.1%}"])
    print_table(["The BMS's count", "Outages", "Within 3 points", "Median", "Worst", "Within 2σ"], rows)
