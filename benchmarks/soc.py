"""State of charge on the measured cells: `python benchmarks/soc.py [--no-baselines] [--save]`.

`--save` renews the models in examples/models.
"""

import functools
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import joblib
import numpy as np
from markdown_table import print_table
from soc_baselines import TwoRcEkf, counting_with_reset, fit_two_rc, plain_counting
from soc_cases import A123, CASES, LG, Cell, Episode, drive_episodes, scored_episodes

from edgecell_export import quantise
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.estimator import Method
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.formats.modelfile import save_model
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model
from edgecell_trainer.cell import fit_cell

Estimator = Callable[[Log, float | None], Floats]


def ours(model: Model, method: Method, log: Log, initial_soc: float | None) -> Floats:
    return estimate(model, log, method=method, initial_soc=initial_soc).soc


def run_all(estimator: Estimator, episodes: Sequence[Episode]) -> list[Floats]:
    return joblib.Parallel(n_jobs=-1)(joblib.delayed(estimator)(each.log, each.initial_soc) for each in episodes)


def row(estimator: Estimator, episodes: Sequence[Episode]) -> list[str]:
    scores = [each.rmse_points(soc) for each, soc in zip(episodes, run_all(estimator, episodes), strict=True)]
    by_case = [[score for score, each in zip(scores, episodes, strict=True) if each.case == case] for case in CASES]
    return [f"{np.mean(some):.2f} ({max(some):.2f})" if some else "" for some in by_case]


def tuned_ekf(cell: Cell, logs: list[Log]) -> TwoRcEkf:
    """The baseline, with the voltage noise that serves it best on three of the fit logs."""
    drives = [log for log in logs if "Mixed" in log.name or "DYN" in log.name]
    episodes = [
        each for turn, log in enumerate(drives[:: -(-len(drives) // 3)]) for each in drive_episodes(cell, log, turn)
    ]
    ekf = fit_two_rc(logs)
    candidates = [replace(ekf, voltage_sigma_v=sigma_v) for sigma_v in (0.02, 0.1, 0.5)]
    return min(candidates, key=lambda each: sum(map(Episode.rmse_points, episodes, run_all(each.run, episodes))))


def report(cell: Cell, baselines: bool, save: bool) -> None:
    started = time.perf_counter()
    logs = cell.fit_logs()
    model = fit_cell(logs)
    seconds, peak_mb = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\n{cell.name}: reading and fitting took {seconds:.1f} s; the process has peaked at {peak_mb:.0f} MB.")
    if save:
        provenance = replace(model.provenance, notes=(*model.provenance.notes, cell.credit))
        save_model(replace(model, provenance=provenance), cell.example)
    fixed, episodes = quantise(model), scored_episodes(cell)
    estimators: dict[str, Estimator] = {
        "`kalman`": functools.partial(ours, fixed, "kalman"),
        "`counting`": functools.partial(ours, fixed, "counting"),
    }
    if baselines:
        estimators["plain counting"] = functools.partial(plain_counting, model)
        estimators["counting with a reset"] = functools.partial(counting_with_reset, model)
        estimators["filterpy EKF, two RC"] = tuned_ekf(cell, logs).run
    print_table([cell.name, *CASES], [[name, *row(each, episodes)] for name, each in estimators.items()])
    found = [estimate(fixed, each.log, initial_soc=each.initial_soc) for each in episodes]
    inside = [(abs(f.soc - e.reference) <= 2 * f.soc_sigma)[e.scored] for f, e in zip(found, episodes, strict=True)]
    print(f"The reference lies within two sigma for {100 * np.concatenate(inside).mean():.1f}% of scored samples.")
    for case in ("known start", "aged"):
        health = [f.health[-1] for f, e in zip(found, episodes, strict=True) if e.case == case]
        print(f"Health at the end of a log, {case}: {np.mean(health):.3f} ± {np.std(health):.3f}.")
    if baselines:
        exact = run_all(functools.partial(ours, model, "kalman"), episodes)
        gaps = [100 * np.sqrt(np.mean((f.soc - soc) ** 2)) for f, soc in zip(found, exact, strict=True)]
        print(f"`fixed` against `float`: {np.mean(gaps):.3f} points RMS, {max(gaps):.3f} in the worst run.")


if __name__ == "__main__":
    for each in (LG, A123):
        report(each, baselines="--no-baselines" not in sys.argv, save="--save" in sys.argv)
