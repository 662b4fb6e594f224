"""Estimate the state of charge of a cell or a series pack, a sample at a time."""

import functools
import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell import interval, state, whole
from edgecell_runtime.cell.estimates import Estimate, estimate_of
from edgecell_runtime.cell.filter.inputs import LEAST_DOUBT
from edgecell_runtime.cell.fixed import NO_TEMPERATURE, Core
from edgecell_runtime.cell.floating import Floating
from edgecell_runtime.cell.gauge import state as gauge_state
from edgecell_runtime.cell.gauge.fixed import CoreGauge, in_units
from edgecell_runtime.cell.gauge.floating import FloatGauge
from edgecell_runtime.cell.gauge.reading import Gauge
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.interval import Known
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets.retired import retired_like
from edgecell_runtime.cell.record import HEAD, sealed
from edgecell_runtime.cell.resizing import capacity_of
from edgecell_runtime.cell.sensorless import state as sensorless_state
from edgecell_runtime.cell.sensorless.estimator import Sensorless
from edgecell_runtime.cell.tuned import TUNED
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import model_sha256
from edgecell_runtime.maps.scaling import to_integers
from edgecell_runtime.model import Model, family_name

Method = Literal["kalman", "counting", "voltage"]
_MOST_CELLS = 2**16 - 1


class Estimator:
    """A series pack, a sample at a time. A `CellModel` runs in NumPy, and its `FixedModel` in the integer core."""

    def __init__(
        self,
        model: Model,
        cells: int = 1,
        *,
        method: Method = "kalman",
        initial_soc: ArrayLike | None = None,
        gauge: GaugeSettings | None = None,
        dead_band_a: float = 0.0,
    ) -> None:
        """`dead_band_a` may flow while the sensor reads exactly zero."""
        if not dead_band_a >= 0:
            raise InputError(f"dead_band_a must be 0 or more, not {dead_band_a}")
        if method not in get_args(Method):
            raise InputError(f"unknown method {method!r}; use kalman, counting or voltage")
        if gauge and method == "voltage":
            raise InputError("the gauge needs a current; leave it out, and read soc_per_hour instead")
        if gauge and method != "kalman":
            raise InputError("the gauge needs the resistance and the health that only kalman learns; use that method")
        initial = _initial_socs(initial_soc, cells)
        self._model, self._cells, self._counting = model, cells, method == "counting"
        self._method = method
        self._early_ms = 0.0  # what rounding to whole milliseconds has left over
        self._doubted = 0.0  # what has yet to widen the filter's sigma
        self._dead_band_a, self._saves = dead_band_a, 0
        self._engine: Core | Floating | Sensorless
        if method == "voltage":
            self._engine = Sensorless(model, initial)
        elif isinstance(model, CellModel):
            self._engine = Floating(model, initial, self._counting, gauge)
            self._sigma_scale = model.tuning.sigma_scale
        elif isinstance(model, FixedModel) and model.family == "cell":
            self._engine = Core(model, initial, self._counting, CoreGauge(model, gauge) if gauge else None)
            self._sigma_scale = model.tables["sigma_scale_q10"] / 2**10
        else:
            kind = family_name(model)
            raise InputError(f"estimating SOC takes a model from `fit cell` or `preset`, not one of kind {kind!r}")

    def step(
        self,
        voltage_v: ArrayLike,
        current_a: float | None,
        temperature_c: ArrayLike | None,
        elapsed_s: float,
        *,
        averaged: bool = False,
        charge_ah: float | None = None,
        sleep_current_a: float | None = None,
        balance_a: ArrayLike | None = None,
        charger_done: bool = False,
        replaced: bool = False,
    ) -> Estimate:
        """Take a sample, whose current is held to have flowed for the `elapsed_s` before it, if that is no gap.

        No interval is a gap if the current was `averaged` over it, or a counter gives its `charge_ah`, or the device
        slept and `sleep_current_a` should have flowed. With the last two, `current_a` is that of the moment, or None.
        `balance_a` is the mean current into each cell beside the pack's. The method `voltage` uses no current, so it
        may be None, and returns a `VoltageEstimate`.
        """
        if not elapsed_s >= 0:
            raise InputError(f"elapsed_s must be 0 or more, not {elapsed_s}")
        voltages = self._each("voltage_v", voltage_v)
        if np.size(voltage_v) != self._cells:
            raise InputError(f"voltage_v needs a value for each of the {self._cells} cells")
        if self._method != "kalman" and (balance_a is not None or charger_done or replaced):
            raise InputError("only kalman takes balance_a, charger_done and replaced; use that method")
        if self._method == "voltage" and not (charge_ah is None and sleep_current_a is None):
            raise InputError("the method voltage takes no current; leave out charge_ah and sleep_current_a")
        temperatures = None if temperature_c is None else self._each("temperature_c", temperature_c)[None]
        flags = (interval.AVERAGED * averaged + interval.SLEPT * (sleep_current_a is not None)) * (elapsed_s < math.inf)
        flags += interval.COUNTED * (charge_ah is not None)
        flags += interval.CHARGER_DONE * charger_done + interval.REPLACED * replaced
        known = Known(
            np.array([flags]) if flags else None,
            None if charge_ah is None else np.array([charge_ah], float),
            interval.checked_sleep_a(sleep_current_a),
            None if balance_a is None else self._each("balance_a", balance_a)[None],
            self._dead_band_a,
        )
        exact_ms = min(self._early_ms + elapsed_s * 1000, 2.0**31 - 1)
        whole_ms = max(round(exact_ms), 0)
        self._early_ms = exact_ms - whole_ms
        results, _ = self._run(
            voltages[None], np.array([current_a], float), temperatures, np.array([whole_ms]), known, False
        )
        return estimate_of(results[:, 0])

    def set_soc(self, soc: ArrayLike) -> None:
        """Set the SOC of all cells, or of each. What was learned of the cells and the sensor is kept."""
        self._engine.set_soc(_socs(soc, self._cells, "SOC"))

    def doubt(self, charge_ah: float) -> None:
        """So much may have flowed unseen, as in a sensor's dead band. Two of `kalman`'s sigmas will grow by that."""
        if not charge_ah >= 0:
            raise InputError(f"charge_ah must be 0 or more, not {charge_ah}")
        self._doubted += charge_ah / capacity_of(self._model) / 2
        if self._doubted >= LEAST_DOUBT and not isinstance(self._engine, Sensorless):
            self._engine.doubt(self._doubted)
            self._doubted = 0.0

    @property
    def _reported_over_own(self) -> float:
        """The filter reports a multiple of its own sigma."""
        return 1.0 if self._counting else max(TUNED["report"] * self._sigma_scale, 1e-3)

    def save(self) -> list[bytes]:
        """Each cell's state. For a quantised model these are the bytes of the core's own call for the method."""
        if isinstance(self._engine, Sensorless):
            return self._engine.save(self._model_id)
        if isinstance(self._engine, Core):
            return self._engine.save(self._model_id, state.saved_size(self._counting))
        return state.pack(self._engine.filter, self._model_id)

    def restore(self, states: Sequence[bytes]) -> None:
        """Continue from saved states; give the next step all the time since. A refused state changes nothing.

        A preset also takes the states of the one that it replaced.
        """
        if len(states) != self._cells:
            raise InputError(f"the saved state has {len(states)} cells, not {self._cells}")
        if isinstance(self._engine, Sensorless):
            self._engine.restore(states, self._model_id)
            return
        saved_id = state.saved_id(states[0])
        if saved_id != self._model_id and saved_id in map(_id_of, retired_like(self._model)):
            for each in states:
                state.check_seal(each, self._counting, saved_id)
            states = [state.carried_over(each, self._model_id) for each in states]
        for each in states:
            state.check_seal(each, self._counting, self._model_id)
        if isinstance(self._engine, Core):
            self._engine.restore(self._model_id, list(states))
        else:
            restored = type(self._engine.filter)(self._engine.model, np.full(self._cells, np.nan))
            state.unpack(restored, list(states))
            self._engine.filter = restored

    def save_record(self) -> bytes:
        """All of `kalman`'s cells and the gauge. For a quantised model these are the bytes of `ec_battery_save`."""
        engine = self._with_record()
        if isinstance(engine, Core):
            return engine.save_record(whole.size_for(self._cells))
        gauge, *cells = (each[HEAD.size : -4] for each in (self.save_gauge() if engine.gauge else b"", *self.save()))
        self._saves += 1
        parts = whole.Parts(self._saves - 1, engine.doubted, engine.intervals.uncounted_as, gauge, cells)
        return whole.joined(parts, self._model_id)

    def restore_record(self, *records: bytes) -> None:
        """Continue from the latest of these that is whole. If it is refused, nothing changes."""
        engine = self._with_record()
        if isinstance(engine, Core):
            engine.restore_record(whole.latest(records, self._cells, engine.model_hash))
            return
        parts = whole.parts_of(whole.latest(records, self._cells, self._model_id))
        if engine.gauge:
            version, kind, gauge_id = HEAD.unpack_from(self.save_gauge())
            self.restore_gauge(sealed(version, kind, gauge_id, parts.gauge))
        self.restore([state.of_body(each, self._model_id) for each in parts.cells])
        self._saves, engine.doubted, engine.intervals.uncounted_as = parts.saves + 1, parts.doubted, parts.uncounted_as

    def _with_record(self) -> Core | Floating:
        if self._counting or isinstance(self._engine, Sensorless):
            raise InputError("only kalman has one record for a whole battery; use save and restore")
        return self._engine

    def take_over(self, soc: ArrayLike, soc_sigma: ArrayLike) -> None:
        """Continue from another model's estimate, and be no surer than it was. Health and the rest are learned anew."""
        socs, sigmas = _socs(soc, self._cells, "SOC"), _socs(soc_sigma, self._cells, "sigma")
        if isinstance(self._engine, Sensorless):
            self.restore(sensorless_state.of_socs(socs, sigmas, self._model_id))
            return
        records = zip(socs.tolist(), np.minimum(sigmas / self._reported_over_own, 0.5).tolist(), strict=True)
        self.restore([state.of_soc(*each, self._counting, self._model_id) for each in records])

    def read_gauge(self) -> Gauge[float]:
        """As of the last step."""
        self._given_gauge()
        engine = self._with_record()
        values = in_units(engine.read_gauge()) if isinstance(engine, Core) else engine.read_gauge()
        return Gauge(*values.tolist())

    def save_gauge(self) -> bytes:
        """The totals and the load that has been seen, as the bytes of `ec_gauge_save`. They belong to no model."""
        gauge = self._given_gauge()
        return gauge.save() if isinstance(gauge, CoreGauge) else gauge_state.pack(gauge.usage)

    def restore_gauge(self, saved: bytes) -> None:
        """A refused state changes nothing."""
        gauge = self._given_gauge()
        gauge_state.check_seal(saved)
        if isinstance(gauge, CoreGauge):
            gauge.restore(saved)
        else:
            gauge_state.unpack(gauge.usage, saved)

    def _given_gauge(self) -> CoreGauge | FloatGauge:
        if isinstance(self._engine, Sensorless) or self._engine.gauge is None:
            raise InputError("this estimator has no gauge; make it with gauge=GaugeSettings()")
        return self._engine.gauge

    def _run(
        self,
        voltage_v: Floats,
        current_a: Floats,
        temperature_c: Floats | None,
        elapsed: Floats,
        known: Known,
        reads: bool,
    ) -> tuple[Floats, Floats]:
        """The fields of `Estimate` at each row, and of `Gauge` if it `reads` one. `elapsed` is in ms."""
        if isinstance(self._engine, Sensorless):
            return self._engine.run(voltage_v, temperature_c, elapsed), np.empty((0, len(fields(Gauge))))
        if isinstance(self._engine, Floating):
            return self._engine.run(voltage_v, current_a, temperature_c, elapsed / 1000, known, reads)
        cdeg = (
            np.full(voltage_v.shape, NO_TEMPERATURE, np.int32)
            if temperature_c is None
            else to_integers(temperature_c, 100)
        )
        results = self._engine.run(
            to_integers(voltage_v, 1e3), to_integers(current_a, 1e6), cdeg, to_integers(elapsed, 1), known
        )
        return results, in_units(self._engine.gauged[: None if reads else 0])

    @functools.cached_property
    def _model_id(self) -> int:
        return _id_of(self._model)

    def _each(self, name: str, values: ArrayLike) -> Floats:
        if np.shape(values) not in ((), (1,), (self._cells,)):
            raise InputError(f"{name} has {np.size(values)} values for {self._cells} cells")
        return np.full(self._cells, values, dtype=float)


def _id_of(model: Model) -> int:
    return model.model_id if isinstance(model, FixedModel) else int(model_sha256(model)[:8], 16)


def _initial_socs(initial_soc: ArrayLike | None, cells: int) -> Floats:
    if not 1 <= cells <= _MOST_CELLS:
        raise InputError(f"a pack needs at least one cell, and at most {_MOST_CELLS}")
    return np.full(cells, np.nan) if initial_soc is None else _socs(initial_soc, cells, "initial SOC")


def _socs(values: ArrayLike, cells: int, name: str) -> Floats:
    socs = np.asarray(values, dtype=float)
    if socs.shape not in ((), (1,), (cells,)):
        raise InputError(f"give one {name}, or one for each of the {cells} cells")
    if not ((socs >= 0) & (socs <= 1)).all():
        raise InputError(f"the {name} must lie between 0 and 1, not {values!s}")
    return np.full(cells, socs)
