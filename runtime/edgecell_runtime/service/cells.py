"""Every cell's estimate, kept across restarts."""

import time
from pathlib import Path
from typing import Any

from edgecell_runtime.cell.estimator import Estimate, Estimator
from edgecell_runtime.cell.pack import summarise_pack
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model
from edgecell_runtime.service.alerts import Alerts
from edgecell_runtime.service.config import Config
from edgecell_runtime.service.lines import Sample
from edgecell_runtime.service.snapshot import load_snapshot, save_snapshot, set_aside
from edgecell_runtime.service.timeline import Timeline


class Cells:
    def __init__(self, config: Config, model: Model, timeline: Timeline, alerts: Alerts) -> None:
        self._config, self._model, self._timeline, self._alerts = config, model, timeline, alerts
        self._path = Path(config.state.path) if config.state else None
        self._saved_s = -float("inf")
        self._estimate: Estimate | None = None
        self._estimator: Estimator | None = None
        self.count = config.cells
        Estimator(model)  # a model of the wrong kind, or a core that was not built, is refused now

    def start(self, count: int) -> None:
        """Resume from the saved state if it belongs to this model and these cells, and else start afresh."""
        config, self.count = self._config, count
        self._estimator = Estimator(self._model, count, method=config.method, initial_soc=config.initial_soc)
        try:
            if self._path and (saved := load_snapshot(self._path)):
                self._estimator.restore(saved[1])
                self._timeline.last = saved[0]
                self._alerts.say(f"state: resumed from {self._path}")
        except InputError as error:
            assert self._path is not None
            self._alerts.say(
                f"state: {self._path} is not used{set_aside(self._path)}: {error}; starting from the voltage"
            )
            self._estimator = Estimator(self._model, count, method=config.method)

    @property
    def started(self) -> bool:
        return self._estimator is not None

    def step(self, sample: Sample, elapsed_s: float) -> float:
        """Returns the pack's usable SOC."""
        assert self._estimator is not None
        self._estimate = self._estimator.step(sample.voltage_v, sample.current_a, sample.temperature_c, elapsed_s)
        if self._config.state and time.monotonic() - self._saved_s >= self._config.state.save_s:
            self.save()
        return summarise_pack(self._estimate).soc

    def save(self) -> None:
        if self._path and self._estimator and self._estimate:
            self._saved_s = time.monotonic()
            try:
                save_snapshot(self._path, self._timeline.last, self._estimator.save())
                self._alerts.mended("state")
            except InputError as error:
                self._alerts.failed("state", f"{error}; estimation goes on")

    def report(self) -> dict[str, Any]:
        if (estimate := self._estimate) is None:
            return {}
        pack = summarise_pack(estimate)
        each = {
            f"cell_{name}": getattr(estimate, name).round(6).tolist()
            for name in ("soc", "soc_sigma", "soc_display", "health", "status")
        }
        return {"soc": round(pack.soc, 6), "health": round(pack.health, 6), "weakest_cell": pack.weakest + 1, **each}
