"""Every cell's estimate and the pack's gauge, kept across restarts."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from edgecell_runtime.cell import status
from edgecell_runtime.cell.estimates import Estimate, VoltageEstimate
from edgecell_runtime.cell.estimator import Estimator
from edgecell_runtime.cell.gaps import Pace
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.gauge.stops import TemperatureStops
from edgecell_runtime.cell.pack import summarise_pack
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.cell.state import OtherModel
from edgecell_runtime.cell.suitability import Suitability, count_in_words
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model
from edgecell_runtime.service.config import Config
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.snapshot import Saved, load_snapshot, save_snapshot, set_aside
from edgecell_runtime.service.state.timeline import Timeline

# For each bit of the status that is reported: the part that fails, and what to look at.
_FAULTS = {
    status.BAD_VOLTAGE: ("voltage", "a pack's figures leave such a cell out"),
    status.FROZEN: ("frozen", "check that the source still measures"),
    status.BAD_TEMPERATURE: ("temperature", "charge is counted, but not corrected"),
    status.BAD_CURRENT: ("current", "it is taken as zero"),
    status.NO_CURRENT: ("current sensor", "check the sensor and its wiring"),
    status.REVERSED_CURRENT: ("current sign", "see source.current_sign"),
    status.MISSIZED_CURRENT: ("current size", "see capacity_ah, and the current's unit"),
}
_JUDGED_SAMPLES = 100
_QUIET_S = 60.0  # a fault that comes and goes is reported once, and as mended after this long without it


class Cells:
    def __init__(self, config: Config, model: Model, timeline: Timeline, alerts: Alerts) -> None:
        self._config, self._timeline, self._alerts = config, timeline, alerts
        self._model = resized(model, config.capacity_ah)
        self._flagged_s: dict[int, float] = {}  # when each bit that is still reported was last set
        self._unjudged: list[tuple[float, float, float]] = []  # voltage, current and time
        self._path = Path(config.state.path) if config.state else None
        self._saved_s = -float("inf")
        self._last: Sample | None = None
        self._estimate: Estimate | None = None
        self._estimator: Estimator | None = None
        self._pace = Pace(config.source.sample_s)
        self.count = config.cells
        self._gauge = (config.gauge or GaugeSettings()) if config.method == "kalman" else None
        # The gauge has only the mean of a few probes, and a single one outside a window must stop the current too.
        self._stops = TemperatureStops(self._gauge or GaugeSettings())
        self._saved_gauge: bytes | None = None  # its totals are kept through a time with another method too
        # A model of the wrong kind or with other voltages, or a core that was not built, is refused now.
        Estimator(self._model, gauge=self._gauge)
        self._suitability = Suitability(self._model)

    def start(self, count: int) -> None:
        """Resume from the saved state if it belongs to this model and these cells, and else start afresh."""
        self.count, saved = count, None
        self._estimator = self._new_estimator(self._config.initial_soc)
        try:
            if self._path and (saved := load_snapshot(self._path)):
                self._resume(self._estimator, saved)
        except InputError as error:
            self._refuse("is not used", f"{error}; starting from the voltage")
            self._estimator = self._new_estimator(None)
        self._saved_gauge = saved.gauge if saved else None
        try:
            if self._gauge and self._saved_gauge:  # it belongs to no model
                self._estimator.restore_gauge(self._saved_gauge)
        except InputError as error:
            self._refuse("is used without its gauge", f"{error}; the totals start from zero")

    def _resume(self, estimator: Estimator, saved: Saved) -> None:
        try:
            estimator.restore(saved.cells)
            self._alerts.say(f"state: resumed from {self._path}")
        except OtherModel:
            if not saved.soc:
                raise
            estimator.take_over(saved.soc, saved.soc_sigma)
            self._refuse("is of another model or method", "its SOC and totals go on, and health is learned anew")
        self._timeline.last = saved.last

    def _new_estimator(self, initial_soc: float | None) -> Estimator:
        assert self.count is not None
        return Estimator(
            self._model, self.count, method=self._config.method, initial_soc=initial_soc, gauge=self._gauge
        )

    def _refuse(self, what: str, why: str) -> None:
        assert self._path is not None
        self._alerts.say(f"state: {self._path} {what}{set_aside(self._path)}: {why}")

    @property
    def started(self) -> bool:
        return self._estimator is not None

    def step(self, sample: Sample, elapsed_s: float) -> None:
        assert self._estimator is not None
        self._last = sample
        self._stops.watch(sample.probes_c)
        is_gap = self._pace.is_gap(elapsed_s)
        if elapsed_s > 0:
            self._pace.add(elapsed_s)
        if sample.current_a == 0 and not is_gap:
            self._estimator.doubt(sample.dead_band_a * elapsed_s / 3600)
        self._estimate = self._estimator.step(
            sample.voltage_v, sample.current_a, sample.temperature_c, elapsed_s, averaged=not is_gap
        )
        self._say_faults(self._estimate, sample)
        self._judge_model(sample, elapsed_s)
        if self._config.state and time.monotonic() - self._saved_s >= self._config.state.save_s:
            self.save()

    @property
    def soc(self) -> float | None:
        """The pack's usable SOC."""
        return summarise_pack(self._estimate).soc if self._estimate else None

    def set_soc(self, soc: float, sample: Sample) -> None:
        """Of every cell, just after a step with this sample."""
        assert self._estimator is not None
        self._estimator.set_soc(soc)
        self.step(sample, 0.0)
        self.save()
        self._alerts.say(f"soc: set to {soc:.1%}")

    def _judge_model(self, sample: Sample, elapsed_s: float) -> None:
        self._unjudged.append((float(sample.voltage_v.max()), sample.current_a, elapsed_s))
        if len(self._unjudged) == _JUDGED_SAMPLES:
            self._suitability.add(*np.array(self._unjudged).T)
            self._unjudged.clear()
            if "model" not in self._alerts.failing() and (complaint := self._suitability.complaint()):
                self._alerts.failed("model", complaint)

    def _say_faults(self, estimate: Estimate, sample: Sample) -> None:
        if not (self._flagged_s or estimate.status.any()):
            return
        now_s = self._timeline.total_s
        for bit, (part, advice) in _FAULTS.items():
            if (flagged := estimate.status & bit).any():
                self._flagged_s[bit] = now_s
                if bit == status.BAD_VOLTAGE and self.count == 1:
                    advice = count_in_words(self._model, float(sample.voltage_v[0]), "cells = {}") or advice
                self._alerts.failed(part, f"{status.MEANINGS[bit]}{status.cells_in_words(flagged)}; {advice}")
            elif now_s - self._flagged_s.get(bit, now_s) >= _QUIET_S:
                del self._flagged_s[bit]
                self._alerts.mended(part)

    def save(self) -> None:
        if self._path and self._estimator and self._estimate:
            self._saved_s = time.monotonic()
            try:
                gauge = self._estimator.save_gauge() if self._gauge else self._saved_gauge
                soc, sigma = (tuple(each.round(6).tolist()) for each in (self._estimate.soc, self._estimate.soc_sigma))
                save_snapshot(self._path, Saved(self._timeline.last, self._estimator.save(), gauge, soc, sigma))
                self._alerts.mended("state")
            except InputError as error:
                self._alerts.failed("state", f"{error}; estimation goes on")

    def report(self) -> dict[str, Any]:
        if (estimate := self._estimate) is None or self._last is None:
            return {}
        pack = summarise_pack(estimate)
        each = {
            f"cell_{name}": getattr(estimate, name).round(6).tolist()
            for name in ("soc", "soc_sigma", "soc_display", "health", "status")
        }
        each["cell_voltage_v"] = [v if math.isfinite(v) else None for v in self._last.voltage_v.round(6).tolist()]
        whole: dict[str, Any] = {
            "soc": round(pack.soc, 6),
            "health": round(pack.health, 6),
            "weakest_cell": pack.weakest + 1,
        }
        if isinstance(estimate, VoltageEstimate):
            whole["soc_per_hour"] = round(float(estimate.soc_per_hour[pack.weakest]), 6)
            whole["cannot_tell"] = bool(np.delete(estimate.cannot_tell, pack.left_out).any())
        if self._gauge and self._estimator:
            gauge = vars(self._estimator.read_gauge()) | self._stops.zero_limits()
            whole |= {name: None if math.isnan(value) else round(value, 6) for name, value in gauge.items()}
        return whole | each | {"left_out_cells": [i + 1 for i in pack.left_out], "flags": list(estimate.reasons)}
