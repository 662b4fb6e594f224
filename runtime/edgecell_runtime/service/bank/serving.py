"""A bank's loop: hand each reading to its pack, and report the packs and their whole."""

import queue
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from edgecell_runtime.errors import InputError
from edgecell_runtime.service.bank.ports import Heard, Port
from edgecell_runtime.service.bank.routing import Routes
from edgecell_runtime.service.bank.sharing import Sharing
from edgecell_runtime.service.bank.summary import Part, summary_of
from edgecell_runtime.service.config import Config
from edgecell_runtime.service.inputs.shunt import ShuntCurrent
from edgecell_runtime.service.inputs.sources import WAIT_S, sample_of
from edgecell_runtime.service.pack import Pack, Report
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.process.schedule import Schedule
from edgecell_runtime.service.process.systemd import Notifier
from edgecell_runtime.service.process.worker import Worker
from edgecell_runtime.service.state.requests import Requests
from edgecell_runtime.service.state.timeline import Clock

_WAITING_ROUNDS = 16
_LEAST_SILENCE_S = 90.0  # a master may pass a board over for a minute
_FIRST_ROUNDS_S = 15.0  # the first report waits this long for every pack, so that it is not of a part


class Bank:
    def __init__(
        self, config: Config, stack: ExitStack, on_report: Callable[[Report], None] | None, clock: Clock
    ) -> None:
        self._config, self._on_report, self._clock, self._alerts = config, on_report, clock, Alerts()
        self._packs = [self._pack_of(each, stack) for each in config.of_packs()]
        self._cells = [each.cells for each in self._packs if each.cells]
        self._requests = Requests(config.state.path if config.state else None, self._alerts)
        self._routes, self._schedule = Routes(len(self._packs)), Schedule(config.report_s)
        self._shunt = config.shunt and ShuntCurrent(config.shunt, self._alerts)
        self._sharing = Sharing([each.capacity_ah for each in self._cells])
        self._started_s, self._reported_samples = clock(), 0
        self._publisher, self._page = None, None
        if config.page:
            from edgecell_runtime.service.page.server import StatusPage

            verdicts = {each.config.name: each.cells.examiner.verdict for each in self._packs if each.cells}
            self._page = stack.enter_context(closing(StatusPage(config, verdicts, self._alerts, clock)))
        if config.mqtt:
            from edgecell_runtime.service.outputs.mqtt import Publisher

            packs = {each.config.name: each.requests.ask for each in self._packs}
            self._publisher = stack.enter_context(closing(Publisher(config, self._alerts, self._requests.ask, packs)))

    def _pack_of(self, config: Config, stack: ExitStack) -> Pack:
        try:
            return Pack(config, self._alerts.of(config.name), self._clock, stack)
        except InputError as error:
            raise InputError(f"pack {config.name!r}: {error}") from error

    @property
    def samples(self) -> int:
        return sum(each.samples for each in self._packs)

    def serve(self, stopping: Callable[[], bool]) -> None:
        notifier, rounds = Notifier(), queue.Queue[list[Heard]](_WAITING_ROUNDS)
        with ExitStack() as stack:
            workers = self._start(stack, rounds, stopping)
            notifier.send("READY=1")
            self._alerts.say(f"{self._config.name}: ready")
            while not stopping():
                notifier.alive()
                for worker in workers:
                    worker.check()
                heard = []
                with suppress(queue.Empty):
                    heard = rounds.get(timeout=WAIT_S)
                self._turn(heard, rounds.empty)
            notifier.send("STOPPING=1")
        if self.samples != self._reported_samples:
            self._report(self._clock())

    def _start(
        self, stack: ExitStack, rounds: "queue.Queue[list[Heard]]", stopping: Callable[[], bool]
    ) -> list[Worker]:
        ended, sources = threading.Event(), [each.config.source for each in self._packs]
        for cells in self._cells:
            cells.resume()
        jobs = [("shunt", self._shunt.listen, self._shunt.close)] if self._shunt else []
        for name in dict.fromkeys(each.port for each in sources):
            places = [place for place, each in enumerate(sources) if each.port == name]
            port = Port(places, [sources[each] for each in places], rounds, self._clock, ended.is_set)
            jobs.append((f"port {name}", port.read, port.close))
        workers = [stack.enter_context(closing(Worker(*job, stopping))) for job in jobs]
        for cells in self._cells:
            stack.callback(cells.save)
        stack.callback(ended.set)
        return workers

    def _turn(self, heard: list[Heard], caught_up: Callable[[], bool]) -> None:
        if (wanted := self._requests.take()) is not None:
            for pack in self._packs:
                pack.requests.ask(wanted)
        for each in heard:
            self._take(each)
        for index, pack in enumerate(self._packs):
            if caught_up():  # asked only now, as readings may have come while a state was being saved
                pack.check_silence(_LEAST_SILENCE_S)
            if pack.is_lost:
                self._sharing.lose(index)
        now_s = heard[-1].read_s if heard else self._clock()
        if now_s < self._started_s + _FIRST_ROUNDS_S and not all(each.last or each.is_lost for each in self._packs):
            return
        has_news, step_s = any(each.has_news for each in self._packs), min(each.elapsed_s for each in self._packs)
        if ((heard or all(each.is_lost for each in self._packs)) and self._schedule.is_due(now_s, step_s)) or has_news:
            self._report(now_s)

    def _take(self, heard: Heard) -> None:
        if isinstance(heard.what, Exception):
            self._routes.lose(heard.place)
            self._packs[self._routes.packs[heard.place]].lose(f"{heard.what}; trying again")
            return
        moved = self._routes.follow(heard.place, heard.what.serial, [each.serial for each in self._cells])
        pack = self._packs[index := self._routes.packs[heard.place]]
        if moved:
            pack.alerts.say(f"source: found by its serial number on {self._packs[heard.place].config.source.port}")
        sample = pack.measured(sample_of(heard.what, pack.config.cells))
        if pack.accepts(sample):
            if self._shunt:
                sample = self._sharing.applied(index, sample, self._shunt.current_a, heard.read_s)
            pack.take(sample, heard.read_s)

    def _report(self, now_s: float) -> None:
        self._reported_samples, parts = self.samples, []
        for pack, cells in zip(self._packs, self._cells, strict=True):
            report = {"name": pack.config.name} | pack.report()
            parts.append(Part(pack.config.name, cells.capacity_ah, report if pack.last else cells.totals() | report))
        whole = summary_of(parts, self._shunt.current_a if self._shunt else None)
        failing = [
            *self._alerts.failing(),
            *(f"{each.name}: {part}" for each in parts for part in each.report["failing"]),
        ]
        failing += ["source"] * all(each.is_lost for each in self._packs)
        whole = {"name": self._config.name, "time_s": round(now_s - self._started_s, 6), **whole, "failing": failing}
        for report in (*(each.report for each in parts), whole):
            if self._publisher:
                self._publisher.publish(report, report["name"])
            if self._page:
                self._page.show(report)
            if self._on_report:
                self._on_report(report)
