"""The SOC without a current, beside a smoothed table, on every measured cell: `python benchmarks/sensorless.py`."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from field_logs import CELLS, PACKS, cut, fit_of, from_test_logs, logs_of
from markdown_table import print_table
from other_cells import PANASONIC_AH

import edgecell
from edgecell_hil.proving.population import Member
from edgecell_hil.proving.scores import SETTLING_S, Score, mean_score, score
from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.fixed import elapsed_ms
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sensorless.constants import CANNOT_TELL_SIGMA
from edgecell_runtime.cell.sensorless.estimator import Sensorless
from edgecell_runtime.log import Log

_TABLE_SOCS, _LOW_PASS_S = np.linspace(0, 1, 11), 300.0
_WARM_C = -5.0  # between the chamber's -10 and 0 °C
_HEADER = ("Table", "RMSE", "Sigma", "Within 2σ", "Wrong and sure", "Cannot tell")
Estimator = Callable[[Log], tuple[Floats, Floats]]  # the SOC and its sigma


def smoothed_table(model: CellModel, log: Log) -> tuple[Floats, Floats]:
    """The model's OCV at 11 points and 25 °C, read behind a low-pass. It has no sigma."""
    shares = -np.expm1(-np.diff(log.time_s) / _LOW_PASS_S)
    first_v, *later_v = log.voltage_v[:, 0].tolist()
    steps = zip(shares.tolist(), later_v, strict=True)
    smooth_v = list(itertools.accumulate(steps, lambda v, step: v + step[0] * (step[1] - v), initial=first_v))
    return np.interp(smooth_v, model.ocv(_TABLE_SOCS, 25.0), _TABLE_SOCS), np.full(len(log), 0.5)


def backwards(fixed: FixedModel, log: Log) -> tuple[Floats, Floats]:
    found = Sensorless(fixed, np.full(1, np.nan)).run(log.voltage_v, log.temperature_c, elapsed_ms(log.time_s))
    return found[0, :, 0], found[1, :, 0]


def scored(estimator: Estimator, runs: Sequence[Member]) -> tuple[Score, float, float]:
    """With the mean sigma, and the share of the samples that cannot tell. Each run counts alike."""
    scores, sigmas, vague = [], [], []
    for run in runs:
        (soc, sigma), time_s = estimator(run.log), run.log.time_s
        rows = time_s >= min(time_s[0] + SETTLING_S, time_s[-1])
        scores.append(score((soc - run.soc[:, 0])[rows], sigma[rows], np.zeros(rows.sum(), np.int32)))
        sigmas.append(sigma[rows].mean())
        vague.append(np.mean(sigma[rows] >= CANNOT_TELL_SIGMA))
    return mean_score(scores), float(np.mean(sigmas)), float(np.mean(vague))


def figures(model: CellModel, runs: Sequence[Member]) -> list[str]:
    table, *_ = scored(partial(smoothed_table, model), runs)
    ours, sigma, vague = scored(partial(backwards, edgecell.quantise(model)), runs)
    shares = (f"{ours.coverage:.0%}", f"{ours.wrong_and_sure:.1%}", f"{vague:.0%}")
    return [f"{table.rmse_points:.1f}", f"{ours.rmse_points:.1f}", f"{100 * sigma:.1f}", *shares]


def is_warm(run: Member) -> bool:
    assert run.log.temperature_c is not None
    return bool(run.log.temperature_c.min() > _WARM_C)


def lg_rows() -> list[list[str]]:
    runs, rows = from_test_logs("LG"), []
    for source, model in (("fitted", fit_of("LG").model), ("`nmc`", edgecell.preset("nmc", 1))):
        for (band, warm), start in itertools.product((("0 °C and above", True), ("below", False)), (0, 1)):
            chosen = [run for run in runs[start::2] if is_warm(run) == warm]
            rows.append([source, band, ("whole", "from 30% in")[start], *figures(model, chosen)])
    return rows


def panasonic_half() -> tuple[CellModel, list[Member]]:
    """It has no test logs, so it is fitted to the slow test and every other drive, and scored on the rest."""
    *drives, slow = logs_of("panasonic_18650pf", "fit")
    counted = [(log, 1 + log.charge_ah / PANASONIC_AH) for log in drives[1::2] if log.charge_ah is not None]
    return edgecell.fit_cell([*drives[::2], slow]), cut("panasonic_18650pf", counted)


def cell_rows(name: str) -> list[list[str]]:
    fitted: CellModel | None
    if name == "panasonic_18650pf":
        fitted, runs = panasonic_half()
    else:
        fitted, runs = fit_of(name).model if logs_of(name, "fit") else None, from_test_logs(name)
    chemistry = CELLS[name].chemistry
    models = {"fitted": fitted, f"`{chemistry}`": edgecell.preset(chemistry, 1)}
    return [[f"`{name}`", source, *figures(model, runs)] for source, model in models.items() if model]


if __name__ == "__main__":
    print_table(["LG's model", "Temperature", "Start", *_HEADER], lg_rows())
    names = [name for name in CELLS if name not in (*PACKS, "enertech")]  # simulated, and with no reference
    print_table(["Cell", "Model", *_HEADER], [row for name in names for row in cell_rows(name)])
