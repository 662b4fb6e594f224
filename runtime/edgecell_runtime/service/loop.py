"""The service's one loop: read, estimate, control, log and report."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.devices.bms.base import DEAD_BANDS_A
from edgecell_runtime.devices.signals import stop_signals
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.service.cells import Cells
from edgecell_runtime.service.config import MAX_CELLS, Config, load_config
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.inputs.sources import Reader, open_source
from edgecell_runtime.service.outputs.logbook import LogWriter
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.process.systemd import Notifier
from edgecell_runtime.service.process.worker import Worker
from edgecell_runtime.service.state.requests import Requests
from edgecell_runtime.service.state.timeline import Timeline

if TYPE_CHECKING:
    from edgecell_runtime.service.outputs.pumping import Pumping

Report = dict[str, Any]
_RETRY_S = 0.5


@dataclass(frozen=True)
class Served:
    samples: int
    safe: bool  # whether the cycler confirmed that it is off, and the pump its safe flow


def run(
    config_path: PathLike,
    *,
    port: str | None = None,
    on_report: Callable[[Report], None] | None = None,
    stop: threading.Event | None = None,
) -> int:
    """Serve until the input ends, `stop` is set, or a signal to end comes. Returns how many samples were taken.

    If a device could not be made safe, the last report's `failing` has `output` or `pump`.
    """
    return serve(load_config(config_path, port=port), on_report, stop or threading.Event()).samples


def serve(config: Config, on_report: Callable[[Report], None] | None, stop: threading.Event) -> Served:
    with stop_signals(lambda _: stop.set()), ExitStack() as stack:
        return _Service(config, stack, on_report).serve(stop.is_set)


def pumping_of(config: Config, alerts: Alerts) -> "Pumping | None":
    if config.flow_model is None:
        return None
    from edgecell_runtime.service.outputs.pumping import Pumping

    try:
        return Pumping(load_model(config.flow_model), config.pump, alerts)
    except InputError as error:
        raise InputError(f"flow_model: {error}") from error


class _Service:
    def __init__(self, config: Config, stack: ExitStack, on_report: Callable[[Report], None] | None) -> None:
        self.config, self.alerts, self.samples = config, Alerts(), 0
        self._timeline = Timeline(by_source=config.source.has_own_clock)
        self._listeners = [on_report] if on_report else []
        self._last: Sample | None = None
        self._has_bms_soc = False
        self._reported_failing: list[str] = []
        self._reported_s = self._due_s = -math.inf
        self._requests = Requests(config.state.path if config.state else None, self.alerts)
        try:
            path = preset_path(config.chemistry) if config.chemistry else config.model
            self._cells = Cells(config, load_model(path), self._timeline, self.alerts) if path else None
        except InputError as error:
            raise InputError(f"model: {error}") from error
        self._pumping = pumping_of(config, self.alerts)
        if config.mqtt:
            from edgecell_runtime.service.outputs.mqtt import Publisher

            publisher = Publisher(config.mqtt, config.name, config.report_s, self.alerts, self._requests.ask)
            self._listeners.append(stack.enter_context(closing(publisher)).publish)
        self._shunt = None
        if config.shunt:
            from edgecell_runtime.service.inputs.shunt import ShuntCurrent

            self._shunt = ShuntCurrent(config.shunt, self.alerts)
        log = config.log and LogWriter(config.log, config.name, self.alerts, config.needs_current)
        self._log = log and stack.enter_context(closing(log))
        self._workers: list[Worker] = []

    def serve(self, stopping: Callable[[], bool]) -> Served:
        notifier = Notifier()
        with ExitStack() as stack:
            source = self._open_devices(stack, stopping)
            notifier.send("READY=1")
            self.alerts.say(f"{self.config.name}: ready")
            with suppress(EOFError):
                while not stopping():
                    notifier.alive()
                    self._turn(source)
            notifier.send("STOPPING=1")
        failing = self.alerts.failing()
        safe = "output" not in failing and (self._pumping is None or self._pumping.left_safe)
        unreported = self._last is not None and self._reported_s != self._timeline.total_s
        if unreported or (not safe and failing != self._reported_failing):
            self._report()
        return Served(self.samples, safe)

    def _open_devices(self, stack: ExitStack, stopping: Callable[[], bool]) -> Reader:
        """The stack unwinds in reverse: the pump is told, the cycler goes off, and the state is saved.

        Only then is the pump waited for.
        """
        if self._shunt:
            shunt = Worker("shunt", self._shunt.listen, self._shunt.close, stopping)
            self._workers.append(stack.enter_context(closing(shunt)))
        if self._pumping and self.config.pump:
            pump = Worker("pump", self._pumping.drive, self._pumping.close, stopping)
            self._workers.append(stack.enter_context(closing(pump)))
        if self._cells:
            stack.callback(self._cells.save)
        source = open_source(self.config.source, self.config.cells, self.alerts, stopping, self.config.needs_current)
        stack.enter_context(closing(source))
        for worker in self._workers:
            stack.callback(worker.stop)
        return source

    def _turn(self, source: Reader) -> None:
        for worker in self._workers:
            worker.check()
        try:
            sample = source.read()
        except DeviceError as error:
            self.alerts.failed("source", f"{error}; trying again")
            sample = None
            time.sleep(_RETRY_S)  # not stop.wait, whose lock a signal's handler would need
        if not (sample and self._take(sample)) and self._pumping:
            self._pumping.idle()
        if "limits" in (failing := self.alerts.failing()) and failing != self._reported_failing:
            self._report()  # at once, as no more samples will come

    def _take(self, sample: Sample) -> bool:
        if len(sample.voltage_v) == 1 and self._cells and (shared := self.config.cells):
            sample = replace(sample, voltage_v=(sample.voltage_v / shared).repeat(shared))  # as for a shunt
        cells, count = self._cells, len(sample.voltage_v)
        if cells and (count > MAX_CELLS or cells.count not in (None, count)):
            self.alerts.failed(
                "source", f"a sample has {count} cells, not {cells.count or 'up to 1024'}; skipping such"
            )
            return False
        self.alerts.mended("source")
        source = self.config.source
        sample = replace(
            sample,
            current_a=-sample.current_a if source.current_sign == "discharge" else sample.current_a,
            dead_band_a=DEAD_BANDS_A.get(source.kind, 0.0) if source.dead_band_a is None else source.dead_band_a,
        )
        if self._shunt:
            sample = self._shunt.applied(sample)
        if cells and not cells.started:
            cells.start(count)
        elapsed_s = self._timeline.elapsed_s(sample.time_s)
        self._last, self.samples = sample, self.samples + 1
        if self._pumping:
            self._pumping.step(sample, elapsed_s)
        if cells:
            cells.step(sample, elapsed_s)
            if (wanted := self._requests.take()) is not None:
                cells.set_soc(wanted, sample)
                self._due_s = -math.inf
        if self._log:
            self._log.write(self._timeline.total_s, self._timeline.away_s, sample, cells.soc if cells else None)
        # Reports keep to a schedule, and a sample that comes a little early still counts, so jitter skips none.
        period_s, now_s = self.config.report_s, self._timeline.total_s
        if now_s >= self._due_s - min(elapsed_s, period_s) / 2:
            self._due_s = self._due_s + period_s if now_s < self._due_s + period_s / 2 else now_s + period_s
            self._report()
        return True

    def _report(self) -> None:
        self._reported_s = self._timeline.total_s
        report: Report = {"time_s": round(self._reported_s, 6), "voltage_v": None, "current_a": None}
        if self._last is None:
            report["soc"] = None
        else:
            report |= self._readings(self._last)
            report |= (self._pumping.report() if self._pumping else {}) | (self._cells.report() if self._cells else {})
        if not self.config.needs_current and report["current_a"] is None:
            del report["current_a"]  # so that Home Assistant shows no sensor for it
        report["failing"] = self._reported_failing = self.alerts.failing()
        for listener in self._listeners:
            listener(report)

    def _readings(self, sample: Sample) -> Report:
        readings = {"voltage_v": float(sample.voltage_v.sum()), "current_a": sample.current_a}
        if sample.temperature_c is not None:
            readings["temperature_c"] = float(sample.temperature_c.mean())
        self._has_bms_soc |= math.isfinite(sample.bms_soc)
        if self._has_bms_soc:
            readings["bms_soc"] = sample.bms_soc
        return {name: round(value, 6) if math.isfinite(value) else None for name, value in readings.items()}
