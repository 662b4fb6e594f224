"""Learn a flow battery's stack and pumps from logs in which the flow varied."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.flow.model import LEAST_REACTANT, TRANSPORT_EXPONENT, Control, FlowModel, Stack
from edgecell_runtime.log import Log
from edgecell_runtime.model import Provenance, Signal, TrainingFile
from edgecell_trainer.threads import one_blas_thread

_LEAST_ROWS = 60
_LEAST_FLOW_RATIO = 1.3
_SAFE_LEAD = 0.04  # the safe flow feeds the largest current with this much SOC to spare
_HELD_OUT_BLOCK = 50  # rows; every fifth block is left out of the first fit


@dataclass(frozen=True, eq=False)
class _Run:
    """Rows with the current and flow that were held since the row before."""

    elapsed_s: Floats
    voltage_v: Floats
    current_a: Floats
    flow_l_s: Floats

    def socs(self, stack: Stack, middle_soc: float) -> tuple[Floats, Floats]:
        """The battery's SOC at each row, and the surface's, for a log whose swing is centred on `middle_soc`."""
        soc = np.cumsum((self.current_a - stack.self_discharge_a) * self.elapsed_s) / 3600 / stack.capacity_ah
        soc += middle_soc - (soc.max() + soc.min()) / 2
        settled = stack.settled_lead(self.current_a, self.flow_l_s)
        steps = zip(settled.tolist(), np.exp(-self.flow_l_s * self.elapsed_s / stack.mixing_l).tolist(), strict=True)
        lead = list(itertools.accumulate(steps, lambda x, s: s[0] + (x - s[0]) * s[1], initial=float(settled[0])))[1:]
        return soc, soc + lead + stack.surface_lead(self.current_a, self.flow_l_s)


@dataclass(frozen=True, eq=False)
class _Fit:
    stack: Stack
    soc: Floats
    modelled_v: Floats
    point: Floats


@one_blas_thread
def fit_flow(
    logs: Sequence[Log],
    *,
    capacity_ah: float | None = None,
    min_flow_l_s: float | None = None,
    max_flow_l_s: float | None = None,
    step_s: float = 5.0,
    progress: Callable[[str], None] | None = None,
) -> FlowModel:
    """A model and its controller's limits. The flow limits default to the range that was logged."""
    flow_l_s, pump_w = _pump_columns(logs)
    for name, value in (("capacity", capacity_ah), ("least flow", min_flow_l_s), ("most flow", max_flow_l_s)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"the {name} must be a positive number, not {value}")
    (progress or (lambda _: None))("fitting the stack")
    fit, scores = _fit_stack(logs, capacity_ah)
    voltage_v, current_a = (np.concatenate([getattr(log, name) for log in logs]) for name in ("voltage_v", "current_a"))
    running = flow_l_s > 0
    pump, scores["pump_rms_share"] = _fit_pump(flow_l_s[running], pump_w[running])
    low, high = (float(f"{each:.3g}") for each in np.quantile(flow_l_s[running], [0.005, 0.995]))
    control = _control(fit.stack, min_flow_l_s or low, max_flow_l_s or high, float(np.abs(current_a).max()), step_s)
    notes = []
    if fit.soc.min() > 0.2 or fit.soc.max() < 0.8:
        notes.append(
            f"the logs cover SOC {fit.soc.min():.2f} to {fit.soc.max():.2f} only, so the capacity, and with it the "
            "floor against starvation, is poorly known; log a deeper cycle, or give the capacity"
        )
    if min(current_a.max(), -current_a.min()) < 0.1 * control.max_current_a:
        notes.append("the current flows one way only; the other way is given the same resistance")
    if control.max_flow_l_s > 1.2 * high or control.min_flow_l_s < low / 1.2:
        notes.append(f"the flow limits reach beyond the logged {low:g} to {high:g} L/s, where the model is a guess")
    power_w = -voltage_v * current_a - pump_w
    return FlowModel(
        inputs=(
            Signal("soc", "1", 0.0, 1.0),
            Signal("current_a", "A", -control.max_current_a, control.max_current_a),
            Signal("flow_l_s", "L/s", control.min_flow_l_s, control.max_flow_l_s),
        ),
        outputs=(
            Signal("voltage_v", "V", float(voltage_v.min()), float(voltage_v.max())),
            Signal("battery_power_w", "W", float(power_w.min()), float(power_w.max())),
        ),
        provenance=Provenance(tuple(TrainingFile(log.name, log.sha256) for log in logs), 0, scores, tuple(notes)),
        stack=fit.stack,
        pump_w=pump,
        control=control,
    )


def pump_power_w(log: Log) -> Floats:
    """The pumps' power as logged, or as what the battery's power lacks of the stack's."""
    if "pump_power_w" in log.extra:
        return log.extra["pump_power_w"]
    if "battery_power_w" in log.extra:
        return -log.voltage_v * log.current_a - log.extra["battery_power_w"]
    raise InputError(f"{log.name} has neither pump_power_w nor battery_power_w; the pumps' cost cannot be learned")


def _pump_columns(logs: Sequence[Log]) -> tuple[Floats, Floats]:
    if not logs:
        raise InputError("no logs were given")
    for log in logs:
        if log.cells > 1:
            raise InputError(f"{log.name} has a voltage for each cell; name the stack's with --column voltage=NAME")
        if "flow_l_s" not in log.extra:
            raise InputError(
                f"{log.name} has no flow column, so the flow never varied as far as it shows; "
                "log flow_l_s while varying the pump, as `edgecell hil vrb-identify` does"
            )
    flow_l_s = np.concatenate([log.extra["flow_l_s"] for log in logs])
    if not np.isfinite(flow_l_s).all():
        raise InputError("the flow is blank in some rows; mend or delete them")
    loaded = (flow_l_s > 0) & np.concatenate([log.current_a != 0 for log in logs])
    if loaded.sum() < _LEAST_ROWS:
        raise InputError(
            f"a fit needs {_LEAST_ROWS} rows with both current and flow, and these logs have {loaded.sum()}"
        )
    low, high = np.quantile(flow_l_s[loaded], [0.02, 0.98])
    if high < _LEAST_FLOW_RATIO * low:
        raise InputError(
            f"the flow never varied (it stays within {low:.3g} to {high:.3g} L/s), so its effect cannot be learned; "
            "log a run that varies the pump, as `edgecell hil vrb-identify` does"
        )
    pump_w = np.concatenate([pump_power_w(log) for log in logs])
    if not np.isfinite(pump_w).all():
        raise InputError("the power is blank in some rows; mend or delete them")
    return flow_l_s, pump_w


def _fit_stack(logs: Sequence[Log], capacity_ah: float | None) -> tuple[_Fit, dict[str, float]]:
    voltage_v = np.concatenate([log.voltage_v for log in logs])
    held_out = np.arange(len(voltage_v)) // min(_HELD_OUT_BLOCK, len(voltage_v) // 10) % 5 == 2

    def rmse_v(fit: _Fit, rows: slice | Bools) -> float:
        return float(np.sqrt(np.mean((fit.modelled_v - voltage_v)[rows] ** 2)))

    # Some logs give the current and flow held until a row, and some those held from it.
    timings = [[_run(log, delay) for log in logs] for delay in (0, 1)]
    trials = [(runs, _solve(runs, ~held_out, capacity_ah)) for runs in timings]
    runs, trial = min(trials, key=lambda pair: rmse_v(pair[1], held_out))
    fit = _solve(runs, np.ones(len(voltage_v), dtype=bool), capacity_ah, trial.point)
    scores = {"voltage_rmse_v": rmse_v(fit, np.s_[:]), "held_out_voltage_rmse_v": rmse_v(trial, held_out)}
    if not scores["held_out_voltage_rmse_v"] < 0.25 * voltage_v.std() or fit.stack.nernst_v < 1e-3 * np.ptp(voltage_v):
        raise InputError(
            f"the fit diverged: it misses the voltage by {scores['held_out_voltage_rmse_v']:.3g} V; "
            "check the sign of the current, the units, and that this is a flow battery's log"
        )
    return fit, scores


def _run(log: Log, delay: int) -> _Run:
    rows = np.maximum(np.arange(len(log)) - delay, 0)
    flow_l_s = np.maximum(log.extra["flow_l_s"], 1e-3 * log.extra["flow_l_s"].max() + 1e-12)
    return _Run(np.diff(log.time_s, prepend=log.time_s[0]), log.voltage_v, log.current_a[rows], flow_l_s[rows])


def _solve(runs: Sequence[_Run], used: Bools, capacity_ah: float | None, start: Floats | None = None) -> _Fit:
    """Search the parameters that shape the surface SOC. The voltage is linear in the rest, which follow."""
    voltage_v, current_a, flow_l_s = (
        np.concatenate([getattr(run, n) for run in runs]) for n in ("voltage_v", "current_a", "flow_l_s")
    )
    charges_ah = [np.cumsum(run.current_a * run.elapsed_s) / 3600 for run in runs]
    span_ah = max(float(np.ptp(each)) for each in charges_ah)
    amperes, flow = float(np.abs(current_a).max()), float(np.median(flow_l_s))
    if span_ah <= 0 or (capacity_ah and span_ah > 1.2 * capacity_ah):
        raise InputError(f"the logs move {span_ah:.4g} Ah, which does not suit the capacity; check both")
    both_ways = min(current_a.max(), -current_a.min()) >= 0.1 * amperes
    currents = [np.maximum(current_a, 0), np.minimum(current_a, 0)] if both_ways else [current_a]

    def fitted(point: Floats) -> _Fit:
        swing, leak, depletion, transport, mixing, *middles = point.tolist()
        shape = (
            depletion * 0.01 * flow / amperes,
            transport * 0.01 * flow**TRANSPORT_EXPONENT / amperes,
            math.exp(mixing) * flow * 10,
        )
        capacity, leak_a = capacity_ah or span_ah / swing, leak * 0.01 * amperes
        stack = Stack(capacity, leak_a, 0, 1, 0, 0, 0, *shape)
        soc, x = np.hstack([run.socs(stack, middle) for run, middle in zip(runs, middles, strict=True)])
        x = np.clip(x, LEAST_REACTANT, 1 - LEAST_REACTANT)
        # Two positive shares of these keep the linear term under twice the Nernst slope. Left free, it can stand in
        # for the logarithm, and the capacity is lost.
        logit = np.log(x / (1 - x))
        terms = np.column_stack([np.ones(len(x)), logit, logit + 2 * x, *currents])
        lowest = [-np.inf, 1e-9, 0, *[0] * len(currents)]
        found = optimize.lsq_linear(terms[used], voltage_v[used], (lowest, np.inf), method="bvls").x
        standard_v, plain_v, tilted_v, *ohms = found.tolist()
        nernst_v, linear_v = plain_v + tilted_v, 2 * tilted_v
        return _Fit(
            Stack(capacity, leak_a, standard_v, nernst_v, linear_v, ohms[0], ohms[-1], *shape),
            soc,
            terms @ found,
            point,
        )

    def residuals(point: Floats) -> Floats:
        return (fitted(point).modelled_v - voltage_v)[used] / voltage_v.std()

    if start is None:
        # Self-discharge bends the count over a long log, and a poor guess at it ends in a wrong minimum.
        guesses = itertools.product((0.3, 0.6, 0.8, 0.9), (0.01, 1, 2, 3, 4.5, 7), (0.4, 0.5, 0.6))
        grid = [np.array([swing, leak, 1.0, 0.5, 0.0, *[middle] * len(runs)]) for swing, leak, middle in guesses]
        start = min(grid, key=lambda point: float(np.abs(residuals(point)).sum()))
    limits = ([0.02, 0, 0, 0, -5, *[0] * len(runs)], [1.5, 20, 40, 40, 5, *[1] * len(runs)])
    found = optimize.least_squares(
        residuals,
        start,
        bounds=limits,
        loss="soft_l1",
        f_scale=0.02,
        max_nfev=60,
    )
    return fitted(found.x)


def _fit_pump(flow_l_s: Floats, pump_w: Floats) -> tuple[Floats, float]:
    """A cubic with no negative term, so that it rises and is convex, fitted by relative error."""
    terms = np.vander(flow_l_s / flow_l_s.max(), 4, increasing=True)
    expected_w = np.ones(len(pump_w))
    for _ in range(3):
        found, _ = optimize.nnls(terms / expected_w[:, None], pump_w / expected_w)
        if not found[1:].sum() > 0.01 * found[0]:
            raise InputError("the pumps' power does not rise with flow in these logs; check that column and its sign")
        expected_w = terms @ found + 1e-3 * found.sum()
    share = float(np.sqrt(np.mean(((terms @ found - pump_w) / expected_w) ** 2)))
    return found / flow_l_s.max() ** np.arange(4), share


def _control(stack: Stack, low: float, high: float, amperes: float, step_s: float) -> Control:
    if not low < high:
        raise InputError(f"the least flow, {low:g} L/s, must be below the most, {high:g} L/s")
    flows = np.geomspace(low, high, 200)
    fed = stack.settled_lead(amperes, flows) + stack.surface_lead(amperes, flows) <= _SAFE_LEAD
    safe = float(np.clip(flows[fed.argmax()] if fed.any() else high, low, high))
    # Full flow is reached within 10 s, and given up over 100 s.
    return Control(step_s, low, high, safe, high / 10, high / 100, amperes)
