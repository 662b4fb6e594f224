"""One pack's way from its samples to its log and its reports."""

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.devices.bms.base import DEAD_BANDS_A
from edgecell_runtime.devices.bms.opening import check_bms
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.service.cells import Cells
from edgecell_runtime.service.config import MAX_CELLS, Config
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.outages.watch import UNKNOWN_GAP_S
from edgecell_runtime.service.outputs.logbook import LogWriter
from edgecell_runtime.service.outputs.readings import readings_of, with_bms
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.requests import Requests
from edgecell_runtime.service.state.timeline import Clock, Timeline

if TYPE_CHECKING:
    from edgecell_runtime.service.outputs.pumping import Pumping

Report = dict[str, Any]
_OTHER_COUNTS = 10  # so many samples in a row must have another number of cells, for that to be believed


class Pack:
    def __init__(self, config: Config, alerts: Alerts, clock: Clock, stack: ExitStack) -> None:
        self.config, self.alerts, self.samples = config, alerts, 0
        if bms := config.source.bms():
            check_bms(bms)
        self.timeline = Timeline(by_source=config.source.has_own_clock, clock=clock)
        self.requests = Requests(config.state.path if config.state else None, alerts)
        try:
            path = preset_path(config.chemistry) if config.chemistry else config.model
            self.cells = Cells(config, load_model(path), self.timeline, alerts) if path else None
        except InputError as error:
            raise InputError(f"model: {error}") from error
        if self.cells:
            stack.callback(self.cells.examiner.close)
        self.pumping: Pumping | None = None
        log = config.log and LogWriter(config.log, config.name, alerts, config.needs_current)
        self._log = log and stack.enter_context(closing(log))
        self.last: Sample | None = None
        self.is_lost = False
        self.has_news = False  # whether a report should come at once
        self.elapsed_s = 0.0  # before the last sample
        self._read_s = clock()
        self._other_count, self._others = 0, 0
        self._keys: tuple[str, ...] = ("voltage_v", "current_a", "soc")  # of its reports so far

    def measured(self, sample: Sample) -> Sample:
        """As the configuration says that the source means it."""
        if len(sample.voltage_v) == 1 and self.cells and (shared := self.config.cells):
            sample = replace(sample, voltage_v=(sample.voltage_v / shared).repeat(shared))  # as for a shunt
        source = self.config.source
        return replace(
            sample,
            current_a=-sample.current_a if source.current_sign == "discharge" else sample.current_a,
            dead_band_a=DEAD_BANDS_A.get(source.kind, 0.0) if source.dead_band_a is None else source.dead_band_a,
        )

    def accepts(self, sample: Sample) -> bool:
        """Whether it is of this battery. One that has plainly been replaced starts afresh."""
        cells, count, serial = self.cells, len(sample.voltage_v), sample.bms and sample.bms.serial
        if cells is None:
            return True
        if sample.bms and not (sample.bms.cell_voltages_v or self.config.cells):
            self.lose("the BMS gives no cell voltages, so key 'cells' must say how many are in series")
            return False
        if serial and self.config.serial not in (None, serial):
            self.lose(f"the BMS that answers is {serial!r}, and not {self.config.serial!r}; see the key 'serial'")
            return False
        if serial and cells.serial not in (None, serial) and cells.count in (None, count):
            cells.start(count, f"it is of the BMS {cells.serial!r}, and this is {serial!r}")
        if count > MAX_CELLS or (cells.count not in (None, count) and not self._believes(cells, count)):
            self.alerts.failed(
                "source", f"a sample has {count} cells, not {cells.count or 'up to 1024'}; skipping such"
            )
            return False
        if not cells.started or cells.count != count:
            cells.start(count, f"the saved state has {cells.count} cells, not {count}")
        cells.serial, self._others = serial or cells.serial, 0
        return True

    def _believes(self, cells: Cells, count: int) -> bool:
        """A sample may lack cells, as when a BMS is starting. So fewer are believed late, and never in mid-run."""
        self._other_count, self._others = count, self._others * (count == self._other_count) + 1
        more = count > (cells.count or 0)
        needed = (_OTHER_COUNTS if more else math.inf) if self.samples else (1 if more else _OTHER_COUNTS)
        return self.config.cells is None and self._others >= needed

    def take(self, sample: Sample, read_s: float) -> None:
        """One that it accepts."""
        self.alerts.mended("source")
        elapsed_s, before = self.timeline.elapsed_s(sample.time_s, read_s), self.last and self.last.bms
        self.has_news |= self.is_lost or bool(
            before and sample.bms and (before.switches, before.alarms) != (sample.bms.switches, sample.bms.alarms)
        )
        # A device is asked at a known rate, so the time before a run's first reading is no usual one.
        lost = self.is_lost or (not self.samples and self.config.source.kind != "lines")
        self.last, self.samples, self._read_s, self.is_lost = sample, self.samples + 1, read_s, False
        self.elapsed_s = elapsed_s if elapsed_s < math.inf else UNKNOWN_GAP_S
        if self.pumping:
            self.pumping.step(sample, self.elapsed_s)
        if self.cells:
            self.cells.step(sample, elapsed_s, lost)
            if (wanted := self.requests.take()) is not None:
                self.cells.set_soc(wanted, sample)
                self.has_news = True
        if sample.bms and sample.bms.alarms:
            self.alerts.failed("alarm", f"the BMS reports {', '.join(sample.bms.alarms)}")
        else:
            self.alerts.mended("alarm")
        if self._log:
            self._log.write(self.timeline.total_s, self.timeline.away_s, sample, self.cells.soc if self.cells else None)

    def lose(self, cause: object) -> None:
        self.alerts.failed("source", cause)
        self.has_news |= not self.is_lost
        self.is_lost = True

    def check_silence(self, least_s: float = 0) -> None:
        silent_s = self.timeline.clock() - self._read_s
        if self.cells and not self.is_lost and silent_s > max(self.cells.watch.longest_s, least_s):
            self.lose(f"no sample has come for {silent_s:.0f} s")

    def report(self) -> Report:
        """Without a reading it has only the totals, the findings and the life, and its other keys are null."""
        report: Report = {"time_s": round(self.timeline.total_s, 6)} | dict.fromkeys(self._keys)
        if self.last and not self.is_lost:
            found = readings_of(self.last) | (self.pumping.report() if self.pumping else {})
            found = with_bms(found | (self.cells.report() if self.cells else {}), self.last.bms)
            report = {"time_s": report["time_s"], **found} | {key: None for key in self._keys if key not in found}
            self._keys = tuple(report)[1:]
        elif self.is_lost and self.cells:
            report |= self.cells.totals()
        if self.cells and (self.last or self.is_lost):
            report |= self.cells.examiner.report()
        if not self.config.needs_current and report["current_a"] is None:
            report = {key: value for key, value in report.items() if key not in ("current_a", "power_w")}
        self.has_news = False
        return report | {"failing": self.alerts.failing()}
