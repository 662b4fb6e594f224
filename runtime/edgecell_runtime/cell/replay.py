"""Run an estimator over a whole log."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.onnx_graph import Graph
from edgecell_runtime.cell import interval
from edgecell_runtime.cell.estimates import Estimate, estimate_of
from edgecell_runtime.cell.estimator import Estimator, Method
from edgecell_runtime.cell.fixed import elapsed_ms
from edgecell_runtime.cell.gaps import GAP_S, are_gaps
from edgecell_runtime.cell.gauge.reading import Gauge
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.interval import Known
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import Map, Model

_ENERGIES = [each.name.endswith("wh") for each in fields(Gauge)]
_BLOCK = 2**16  # readings


class Block(NamedTuple):
    """Some rows of a log."""

    estimate: Estimate
    gauged: Floats  # a column for each field of `Gauge`, and no rows without one


def estimate(
    model: Model,
    log: Log,
    *,
    method: Method = "kalman",
    initial_soc: ArrayLike | None = None,
    counted: bool = False,
    sleep_current_a: float | None = None,
) -> Estimate:
    """An estimate for each row of a log, shaped like its voltages.

    With `counted`, the charge comes from the log's counter. `sleep_current_a` flows in each interval over 15 minutes.
    """
    known = known_of(log, counted, sleep_current_a, method)
    return joined(estimate_blocks(model, log, method=method, initial_soc=initial_soc, known=known), log)


def known_of(log: Log, counted: bool = False, sleep_current_a: float | None = None, method: Method = "kalman") -> Known:
    """A log that is slow has its current averaged over each interval but its gaps."""
    if method == "voltage" and (counted or sleep_current_a is not None):
        raise InputError("the method voltage takes no current; leave out --counted and --sleep-current-a")
    if counted:
        if log.charge_ah is None:
            raise InputError(f"{log.name} has no counter of its charge; name that column with --column net_charge=NAME")
        return Known(np.full(len(log), interval.COUNTED), np.diff(log.charge_ah, prepend=log.charge_ah[0]))
    sleep_a = interval.checked_sleep_a(sleep_current_a)
    if (log.time_s[1:] - log.time_s[:-1]).max(initial=0) <= GAP_S:
        return Known()
    long = (elapsed_s := np.diff(log.time_s, prepend=log.time_s[0])) > GAP_S
    if sleep_current_a is not None:
        return Known(long * interval.SLEPT, sleep_a=sleep_a)
    return Known((long & ~are_gaps(elapsed_s)) * interval.AVERAGED)


def estimate_blocks(
    model: Model,
    log: Log,
    *,
    method: Method = "kalman",
    initial_soc: ArrayLike | None = None,
    gauge: GaugeSettings | None = None,
    known: Known | None = None,
) -> Iterator[Block]:
    """The same, some rows at a time, so that a long log's estimates need not all be held."""
    if method != "voltage" and "voltage" in log.columns and "current" not in log.columns and not log.current_a.any():
        raise InputError(f"{log.name} was read without a current; estimate it by --method voltage")
    estimator = Estimator(model, log.cells, method=method, initial_soc=initial_soc, gauge=gauge)
    elapsed, size, known = elapsed_ms(log.time_s), 1 + _BLOCK // log.cells, known or known_of(log)
    for start in range(0, len(log), size):
        rows = np.s_[start : start + size]
        voltage_v = log.voltage_v[rows].reshape(-1, log.cells)
        temperature_c = None
        if log.temperature_c is not None:
            temperature_c = np.broadcast_to(log.temperature_c[rows].reshape(len(voltage_v), -1), voltage_v.shape)
        results, gauged = estimator._run(
            voltage_v, log.current_a[rows], temperature_c, elapsed[rows], known.select(rows), True
        )
        gauged[:, _ENERGIES] *= log.in_series
        yield Block(estimate_of(results.reshape(len(results), *log.voltage_v[rows].shape)), gauged)


def joined(blocks: Iterable[Block], log: Log) -> Estimate:
    found, start = None, 0
    for block, _ in blocks:
        if len(block.soc) == len(log):
            return block
        found = found or type(block)(*(np.empty(log.voltage_v.shape, each.dtype) for each in vars(block).values()))
        for name, values in vars(block).items():
            getattr(found, name)[start : start + len(values)] = values
        start += len(block.soc)
    return found or estimate_of(np.empty((len(fields(Estimate)), *log.voltage_v.shape)))


@dataclass(frozen=True, eq=False, kw_only=True)
class _GraphMap(Map):
    graph: Graph

    def evaluate(self, inputs: Floats) -> Floats:
        return self.graph(inputs)


def with_graph(model: Model, graph: Graph) -> Model:
    """A cell model whose learned map runs as its exported graph."""
    if not isinstance(model, CellModel):
        return model
    return replace(model, soc_map=_GraphMap(inputs=model.soc_map.inputs, outputs=model.soc_map.outputs, graph=graph))
