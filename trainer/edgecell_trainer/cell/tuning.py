"""Choose how far the filter trusts the voltage, by running it on logs left out, with simulated faults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import joblib
import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell import kalman, start
from edgecell_runtime.cell.belief import Belief, Window
from edgecell_runtime.cell.model import LOADS, Dynamics, Tuning
from edgecell_trainer.cell.circuit import Trial
from edgecell_trainer.cell.windows import Windows

_NOISE_SCALES = np.array([1.0, 0.5, 2.0])
_HANDICAPS = np.array([1.0, 1.02, 1.01])  # later use differs more than logs left out do, so trust must be earned
_MOST_WINDOWS, _MOST_RUNS = 4000, 12
_SETTLING_S = 600.0
_COVERAGE = 0.99  # more than two sigma's 95%, as logs from later use differ more than those left out


@dataclass(frozen=True)
class _Fault:
    gain: float = 1.0
    offset_c_rate: float = 0.0
    resistance: float = 1.0
    boot: float = 0.0  # the share of the log that is missed, after which no SOC is given
    weight: float = 1.0


_FAULTS = (
    _Fault(weight=2.5),
    _Fault(gain=1.01, offset_c_rate=0.03, weight=0.6),
    _Fault(gain=0.99, offset_c_rate=-0.03, weight=0.6),
    _Fault(gain=0.9),
    _Fault(gain=0.95, resistance=1.2, weight=0.5),
    _Fault(boot=0.2, weight=0.4),
    _Fault(boot=0.45, weight=0.4),
)


def tune(trials: Sequence[Trial], dynamics: Dynamics, tuning: Tuning, span_v: float) -> tuple[Tuning, float]:
    """The tuning, and its mean RMSE in SOC over the logs and faults."""
    jobs = (joblib.delayed(_episodes)(trial, dynamics, tuning, span_v) for trial in trials)
    episodes = [each for some in joblib.Parallel(n_jobs=-1, prefer="threads")(jobs) for each in some]
    rmse = np.array([np.sqrt(np.mean(errors**2, axis=0)) for _, errors, _ in episodes])
    best = int(np.argmin(np.array([fault.weight for fault, _, _ in episodes]) @ rmse * _HANDICAPS))
    # Each episode counts alike, whatever its length.
    ratios = [
        np.quantile(np.abs(errors[:, best]) / sigmas[:, best], np.linspace(0, 1, 201)) for _, errors, sigmas in episodes
    ]
    scale = float(_NOISE_SCALES[best])
    return replace(
        tuning,
        error_time_s=tuning.error_time_s * scale,
        error_soc=tuning.error_soc * scale,
        sigma_scale=round(float(np.clip(np.quantile(ratios, _COVERAGE) / 2, 0.6, 4)), 2),
    ), float(rmse[:, best].mean())


def _episodes(trial: Trial, dynamics: Dynamics, tuning: Tuning, span_v: float) -> list[tuple[_Fault, Floats, Floats]]:
    """For each log and fault, the errors and sigmas of the scored windows, a column for each noise scale."""
    runs = trial.runs[:: -(-len(trial.runs) // _MOST_RUNS)]
    cases = [(fault, _faulty(trial, run, fault)) for run in runs for fault in _FAULTS]
    length = max(len(table) for _, table in cases)
    padded = np.stack([np.pad(table, ((0, length - len(table)), (0, 0)), mode="edge") for _, table in cases], axis=-1)
    rows = np.repeat(padded, len(_NOISE_SCALES), axis=-1)[..., None]
    booted = np.repeat([fault.boot > 0 for fault, _ in cases], len(_NOISE_SCALES))[:, None]
    never = np.zeros(booted.shape, dtype=bool)
    belief = Belief(trial.circuit, dynamics, tuning, span_v, np.where(booted, np.nan, np.clip(rows[0, -1], 0, 1)))
    belief.noise_scale = np.tile(_NOISE_SCALES, len(cases))[:, None]
    errors, sigmas = np.zeros((2, length, len(booted)))
    for k, (elapsed_s, last_s, voltage_v, c_rate, low_c_rate, temperature_c, soc) in enumerate(rows):
        if k:
            currents = (c_rate, low_c_rate, 1.0 * (c_rate != 0), c_rate == 0, never)
            kalman.update(belief, Window(elapsed_s, last_s, *currents, voltage_v, temperature_c, ~belief.started))
        if not belief.started.all():
            start.check(belief, start.Reading(voltage_v, c_rate, temperature_c, ~never), 0.0 * never)
        errors[k], sigmas[k] = (belief.soc + belief.trial - soc)[:, 0], kalman.reported_sigma(belief)[:, 0]
    errors, sigmas = (values.reshape(length, len(cases), -1) for values in (errors, sigmas))
    found = []
    for i, (fault, table) in enumerate(cases):
        settled = int(np.searchsorted(np.cumsum(table[:, 0]), _SETTLING_S)) if fault.boot else 1
        scored = slice(max(1, min(settled, len(table) // 2)), len(table))
        found.append((fault, errors[scored, i], sigmas[scored, i]))
    return found


def _faulty(trial: Trial, run: Windows, fault: _Fault) -> Floats:
    """The columns of a `Window` as a faulty sensor or a worn cell would give them, then the true SOC."""
    load_v = (trial.circuit.at(run.middle_soc, run.temperature_c)[:, LOADS] * run.loads).sum(axis=1)
    voltage_v = run.voltage_v + (fault.resistance - 1) * load_v
    currents = [values * fault.gain + fault.offset_c_rate for values in (run.c_rate, run.low_c_rate)]
    table = np.column_stack([run.elapsed_s, run.last_s, voltage_v, *currents, run.temperature_c, run.soc])
    table = table[:_MOST_WINDOWS]
    return table[int(fault.boot * len(table)) :]
