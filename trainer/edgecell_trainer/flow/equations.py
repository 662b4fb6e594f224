"""Fit one form of a stack's equations to its voltage.

The parameters that shape the surface's SOC are searched. The voltage is linear in the rest, which follow from them.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.flow.model import TRANSPORT_EXPONENT, Stack
from edgecell_runtime.flow.network import LEAST_SOC, NODE_INPUTS, Network, nodes_at
from edgecell_trainer.flow.networks import blank, with_parts
from edgecell_trainer.flow.runs import Rows

# A parameter's first value and its limits. The leak and the leads are in percent, at the largest current and the
# median flow. Mixing, exchange and tail are logarithms.
_SHAPE = {
    "swing": (0.8, 0.02, 1.5),
    "leak": (0.0, -3, 20),
    "depletion": (0.0, 0, 40),
    "transport": (0.0, 0, 40),
    "mixing": (0.0, -5, 5),
    "exponent": (TRANSPORT_EXPONENT, 0.2, 1),
    "exchange": (-0.7, -3, 0.7),
    "tail": (-5.0, -7, -3),
}
# Each log's: its mean SOC, and in percent how its leak, its capacity and its count depart.
_OWN = {"middle": (0.5, 0, 1), "own leak": (0.0, -5, 5), "own capacity": (0.0, -50, 50), "drift": (0.0, -20, 20)}
PLAIN = ("swing", "leak", "depletion", "transport", "mixing", "middle")
_PULL = 0.01  # towards zero, on departures that would otherwise trade off against what the logs share
_MOST_ROWS = 5000  # that are compared; the charge is counted through all
_CYCLES_A_KNOT, _MOST_KNOTS = 3, 24
_MOST_KINETICS = 8.0  # in Nernst slopes; two electrodes in Tafel's range have 2
_NODE_PENALTY = 1e-3  # on a weight, as a share of the rows, so that nodes do not stand in for the equations

Values = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Fit:
    free: tuple[str, ...]  # the form: which parameters were searched
    values: Values
    stack: Stack
    network: Network
    leak_a: float  # as found. A current sensor's offset can make it negative, which the stack's is not.


class Equations:
    """Some of the rows, evenly spread."""

    def __init__(self, rows: Rows, capacity_ah: float | None, most_rows: int = _MOST_ROWS) -> None:
        self.rows, self._capacity_ah = rows, capacity_ah
        self.picked = np.unique(np.linspace(0, len(rows.log) - 1, min(most_rows, len(rows.log))).astype(int))
        self.log, self.fold = rows.log[self.picked], rows.fold[self.picked]
        self.voltage_v, self.current_a, self.flow_l_s = (
            each[self.picked] for each in (rows.voltage_v, rows.current_a, rows.flow_l_s)
        )
        hours, charge_ah = (rows.within_logs(each / 3600) for each in (rows.elapsed_s, rows.current_a * rows.elapsed_s))
        self.span_ah = max(float(np.ptp(charge_ah[each])) for each in rows.logs)
        if self.span_ah <= 0 or (capacity_ah and _longest_stroke_ah(rows, charge_ah) > 1.2 * capacity_ah):
            raise InputError(f"the logs move {self.span_ah:.4g} Ah, which does not suit the capacity; check both")
        self._hours, self._charge_ah = (rows.centred(each)[self.picked] for each in (hours, charge_ah))
        self._logs = [each[self.picked] for each in rows.logs]
        self._knots = _knots(rows, self.span_ah)[self.picked]
        self.amperes, self._flow = float(np.abs(rows.current_a).max()), float(np.median(rows.flow_l_s))
        self.both_ways = min(rows.current_a.max(), -rows.current_a.min()) >= 0.1 * self.amperes
        self.blank = blank(self.amperes, float(rows.flow_l_s.max()))
        self._lagged: tuple[float, Floats] = (math.nan, np.empty(0))

    @property
    def has_knots(self) -> bool:
        return bool(self._knots.size)

    def first_values(self) -> dict[str, Floats]:
        sizes = dict.fromkeys(_SHAPE, 1) | dict.fromkeys(_OWN, len(self._logs)) | {"drift": self._knots.shape[1]}
        return {name: np.full(sizes[name], first) for name, (first, _, _) in (_SHAPE | _OWN).items()}

    def started(self, used: Bools) -> Fit:
        """Self-discharge bends the count over a long log, and a poor guess at it ends in a wrong minimum."""
        first, fits = self.first_values() | {"depletion": np.ones(1), "transport": np.full(1, 0.5)}, []
        hours, charge_ah = self._hours, self._charge_ah
        steady = 100 * float(hours @ charge_ah) / max(float(hours @ hours), 1e-12) / self.amperes  # over many cycles
        leaks = (0.01, 1, 2, 3, 4.5, 7, min(max(steady, 0), 20))
        for swing, leak, middle in itertools.product((0.3, 0.6, 0.8, 0.9), leaks, (0.4, 0.5, 0.6)):
            fit = self._shaped(PLAIN, first | {"swing": np.full(1, swing), "leak": np.full(1, leak)}, self.blank)
            fits.append(self._projected(PLAIN, self._swinging_about(fit, middle), self.blank, used))
        return min(fits, key=lambda pair: float(np.abs(pair[1][used]).sum()))[0]

    def solved(self, start: Fit, used: Bools, steps: int = 30) -> Fit:
        def errors_v(values: Values) -> Floats:
            return self._projected(start.free, values, start.network, used)[1][used]

        found = self._searched(errors_v, start.values, start.free, steps)
        return self._projected(start.free, found, start.network, used)[0]

    def followed(self, fit: Fit, free: Sequence[str]) -> Fit:
        """A fit to other logs, on these. Only how their SOC runs is searched."""
        fit = replace(fit, values=self.first_values())
        middles = (self._swinging_about(fit, each) for each in (0.3, 0.4, 0.5, 0.6))
        start = min(middles, key=lambda values: float(np.abs(self.errors_v(replace(fit, values=values))).sum()))
        found = self._searched(lambda values: self.errors_v(replace(fit, values=values)), start, free, 30)
        return replace(fit, values=found)

    def soc(self, fit: Fit) -> Floats:
        values = fit.values
        leak_a = fit.leak_a + values["own leak"][self.log] / 100 * self.amperes
        capacity_ah = fit.stack.capacity_ah * np.exp(values["own capacity"] / 100)[self.log]
        counted = (self._charge_ah - leak_a * self._hours) / capacity_ah
        return values["middle"][self.log] + counted + self._knots @ values["drift"] / 100

    def _swinging_about(self, fit: Fit, soc: float) -> Values:
        socs = [self.soc(fit)[each] for each in self._logs]
        shifts = [soc - (each.max() + each.min()) / 2 if len(each) else 0 for each in socs]
        return {**fit.values, "middle": np.clip(fit.values["middle"] + shifts, 0, 1)}

    def surface_soc(self, stack: Stack, soc: Floats) -> Floats:
        if self._lagged[0] != stack.mixing_l:
            self._lagged = (stack.mixing_l, self.rows.lagged(stack.mixing_l)[self.picked])
        return soc + stack.depletion * self._lagged[1] + stack.surface_lead(self.current_a, self.flow_l_s)

    def errors_v(self, fit: Fit) -> Floats:
        soc, net = self.soc(fit), fit.network
        missed_v = fit.stack.nernst_v * net.output(net.inputs(soc, self.current_a, self.flow_l_s))
        return fit.stack.voltage_v(self.surface_soc(fit.stack, soc), self.current_a) + missed_v - self.voltage_v

    def columns(self, fit: Fit, soc: Floats) -> Floats:
        """What the voltage is linear in: 1, two Nernst terms, kinetics, and the current each way."""
        logit, x, driven = fit.stack.terms(self.surface_soc(fit.stack, soc), self.current_a)
        share = self.current_a / self.amperes
        currents = [np.maximum(share, 0), np.minimum(share, 0)] if self.both_ways else [share]
        # Two positive shares of these keep the linear term under twice the Nernst slope. Left free, it can stand in
        # for the logarithm, and the capacity is lost.
        return np.array([np.ones(len(x)), logit, logit + 2 * x, driven * ("exchange" in fit.free), *currents]).T

    def _shaped(self, free: tuple[str, ...], values: Values, network: Network) -> Fit:
        shape, amperes = {name: float(values[name][0]) for name in _SHAPE}, self.amperes
        leak_a = shape["leak"] / 100 * amperes
        stack = Stack(
            self._capacity_ah or self.span_ah / shape["swing"],
            max(leak_a, 0),
            *(0, 1, 0, 0, 0),
            depletion=shape["depletion"] / 100 * self._flow / amperes,
            transport=shape["transport"] / 100 * self._flow ** shape["exponent"] / amperes,
            mixing_l=math.exp(shape["mixing"]) * self._flow * 10,
            exponent=shape["exponent"],
            exchange_a=math.exp(shape["exchange"]) * amperes if "exchange" in free else 1.0,
            tail_soc=math.exp(shape["tail"]) if "tail" in free else 0.0,
        )
        return Fit(free, values, stack, network, leak_a)

    def _projected(self, free: tuple[str, ...], values: Values, net: Network, used: Bools) -> tuple[Fit, Floats]:
        """With the best linear parameters for this shape, and its errors."""
        fit = self._shaped(free, values, net)
        columns = self.columns(fit, soc := self.soc(fit))
        known = columns.shape[1]
        if len(net.weights):
            inputs = np.column_stack([2 * np.clip(soc, LEAST_SOC, 1 - LEAST_SOC) - 1, self._node_inputs])
            columns = np.hstack([columns, nodes_at(inputs, net.centres, net.sharpness)])
        found = _bounded(columns[used], self.voltage_v[used], known)
        standard_v, plain_v, tilted_v, kinetics_v, *drops_v = found[:known].tolist()
        nernst_v = plain_v + tilted_v
        stack = replace(
            fit.stack,
            standard_v=standard_v,
            nernst_v=nernst_v,
            linear_v=2 * tilted_v,
            kinetics_v=kinetics_v * ("exchange" in free),
            charge_ohm=drops_v[0] / self.amperes,
            discharge_ohm=drops_v[-1] / self.amperes,
        )
        net = with_parts(net, (), np.append(0, found[known:] / nernst_v), net.centres, net.sharpness)
        return replace(fit, stack=stack, network=net), columns @ found - self.voltage_v

    @cached_property
    def _node_inputs(self) -> Floats:
        return self.blank.inputs(0.5, self.current_a, self.flow_l_s)[:, 1:NODE_INPUTS]

    def _searched(self, errors_v: Callable[[Values], Floats], start: Values, free: Sequence[str], steps: int) -> Values:
        free = [name for name in free if not (name == "swing" and self._capacity_ah)]
        ends, scale_v = np.cumsum([len(start[name]) for name in free]), float(self.voltage_v.std())
        lows, highs = (np.concatenate([0 * start[name] + (_SHAPE | _OWN)[name][i] for name in free]) for i in (1, 2))
        pulls = np.concatenate([0 * start[name] + _PULL * (name in _OWN and name != "middle") for name in free])

        def values(point: Floats) -> Values:
            return {**start, **dict(zip(free, np.split(point, ends[:-1]), strict=True))}

        def residuals(point: Floats) -> Floats:
            return np.append(errors_v(values(point)) / scale_v, (pulls * point)[pulls > 0])

        first = np.clip(np.concatenate([start[name] for name in free]), lows, highs)
        outlier = max(0.02, 2 * float(np.sqrt(np.mean(residuals(first) ** 2))))
        options = {"loss": "soft_l1", "f_scale": outlier, "max_nfev": steps, "ftol": 1e-5, "x_scale": "jac"}
        return values(optimize.least_squares(residuals, first, bounds=(lows, highs), **options).x)


def _bounded(columns: Floats, voltage_v: Floats, known: int) -> Floats:
    """Least squares, with the `known` terms after the first kept positive."""
    count, nodes = len(voltage_v), np.arange(columns.shape[1]) >= known
    normal = columns.T @ columns + np.diag(count * np.where(nodes, _NODE_PENALTY, 1e-12) * (np.arange(len(nodes)) > 0))
    root, lows = np.linalg.cholesky(normal).T, np.where(nodes, -np.inf, 0)
    target, lows[:2] = np.linalg.solve(root.T, columns.T @ voltage_v), (-np.inf, 1e-9)
    found, highs = np.linalg.solve(root, target), np.full(len(nodes), np.inf)
    if (found < lows).any():
        found = optimize.lsq_linear(root, target, (lows, highs), method="bvls").x
    if found[3] > _MOST_KINETICS * found[1:3].sum():
        highs[3] = _MOST_KINETICS * found[1:3].sum()
        found = optimize.lsq_linear(root, target, (lows, highs), method="bvls").x
    return np.maximum(found, lows)


def _longest_stroke_ah(rows: Rows, charge_ah: Floats) -> float:
    """The largest discharge. A charge may be larger by all that crossover loses."""
    return max(float(np.max(np.maximum.accumulate(charge_ah[each]) - charge_ah[each])) for each in rows.logs)


def _knots(rows: Rows, span_ah: float) -> Floats:
    """A column for each knot of a count that drifts. A log of few cycles has none."""
    cycles = rows.within_logs(np.abs(rows.current_a) * rows.elapsed_s) / 3600 / (2 * span_ah)
    apart = max(_CYCLES_A_KNOT, sum(cycles[each][-1] for each in rows.logs) / _MOST_KNOTS)
    columns = []
    for each in rows.logs:
        stretches = int(cycles[each][-1] / apart)
        along = cycles * stretches / (cycles[each][-1] or 1)
        columns += [np.maximum(1 - np.abs(along - knot), 0) * each for knot in range(1, stretches)]
    return np.reshape(columns, (-1, len(cycles))).T
