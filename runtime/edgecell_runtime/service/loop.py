"""The loop of a service with one source: read, estimate, control, log and report."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edgecell_runtime.devices.signals import stop_signals
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.service.config import Config, load_config
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.inputs.sources import Reader, open_source
from edgecell_runtime.service.pack import Pack, Report
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.process.schedule import Schedule
from edgecell_runtime.service.process.systemd import Notifier
from edgecell_runtime.service.process.worker import Worker
from edgecell_runtime.service.state.timeline import Clock, uptime_s

if TYPE_CHECKING:
    from edgecell_runtime.service.outputs.pumping import Pumping

_RETRY_S = 0.5
_LOST_REPORT_S = 10.0  # the least time between reports that have no reading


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


def serve(
    config: Config, on_report: Callable[[Report], None] | None, stop: threading.Event, clock: Clock = uptime_s
) -> Served:
    """`clock` times the samples, for a simulation."""
    with stop_signals(lambda _: stop.set()), ExitStack() as stack:
        if not config.packs:
            return _Service(config, stack, on_report, clock).serve(stop.is_set)
        from edgecell_runtime.service.bank.serving import Bank

        bank = Bank(config, stack, on_report, clock)
        bank.serve(stop.is_set)
        return Served(bank.samples, safe=True)


def pumping_of(config: Config, alerts: Alerts) -> "Pumping | None":
    if config.flow_model is None:
        return None
    from edgecell_runtime.service.outputs.pumping import Pumping

    try:
        return Pumping(load_model(config.flow_model), config.pump, alerts)
    except InputError as error:
        raise InputError(f"flow_model: {error}") from error


class _Service:
    def __init__(
        self, config: Config, stack: ExitStack, on_report: Callable[[Report], None] | None, clock: Clock
    ) -> None:
        self.config, self.alerts, self._clock = config, Alerts(), clock
        self._listeners = [on_report] if on_report else []
        self._reported_failing: list[str] = []
        self._reported_samples = 0
        self._schedule, self._while_lost = Schedule(config.report_s), Schedule(max(config.report_s, _LOST_REPORT_S))
        self._pack = Pack(config, self.alerts, clock, stack)
        self._pumping = self._pack.pumping = pumping_of(config, self.alerts)
        if config.page:
            from edgecell_runtime.service.page.server import StatusPage

            verdicts = {config.name: self._pack.cells.examiner.verdict} if self._pack.cells else {}
            self._listeners.insert(
                0, stack.enter_context(closing(StatusPage(config, verdicts, self.alerts, clock))).show
            )
        if config.mqtt:
            from edgecell_runtime.service.outputs.mqtt import Publisher

            publisher = Publisher(config, self.alerts, self._pack.requests.ask)
            self._listeners.append(stack.enter_context(closing(publisher)).publish)
        self._shunt = None
        if config.shunt:
            from edgecell_runtime.service.inputs.shunt import ShuntCurrent

            self._shunt = ShuntCurrent(config.shunt, self.alerts)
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
        if self._pack.samples != self._reported_samples or (not safe and failing != self._reported_failing):
            self._report()
        return Served(self._pack.samples, safe)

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
        if cells := self._pack.cells:
            cells.resume()
            stack.callback(cells.save)
        source = open_source(self.config.source, self.config.cells, self.alerts, stopping, self.config.needs_current)
        stack.enter_context(closing(source))
        for worker in self._workers:
            stack.callback(worker.stop)
        return source

    def _turn(self, source: Reader) -> None:
        pack = self._pack
        for worker in self._workers:
            worker.check()
        try:
            taken = bool((sample := source.read()) and self._take(sample))
        except DeviceError as error:
            pack.lose(f"{error}; trying again")
            taken = False
            self._report_if_lost()
            time.sleep(_RETRY_S)  # not stop.wait, whose lock a signal's handler would need
        if taken:
            if self._schedule.is_due(pack.timeline.total_s, pack.elapsed_s) or pack.has_news:
                self._report()
        elif "limits" not in self.alerts.failing():
            pack.check_silence()
            self._report_if_lost()
        if not taken and self._pumping:
            self._pumping.idle()
        if "limits" in (failing := self.alerts.failing()) and failing != self._reported_failing:
            self._report()  # at once, as no more samples will come

    def _take(self, sample: Sample) -> bool:
        read_s, sample = self._clock(), self._pack.measured(sample)
        if accepted := self._pack.accepts(sample):
            self._pack.take(self._shunt.applied(sample) if self._shunt else sample, read_s)
        return accepted

    def _report_if_lost(self) -> None:
        if self._pack.is_lost and (self._while_lost.is_due(self._clock()) or self._pack.has_news):
            self._report()

    def _report(self) -> None:
        report, self._reported_samples = self._pack.report(), self._pack.samples
        self._reported_failing = report["failing"]
        for listener in self._listeners:
            listener(report)
