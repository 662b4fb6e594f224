"""Identify a Tremblay model from one or more curves (Jusoh and Daud 2020)."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import optimize

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import Provenance, Signal, TrainingFile
from edgecell_runtime.predictors.tremblay import TremblayModel, filtered_current_a, polarisation_a
from edgecell_trainer.optimisers import population
from edgecell_trainer.selection import Check
from edgecell_trainer.threads import one_blas_thread

Optimiser = Literal["least-squares", "pso", "gsa", "ga"]

_NAMES = ("E0", "R", "K", "A", "B", "Q")
_POPULATION, _ITERATIONS = 25, 100  # the paper's budget
_LEAST_ROWS, _MOST_ROWS = 20, 1000  # of a log
_CAPACITIES = (1.002, 3.0)  # times the deepest discharge
_DECAYS = (0.02, 200.0)  # B times the deepest discharge
_INSEPARABLE = 0.999  # the cosine between two columns of the Jacobian


@dataclass(frozen=True, eq=False)
class _Curves:
    """The rows of all logs. `weights` make each log count alike."""

    discharged_ah: Floats  # since the log's first row
    current_a: Floats
    filtered_a: Floats
    voltage_v: Floats
    weights: Floats
    log: Floats  # the number of each row's log
    start_share: float  # of the capacity, that was removed before each log

    def removed_ah(self, capacity_ah: Floats) -> Floats:
        return np.maximum(self.discharged_ah + self.start_share * capacity_ah, 0)

    def terms(self, b_per_ah: Floats, capacity_ah: Floats) -> list[Floats]:
        """What E0, R, K and A multiply."""
        removed_ah = self.removed_ah(capacity_ah)
        polarisation = polarisation_a(capacity_ah, removed_ah, self.filtered_a)
        return [np.ones(len(self.current_a)), self.current_a, polarisation, np.exp(-b_per_ah * removed_ah)]

    def errors_v(self, parameters: Floats) -> Floats:
        """For parameters in the order of `_NAMES` along the last axis."""
        *linear, b_per_ah, capacity_ah = np.moveaxis(parameters[..., None], -2, 0)
        return (
            sum(factor * term for factor, term in zip(linear, self.terms(b_per_ah, capacity_ah), strict=True))
            - self.voltage_v
        )

    @property
    def least_capacity_ah(self) -> float:
        return float(self.discharged_ah.max()) / (1 - self.start_share)


@one_blas_thread
def fit_tremblay(
    logs: Sequence[Log],
    *,
    optimiser: Optimiser = "least-squares",
    capacity_ah: float | None = None,
    initial_soc: float | None = None,
    series: int = 1,
    parallel: int = 1,
    seed: int = 0,
    check: Check | None = None,
    progress: Callable[[str], None] | None = None,
) -> TremblayModel:
    """One parameter set for all the logs, scaled to a pack. Without `initial_soc`, each log's fullest row is full."""
    if optimiser not in ("least-squares", "pso", "gsa", "ga"):
        raise InputError(f"unknown optimiser {optimiser!r}; choose least-squares, pso, gsa or ga")
    whole, curves = (_curves(logs, initial_soc, rows) for rows in (None, _MOST_ROWS))
    deepest_ah = whole.least_capacity_ah
    capacities = (_CAPACITIES[0] * deepest_ah, _CAPACITIES[1] * deepest_ah)
    if capacity_ah is not None:
        if not capacities[0] <= capacity_ah < math.inf:
            raise InputError(
                f"the capacity must be at least {capacities[0]:.4g} Ah, as the model's voltage is infinite where the "
                "discharge reaches it; give a larger one, or none"
            )
        capacities = (capacity_ah, capacity_ah * (1 + 1e-12))
    (progress or (lambda _: None))(f"searching by {optimiser}")
    found = (
        _least_squares(curves, capacities)
        if optimiser == "least-squares"
        else _searched(curves, capacities, optimiser, seed)
    )
    errors_v = whole.errors_v(found)
    rmse_v = [float(np.sqrt(np.mean(errors_v[whole.log == i] ** 2))) for i in range(len(logs))]
    if not np.sqrt(whole.weights**2 @ errors_v**2) < 0.8 * whole.voltage_v.std() or found[:5].min() < 0:
        raise InputError(
            "the fit diverged: the voltage does not fall with discharge; check the current's sign and the units"
        )
    e0_v, r_ohm, k_v_ah, a_v, b_per_ah, found_ah = found.tolist()
    amperes = float(whole.current_a.min()), float(whole.current_a.max())
    model = TremblayModel(
        inputs=(
            Signal("removed_ah", "Ah", 0.0, float(whole.removed_ah(found[5]).max())),
            Signal("current_a", "A", *amperes),
            Signal("filtered_a", "A", *amperes),
        ),
        outputs=(Signal("voltage_v", "V", float(whole.voltage_v.min()), float(whole.voltage_v.max())),),
        provenance=Provenance(
            tuple(TrainingFile(log.name, log.sha256) for log in logs),
            seed,
            {f"curve_{number}_rmse_v": value for number, value in enumerate(rmse_v, 1)},
            tuple(_warnings(curves, found, capacity_ah is None)),
        ),
        e0_v=e0_v,
        r_ohm=r_ohm,
        k_v_ah=k_v_ah,
        a_v=a_v,
        b_per_ah=b_per_ah,
        capacity_ah=capacity_ah or found_ah,
    ).as_pack(series, parallel)
    if (series, parallel) != (1, 1):
        note = f"scaled to {series} cells in series and {parallel} in parallel; the scores are one cell's"
        model = replace(model, provenance=replace(model.provenance, notes=(*model.provenance.notes, note)))
    if check:
        check(model)
    return model


def _curves(logs: Sequence[Log], initial_soc: float | None, most_rows: int | None) -> _Curves:
    if not logs:
        raise InputError("no logs were given")
    if initial_soc is not None and not 0 < initial_soc <= 1:
        raise InputError(f"the initial SOC must be above 0 and at most 1, not {initial_soc}")
    tables = []
    for number, log in enumerate(logs):
        if log.cells > 1:
            raise InputError(f"{log.name} has {log.cells} voltages; choose one with --column voltage=NAME")
        if len(log) < _LEAST_ROWS:
            raise InputError(f"{log.name} has {len(log)} rows, and a curve needs {_LEAST_ROWS}")
        if np.ptp(log.voltage_v) == 0 or not log.current_a[1:].any():
            raise InputError(f"{log.name}: its voltage is constant or no current flows; give a discharge")
        elapsed_s = np.diff(log.time_s, prepend=log.time_s[0])
        discharged_ah = -np.cumsum(log.current_a * elapsed_s) / 3600
        discharged_ah -= discharged_ah.min() if initial_soc is None else 0
        columns = np.array([discharged_ah, log.current_a, filtered_current_a(elapsed_s, log.current_a), log.voltage_v])
        count = min(len(log), most_rows or len(log))
        rows = ((np.arange(count) + 0.5) * len(log) / count).astype(int)
        tables.append(
            np.vstack([columns[:, rows], np.full(count, (count * len(logs)) ** -0.5), np.full(count, number)])
        )
    discharged_ah, current_a, filtered_a, voltage_v, weights, numbers = np.hstack(tables)
    if not discharged_ah.max() > 0:
        raise InputError("the logs remove no charge; give a discharge")
    return _Curves(discharged_ah, current_a, filtered_a, voltage_v, weights, numbers, 1 - (initial_soc or 1))


def _least_squares(curves: _Curves, capacities: tuple[float, float]) -> Floats:
    """The voltage is linear in E0, R, K and A, so only B and Q are searched, from the best of a coarse grid."""
    limits = np.log(np.column_stack([np.divide(_DECAYS, curves.least_capacity_ah), capacities]))

    def completed(point: Floats) -> Floats:
        b_per_ah, capacity_ah = np.exp(point)
        terms = np.column_stack(curves.terms(b_per_ah, capacity_ah)) * curves.weights[:, None]
        return np.array([*optimize.nnls(terms, curves.voltage_v * curves.weights)[0], b_per_ah, capacity_ah])

    def residuals(point: Floats) -> Floats:
        return curves.errors_v(completed(point)) * curves.weights / curves.voltage_v.std()

    grid = limits[0] + np.array(list(itertools.product(np.linspace(0.05, 0.95, 8), [0.005, 0.03, 0.1, 0.4]))) * np.ptp(
        limits, axis=0
    )
    start = min(grid, key=lambda point: float(np.sum(residuals(point) ** 2)))
    return completed(optimize.least_squares(residuals, np.clip(start, *limits), bounds=limits).x)


def _searched(curves: _Curves, capacities: tuple[float, float], optimiser: str, seed: int) -> Floats:
    """The paper's variables: Vfull, Vexp, Qexp, Vnom, Qnom and R, and here the capacity too unless it is given."""
    low_v, high_v, deepest_ah = curves.voltage_v.min(), curves.voltage_v.max(), curves.least_capacity_ah
    swing_v, amperes = high_v - low_v, float(np.abs(curves.current_a) @ curves.weights**2)
    lowest = [high_v - 0.3 * swing_v, low_v, 0.02 * deepest_ah, low_v, 0.6 * deepest_ah, 0, capacities[0]]
    highest = [high_v + 0.1 * swing_v, high_v, 3 * deepest_ah, high_v, deepest_ah, swing_v / 2 / amperes]
    highest.append(min(capacities[1], 1.25 * capacities[0]))

    def parameters(points: Floats) -> Floats:
        full_v, exp_v, exp_ah, nominal_v, nominal_ah, r_ohm, capacity_ah = (
            lowest + points * np.subtract(highest, lowest)
        ).T
        # B is 3 / Qexp. A zone that outlasts the curve is pinned at half of it instead of at its own end.
        b_per_ah, exp_ah = 3 / exp_ah, np.minimum(exp_ah, 0.5 * deepest_ah)
        (k1, a1), (k2, a2) = (
            (capacity_ah * (ah + amperes) / (capacity_ah - ah), -np.expm1(-b_per_ah * ah))
            for ah in (exp_ah, nominal_ah)
        )
        determinant = k1 * a2 - k2 * a1
        k_v_ah = np.maximum(((full_v - exp_v) * a2 - (full_v - nominal_v) * a1) / determinant, 0)
        a_v = np.maximum((k1 * (full_v - nominal_v) - k2 * (full_v - exp_v)) / determinant, 0)
        return np.column_stack([full_v + r_ohm * amperes - a_v, r_ohm, k_v_ah, a_v, b_per_ah, capacity_ah])

    def cost(points: Floats) -> Floats:
        return np.linalg.norm(curves.errors_v(parameters(points)) * curves.weights, axis=1)

    search = getattr(population, optimiser)
    found = search(
        cost, len(lowest), population=_POPULATION, iterations=_ITERATIONS, random=np.random.default_rng(seed)
    )
    return parameters(found.best[None])[0]


def _warnings(curves: _Curves, found: Floats, capacity_fitted: bool) -> list[str]:
    """Name the parameters whose effects on these curves look alike."""
    steps = np.diag(1e-6 * np.maximum(found, 1e-6))[: len(_NAMES) - (not capacity_fitted)]
    columns = (curves.errors_v(found + steps) - curves.errors_v(found)) * curves.weights
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    return [
        f"these curves cannot separate {_NAMES[i]} from {_NAMES[j]}; "
        + ("add a curve at another current" if _NAMES[j] == "R" else "add a discharge from full to empty")
        for i, j in itertools.combinations(range(len(columns)), 2)
        if abs(columns[i] @ columns[j]) > _INSEPARABLE
    ]
