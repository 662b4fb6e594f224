"""Every cell's estimate and the pack's gauge, kept across outages and restarts."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from edgecell_runtime.cell import status
from edgecell_runtime.cell.estimates import Estimate, VoltageEstimate
from edgecell_runtime.cell.estimator import Estimator
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.gauge.stops import TemperatureStops
from edgecell_runtime.cell.pack import summarise_pack
from edgecell_runtime.cell.resizing import capacity_of, resized
from edgecell_runtime.cell.state import OtherModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model
from edgecell_runtime.service.config import Config
from edgecell_runtime.service.diagnosis.examining import Examiner
from edgecell_runtime.service.faults import Faults
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.life import Life, Wear
from edgecell_runtime.service.outages.watch import Memory, Watch
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.snapshot import Saved, load_snapshot, save_snapshot, set_aside
from edgecell_runtime.service.state.timeline import Timeline

TOTALS = ("charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh", "cycles")
_RESTS_ON_SOC = ("soc", "soc_usable", "health", "weakest_cell", "remaining_ah", "remaining_wh")
_UNKNOWN_SIGMA = 0.499


class Cells:
    def __init__(self, config: Config, model: Model, timeline: Timeline, alerts: Alerts) -> None:
        self._config, self._timeline, self._alerts = config, timeline, alerts
        self._model = resized(model, config.capacity_ah)
        self._gauge = (config.gauge or GaugeSettings()) if config.method == "kalman" else None
        # A model of the wrong kind or with other voltages, or a core that was not built, is refused now.
        Estimator(self._model, gauge=self._gauge)
        self.capacity_ah, self.count, self.serial = capacity_of(self._model), config.cells, config.serial
        self.watch = self._watch_from(None)
        self._faults = Faults(self._model, alerts)
        # The gauge has only the mean of a few probes, and a single one outside a window must stop the current too.
        self._stops = TemperatureStops(self._gauge or GaugeSettings())
        self._wear = Wear(self._model, self._gauge or GaugeSettings())
        self.examiner = Examiner(config, self._model, Life(), alerts)
        self._path = Path(config.state.path) if config.state else None
        self._saved_s = -math.inf
        self._saved_gauge: bytes | None = None  # its totals are kept through a time with another method too
        self._initial_soc = config.initial_soc
        self._estimator: Estimator | None = None
        self._last: Sample | None = None
        self._estimate: Estimate | None = None
        self._room = 0.5  # the share of the capacity up to full, until there is an estimate
        self._has_soc = False

    def resume(self) -> None:
        """From the saved state, if there is one that belongs to these cells."""
        saved = None
        try:
            if self._path and (saved := load_snapshot(self._path)):
                self._saved_gauge = saved.gauge
                if self.serial and saved.serial and self.serial != saved.serial:
                    raise InputError(f"it is of the BMS {saved.serial!r}")
                self._continue(saved, self._new_estimator(self.count or max(len(saved.cells), 1)))
        except InputError as error:
            self._refuse("is not used", f"{error}; starting from the voltage")
            self._initial_soc = None
        self._restore_gauge()

    def _continue(self, saved: Saved, estimator: Estimator) -> None:
        try:
            estimator.restore(saved.cells)
            self._alerts.say(f"state: resumed from {self._path}")
        except OtherModel:
            if not saved.soc:
                raise
            estimator.take_over(saved.soc, saved.soc_sigma)
            self._refuse("is of another model or method", "its SOC and totals go on, and health is learned anew")
        self._estimator, self.count, self.serial = estimator, len(saved.cells), self.serial or saved.serial
        self._timeline.last, self._room = saved.last, 1 - max(saved.soc, default=0.5)
        self.watch = self._watch_from(saved.outages)
        self.examiner.follow(saved.life or Life())

    def start(self, count: int, why: str = "") -> None:
        """From the voltage. Any state before it is of another battery, and only its totals go on."""
        if self._estimator:
            self.save()
            self._saved_gauge = self._estimator.save_gauge() if self._gauge else self._saved_gauge
            self._refuse("is not used", f"{why}; starting from the voltage")
            self._initial_soc = self._estimate = self._timeline.last = None
            self.watch, self._has_soc = self._watch_from(None), False
            self.examiner.follow(Life())
        self.count, self._estimator = count, self._new_estimator(count)
        self._restore_gauge()

    def _new_estimator(self, count: int) -> Estimator:
        return Estimator(
            self._model, count, method=self._config.method, initial_soc=self._initial_soc, gauge=self._gauge
        )

    def _watch_from(self, memory: Memory | None) -> Watch:
        return Watch(memory or Memory(), self._model, self._config.method != "voltage")

    def _restore_gauge(self) -> None:
        try:
            if self._gauge and self._saved_gauge:  # it belongs to no model
                (self._estimator or self._new_estimator(1)).restore_gauge(self._saved_gauge)
        except InputError as error:
            self._saved_gauge = None
            self._refuse("is used without its gauge", f"{error}; the totals start from zero")

    def _refuse(self, what: str, why: str) -> None:
        self._alerts.say(f"state: {self._path} {what}{set_aside(self._path)}: {why}" if self._path else f"state: {why}")

    @property
    def started(self) -> bool:
        return self._estimator is not None

    def step(self, sample: Sample, elapsed_s: float, lost: bool = False) -> None:
        """`elapsed_s` is infinite if it is unknown. `lost` says that the source failed within it."""
        assert self._estimator is not None
        self._last = sample
        self._stops.watch(sample.probes_c)
        self._estimate = self.watch.step(self._estimator, sample, elapsed_s, lost, self._room_left)
        self._has_soc = self._has_soc or bool(
            (~self._estimate.status & status.BAD_VOLTAGE).any() or self._estimate.soc_sigma.min() < _UNKNOWN_SIGMA
        )
        self._wear.add(
            self.examiner.life, sample, self._estimate.status, elapsed_s, self.watch.read_s, self.watch.flowed_ah
        )
        self.examiner.add(sample, self._estimate.status)
        self._faults.say_flags(self._estimate, sample, self._timeline.total_s)
        self._faults.judge_model(sample, min(elapsed_s, 1e6))
        if self._config.state and self._timeline.clock() - self._saved_s >= self._config.state.save_s:
            self.save()

    def _room_left(self) -> float:
        return float(((1 - self._estimate.soc) * self._estimate.health).min()) if self._estimate else self._room

    @property
    def soc(self) -> float | None:
        """The pack's usable SOC."""
        return summarise_pack(self._estimate).soc if self._estimate and self._has_soc else None

    def set_soc(self, soc: float, sample: Sample) -> None:
        """Of every cell, just after a step with this sample."""
        assert self._estimator is not None
        self._estimator.set_soc(soc)
        self.step(sample, 0.0)
        self._has_soc = True
        self.save()
        self._alerts.say(f"soc: set to {soc:.1%}")

    def save(self) -> None:
        if self._path and self._estimator and self._estimate:
            self._saved_s = self._timeline.clock()
            try:
                gauge = self._estimator.save_gauge() if self._gauge else self._saved_gauge
                soc, sigma = (tuple(each.round(6).tolist()) for each in (self._estimate.soc, self._estimate.soc_sigma))
                last, cells = self._timeline.to_save(), self._estimator.save()
                saved = Saved(last, cells, gauge, soc, sigma, self.serial, self.watch.to_save(), self.examiner.life)
                save_snapshot(self._path, saved)
                self._alerts.mended("state")
            except InputError as error:
                self._alerts.failed("state", f"{error}; estimation goes on")

    def totals(self) -> dict[str, float]:
        """They need no reading."""
        if not self._gauge:
            return {}
        if (estimator := self._estimator) is None:
            estimator = self._new_estimator(1)
            if self._saved_gauge:
                estimator.restore_gauge(self._saved_gauge)
        gauge = estimator.read_gauge()
        return {name: round(getattr(gauge, name), 6) for name in TOTALS}

    def report(self) -> dict[str, Any]:
        if (estimate := self._estimate) is None or self._last is None:
            return {}
        pack = summarise_pack(estimate)
        each: dict[str, Any] = {
            f"cell_{name}": getattr(estimate, name).round(6).tolist()
            for name in ("soc", "soc_sigma", "soc_display", "health", "status")
        }
        each["cell_voltage_v"] = [v if math.isfinite(v) else None for v in self._last.voltage_v.round(6).tolist()]
        whole: dict[str, Any] = {
            "soc": round(pack.soc, 6),
            "soc_sigma": round(float(estimate.soc_sigma[[pack.weakest, pack.fullest]].max()), 6),
            "health": round(pack.health, 6),
            "weakest_cell": pack.weakest + 1,
        }
        if self.count != 1:
            sound_v = np.delete(self._last.voltage_v, pack.left_out)
            whole["cell_spread_v"] = round(float(np.ptp(sound_v)), 6) if np.isfinite(sound_v).sum() > 1 else None
        if isinstance(estimate, VoltageEstimate):
            whole["soc_per_hour"] = round(float(estimate.soc_per_hour[pack.weakest]), 6)
            whole["cannot_tell"] = bool(np.delete(estimate.cannot_tell, pack.left_out).any())
        if self._gauge and self._estimator:
            gauge = vars(self._estimator.read_gauge()) | self._stops.zero_limits()
            whole |= {name: None if math.isnan(value) else round(value, 6) for name, value in gauge.items()}
        if not self._has_soc:
            whole |= {name: None for name in _RESTS_ON_SOC if name in whole}
            each |= {name: [None] * len(estimate.soc) for name in ("cell_soc", "cell_soc_display")}
        return whole | each | {"left_out_cells": [i + 1 for i in pack.left_out], "flags": list(estimate.reasons)}
