"""A cell's next voltage from its past voltages and currents, through a few Gaussian nodes (Zhang 2018)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge import native
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Extension, Layout, Nested, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.rbf import Rbf
from edgecell_runtime.maps.scaling import to_integers
from edgecell_runtime.model import Model
from edgecell_runtime.predictors.free_run import LAYOUT as FREE_RUN_LAYOUT
from edgecell_runtime.predictors.free_run import STATE, FreeRun, run

# The limits of core/predictors/ec_voltage.h.
LONGEST_LAG, MOST_LAGS = 32, 8
READING_LIMIT = 2**30 - 1
RUNS_FREE = 2  # as `changes` in the tables


@dataclass(frozen=True)
class Lags:
    """What a prediction is made from. A lag counts samples back from the one predicted.

    With `changes`, the network takes each quantity at its shortest lag, then the change over each further
    lag, and gives the change from the newest voltage. Without, it takes and gives the values themselves.
    """

    voltage: tuple[int, ...]
    current: tuple[int, ...]
    changes: bool = True
    timed: bool = False  # the time since the last sample is an input too

    def __post_init__(self) -> None:
        for name, lags, least in (("voltage", self.voltage, 1), ("current", self.current, 0)):
            rising = list(lags) == sorted(set(lags))
            if not (1 <= len(lags) <= MOST_LAGS and rising and lags[0] >= least and lags[-1] <= LONGEST_LAG):
                raise InputError(
                    f"the {name} lags are {list(lags)}; give 1 to {MOST_LAGS} rising numbers "
                    f"from {least} to {LONGEST_LAG}"
                )

    @property
    def longest(self) -> int:
        return max(self.voltage[-1], self.current[-1])

    @property
    def names(self) -> tuple[str, ...]:
        voltages = (f"V(t-{lag})" for lag in self.voltage)
        currents = (f"I(t-{lag})" if lag else "I(t)" for lag in self.current)
        return (*voltages, *currents, *(["elapsed_s"] if self.timed else []))

    def describe(self, nodes: int) -> str:
        return f"{nodes} node{'s' * (nodes > 1)} on {', '.join(self.names)}"

    @cached_property
    def mixing(self) -> Floats:
        """Rows of lagged values times this are the network's inputs."""
        matrix = np.eye(len(self.names))
        if self.changes:
            for column in range(1, len(self.voltage) + len(self.current)):
                if column != len(self.voltage):
                    matrix[column - 1 : column + 1, column] = 1, -1
        return matrix

    def rows(self, log: Log) -> Floats:
        """The values of `names` for each sample from `longest` on."""
        now = np.arange(self.longest, len(log))[:, None]
        elapsed = [log.time_s[now] - log.time_s[now - 1]] if self.timed else []
        return np.hstack([log.voltage_v[now - self.voltage], log.current_a[now - self.current], *elapsed])


@dataclass(frozen=True, eq=False, kw_only=True)
class VoltageModel(Model):
    kind: ClassVar[str] = "voltage"
    lags: Lags
    network: Rbf
    # Without it, a free run feeds `network` its own predictions.
    free_run: FreeRun | None = field(default=None, metadata={"since": 2})

    def __post_init__(self) -> None:
        if (len(self.inputs), len(self.outputs)) != (3, 1):
            raise InputError("a voltage model takes voltage, current and elapsed time, and gives a voltage")
        if (len(self.network.inputs), len(self.network.outputs)) != (len(self.lags.names), 1):
            raise InputError(f"the network must take {len(self.lags.names)} inputs, as the lags do, and give one")
        if self.free_run and not self.lags.changes:
            raise InputError("a model with a free run must have a network that takes and gives changes")

    @property
    def format_version(self) -> int:
        return 2 if self.free_run else 1

    @property
    def nodes(self) -> int:
        return len(self.network.centres)

    def describe(self) -> str:
        free = f", and {len(self.free_run.curves.centres)} on the counted charge to run free" if self.free_run else ""
        return self.lags.describe(self.nodes) + free

    def next_voltage(self, rows: Floats) -> Floats:
        """A column of voltages, for rows of lagged values."""
        result = self.network.evaluate(rows @ self.lags.mixing)
        return result + rows[:, :1] if self.lags.changes else result

    def evaluate(self, rows: Floats) -> Floats:
        """What the graph computes. With a free run, a row ends in a `STATE`, whose voltage is a second column."""
        lagged = len(self.lags.names)
        one_step = self.next_voltage(rows[:, :lagged])
        return np.column_stack([one_step, self.free_run.voltage(rows[:, lagged:])]) if self.free_run else one_step


def predict(
    model: VoltageModel | FixedModel,
    log: Log,
    *,
    graph: Callable[[Floats], Floats] | None = None,
    free_run: bool = False,
) -> Floats:
    """The voltage at each row, predicted from the rows before it and its own current. NaN until the lags exist.

    A free run reads measured voltages only until then. After that it takes only current and time, and is kept
    within the trained range.
    """
    check_single_cell(log)
    if isinstance(model, FixedModel):
        voltages, first = predict_integers(model, readings(model, log), free_run=free_run)
        return np.where(np.arange(len(log)) < first, np.nan, voltages / model.output_scales[0])
    if free_run and model.free_run:
        return _run_on_charge(model, model.free_run, log, graph)
    step, rows, first = graph or model.next_voltage, model.lags.rows(log), model.lags.longest
    if graph and model.free_run:
        rows = np.pad(rows, ((0, 0), (0, len(STATE))))
    result = log.voltage_v.copy()
    if free_run:
        lags, trained = np.array(model.lags.voltage), model.outputs[0]
        for now, row in enumerate(rows, first):
            row[: len(lags)] = result[now - lags]
            result[now] = min(max(step(row[None])[0, 0], trained.low), trained.high)
    elif len(rows):
        result[first:] = step(rows)[:, 0]
    result[:first] = np.nan
    return result


def _run_on_charge(model: VoltageModel, free: FreeRun, log: Log, graph: Callable[[Floats], Floats] | None) -> Floats:
    def voltage(states: Floats) -> Floats:
        return graph(np.pad(states, ((0, 0), (len(model.lags.names), 0))))[:, 1] if graph else free.voltage(states)

    first, trained, result = model.lags.longest, model.outputs[0], np.full(len(log), np.nan)
    if len(log) > first:
        past, elapsed_s = (log.voltage_v[:first], log.current_a[:first]), np.diff(log.time_s)[first - 1 :]
        result[first:] = np.clip(run(free, *past, log.current_a[first:], elapsed_s, voltage), trained.low, trained.high)
    return result


def check_single_cell(log: Log) -> None:
    if not isinstance(log, Log):
        raise InputError(f"a voltage model works on a Log, not a {type(log).__name__}; read one with read_log")
    if log.voltage_v.ndim != 1:
        raise InputError(f"{log.name} has a voltage for each of {log.cells} cells; pick one with --column voltage=NAME")


def readings(model: FixedModel, log: Log) -> Ints:
    """Rows of voltage, current and elapsed time, as the core takes them."""
    elapsed_s = np.diff(log.time_s, prepend=log.time_s[0])
    return to_integers(np.column_stack([log.voltage_v, log.current_a, elapsed_s]), model.input_scales)


def predict_integers(model: FixedModel, rows: Ints, *, free_run: bool) -> tuple[Ints, int]:
    """What the chip computes from these readings, and how many rows come before its first prediction."""
    voltages = np.zeros(len(rows), np.int32)
    struct = native.struct_of("voltage", model.tables)
    return voltages, native.call("ec_host_voltage", struct, len(rows), rows, int(free_run), voltages)


def _check_tables(tables: Tables) -> None:
    lags = Lags(tuple(tables["voltage_lags"]), tuple(tables["current_lags"]), timed=bool(tables["timed"]))
    if ("free_run" in tables) != (tables["changes"] == RUNS_FREE):
        raise InputError(f"changes must be {RUNS_FREE} if there is a free run, and only then; export the model again")
    network = tables.get("free_run", tables)["network"]
    if (network["inputs"], network["outputs"]) != (len(lags.names), 1):
        raise InputError("the network does not match the lags; export the model again")
    if tables["longest_lag"] != lags.longest or tables["low"] > tables["high"]:
        raise InputError("the longest lag or the voltage range is wrong; export the model again")


MODEL = VoltageModel
LAYOUT = Layout(
    "ec_voltage_model_t",
    "ec_voltage.h",
    (
        Nested("network", "from the lagged values to the voltage or its change", ("rbf",)),
        Table("voltage_lags", "int16_t", "samples back", lambda tables: (tables["voltages"],)),
        Table("current_lags", "int16_t", "samples back", lambda tables: (tables["currents"],)),
        Scalar("low", "int32_t", "the lowest voltage of a free run", (-READING_LIMIT, READING_LIMIT)),
        Scalar("high", "int32_t", "the highest", (-READING_LIMIT, READING_LIMIT)),
        Scalar("voltages", "int16_t", "number of voltage lags", (1, MOST_LAGS)),
        Scalar("currents", "int16_t", "number of current lags", (1, MOST_LAGS)),
        Scalar("longest_lag", "int16_t", "samples before the first prediction", (1, LONGEST_LAG)),
        Scalar("changes", "int16_t", "1 if the network takes and gives changes; 2 with a free run", (0, RUNS_FREE)),
        Scalar("timed", "int16_t", "1 if it takes the elapsed time", (0, 1)),
    ),
    _check_tables,
    Extension("free_run", "network", FREE_RUN_LAYOUT),
)
