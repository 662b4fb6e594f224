"""Choose how far the filter trusts the voltage, by running it on logs left out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from edgecell_runtime.cell.model import CellModel, Tuning
from edgecell_trainer.cell.circuit.folds import Piece, of_use
from edgecell_trainer.cell.filter.trials import AS_LOGGED, Episode, Outcome, episodes_of, evenly, outcomes
from edgecell_trainer.cell.labelling.labels import Run

# What each setting may be multiplied by, in one step of the search.
_STEPS = {
    "error_time_s": (0.4, 2.5),
    "error_soc": (2.5, 0.4),
    "offset_sigma_c_rate": (1.25, 0.75),
    "capacity_sigma": (1.2, 0.8),
    "load_error": (2.0,),
}
# Only changing loads show how far the circuit holds under load. Where the logs left out have them, the search starts
# from what served the fit logs of the benchmarks' cells best.
_FOR_USE: dict[str, Any] = {
    "error_soc": 1.0,
    "offset_sigma_c_rate": 0.019,
    "capacity_sigma": 0.078,
    "resistance_sigma": 0.12,
}
_LOAD_ERROR_AT_1C = 0.018
_FOR_TESTS: dict[str, Any] = {"offset_sigma_c_rate": 0.016, "resistance_sigma": 0.12}  # likewise, for steady steps
# A pack's own logs have shown its sensor's offset and, roughly, its capacity.
_FOR_SERVICE: dict[str, Any] = {"error_soc": 1.0, "load_error": 0.036, "capacity_sigma": 0.05}
_LEAST_OFFSET_C_RATE = 0.004
_ROUNDS = 2
_HANDICAP = 1.025  # later use differs more than logs left out do, so a step must be earned
_COVERAGE = 0.95
_MOST_PIECES, _MOST_WINDOWS = 9, 24_000


def left_out_episodes(runs: Sequence[Run], pieces: Sequence[Piece]) -> list[Episode]:
    """For models in the order of their folds. Many or long logs are cut down, which bounds the search's time."""
    chosen = [pieces[i] for i in evenly(len(pieces), _MOST_PIECES)]
    longest = _MOST_WINDOWS // len(chosen)
    stretches = [_deepest(runs[each.run], each.windows, longest) for each in chosen]
    return [
        episode
        for piece, stretch in zip(chosen, stretches, strict=True)
        for episode in episodes_of(runs[piece.run], stretch, piece.fold)
    ]


def first_tuning(tuning: Tuning, runs: Sequence[Run], pieces: Sequence[Piece]) -> Tuning:
    """Where the search starts."""
    left_out = [runs[piece.run] for piece in pieces]
    if all(run.count.in_service for run in left_out):
        offset = np.hypot(_LEAST_OFFSET_C_RATE, max(abs(run.offset_a) / run.capacity_ah for run in left_out))
        return replace(tuning, **_FOR_SERVICE, offset_sigma_c_rate=round(min(float(offset), 0.019), 4))
    if not of_use(runs, pieces):
        return replace(tuning, **_FOR_TESTS)
    # Light loads say little of heavier ones.
    squares = [np.average(run.windows.current_a**2, weights=run.windows.counted_s) for run in left_out]
    c_rate = np.sqrt(max(squares)) / runs[0].capacity_ah
    load_error = np.clip(_LOAD_ERROR_AT_1C / c_rate, _LOAD_ERROR_AT_1C, tuning.load_error)
    return replace(tuning, **_FOR_USE, load_error=round(float(load_error), 3))


def tune(
    models: Sequence[CellModel], episodes: Sequence[Episode], first: Tuning, label_sigma: float, *, search: bool
) -> tuple[Tuning, list[Outcome]]:
    """The best tuning, and what it gives. `label_sigma` is how far the labels themselves may be off."""

    def tried(tuning: Tuning) -> list[Outcome]:
        tuned = [replace(model, tuning=tuning) for model in models]
        halves = episodes[: len(episodes) // 2], episodes[len(episodes) // 2 :]
        jobs = (joblib.delayed(outcomes)(tuned, half) for half in halves)
        return [each for half in joblib.Parallel(n_jobs=-1, prefer="threads")(jobs) for each in half]

    best, steps = first, _STEPS
    found = tried(best)
    for _ in range(_ROUNDS * search):
        taken = {}
        for name, factors in steps.items():
            for factor in factors:
                change: dict[str, Any] = {name: float(f"{getattr(best, name) * factor:.3g}")}
                other = replace(best, **change)
                if mean_rmse(results := tried(other)) * _HANDICAP < mean_rmse(found):
                    best, found, taken[name] = other, results, (factor,)
                    break
        steps = dict(taken)
    scale = _sigma_scale(found, label_sigma)
    scaled = [replace(each, sigma=np.minimum(each.sigma * scale, 0.5)) for each in found]
    return replace(best, sigma_scale=scale), scaled


def mean_rmse(found: Sequence[Outcome]) -> float:
    return float(np.average([each.rmse for each in found], weights=[each.episode.fault.weight for each in found]))


def _deepest(run: Run, windows: slice, longest: int) -> slice:
    """The part, of at most this length, in which the SOC swings furthest. A test is best begun at its start."""
    starts = range(windows.start, max(windows.stop - longest, windows.start) + 1, longest // 4)
    parts = [slice(start, min(start + longest, windows.stop)) for start in starts]
    return max(parts, key=lambda part: np.ptp(run.depth[part])) if run.count.in_service else parts[0]


def _sigma_scale(found: Sequence[Outcome], label_sigma: float) -> float:
    """Each episode counts alike, whatever its length. The fewer the logs, the less of later use they have shown."""
    shares = np.linspace(0, 1, 201)
    scale = np.quantile([np.quantile(np.abs(each.error) / each.sigma, shares) for each in found], _COVERAGE) / 2
    scale *= 1 + 3 / sum(each.episode.fault == AS_LOGGED for each in found)
    usual = np.median([np.median(each.sigma) for each in found])
    return round(float(np.clip(np.hypot(scale, label_sigma / usual), 0.3, 6)), 2)
