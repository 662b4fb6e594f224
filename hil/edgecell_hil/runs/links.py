"""The firmware at the end of its serial link, checked at every step against the `fixed` backend."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TypeVar

import numpy as np

from edgecell_export import quantise
from edgecell_hil.battery_board import UNKNOWN_MS, BatteryBoard
from edgecell_hil.faults import Injector
from edgecell_hil.scenario import Estimation
from edgecell_hil.targets import Running, Target
from edgecell_hil.verdicts import FIELDS
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.fixed import NO_TEMPERATURE, PPM, Core
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.gauge.fixed import CoreGauge, in_units
from edgecell_runtime.cell.gauge.reading import GAUGE_FIELDS, Gauge
from edgecell_runtime.cell.gauge.settings import GaugeSettings, voltage_limits
from edgecell_runtime.cell.interval import SLEPT, Known
from edgecell_runtime.cell.whole import size_for
from edgecell_runtime.devices import Board, BoardReset, CellEstimates, SerialTransport
from edgecell_runtime.errors import InputError
from edgecell_runtime.flow.control import Decision, FlowController, decision_of, flow_readings
from edgecell_runtime.maps.scaling import to_integers
from edgecell_runtime.model import Model

T = TypeVar("T")


class Link:
    def __init__(self, model: Model, injector: Injector) -> None:
        self.model, self.fixed, self.injector = model, quantise(model), injector
        self.board: BatteryBoard | None = None
        self._running = Running("")

    @property
    def retries(self) -> int:
        return self.board.retries if self.board else 0

    @contextmanager
    def opened(self, target: Target, cells: int) -> Iterator[None]:
        with target(self.model, cells) as self._running, ExitStack() as stack:
            transport = self._running.pipes or stack.enter_context(closing(SerialTransport(self._running.port)))
            if not self._running.reset and any(fault.kind == "reset" for fault in self.injector.faults):
                raise InputError("the harness cannot reset a physical board; remove that fault")
            # Where bytes are spoiled on purpose, waiting half a second for each would take all day.
            hurried = self._running.reset and self.injector.spoils_bytes("board")
            link = self.injector.wrap("board", transport)
            self.board = BatteryBoard(link, timeout_s=0.015, attempts=300) if hurried else BatteryBoard(link)
            self._begin(self.board, first=True)
            yield

    def _begin(self, board: BatteryBoard, *, first: bool) -> None:
        """Shake hands, and start the firmware and its twin alike."""
        raise NotImplementedError

    def _asked(self, request: Callable[[BatteryBoard], T]) -> T:
        """A board that the scenario resets is started again. Any other reset ends the run."""
        assert self.board is not None
        if self.injector.reset_is_due() and self._running.reset:
            self._running.reset()
            try:
                return request(self.board)
            except BoardReset:
                self._begin(self.board, first=False)
        return request(self.board)


class SocLink(Link):
    def __init__(
        self, model: Model, injector: Injector, estimator: Estimation, cells: int, gauge: GaugeSettings | None = None
    ) -> None:
        if model.kind != "cell":
            raise InputError(f"the harness needs a model from `edgecell fit cell`, not one of kind {model.kind!r}")
        super().__init__(model, injector)
        self._estimator, self._cells = estimator, cells
        self._rows: list[tuple[Ints, Ints]] = []
        self._gauge, self._gauge_rows = gauge, list[tuple[tuple[int, ...], Ints]]()
        if gauge:
            voltage_limits(gauge, model)  # refuses wrong ones before the firmware is built
        self._last_ms: float | None = None
        self.records: list[tuple[bytes, bytes]] = []  # the firmware's, each with its twin's
        self.restores: list[str] = []  # what came of each reset
        self._saved_s, self._just_restored = 0.0, False

    def _begin(self, board: BatteryBoard, *, first: bool) -> None:
        identity = board.connect(cell_model_id=self.fixed.model_id)
        if identity.max_cells < self._cells:
            raise InputError(f"the board has room for {identity.max_cells} cells, not {self._cells}; flash it again")
        initial = self._estimator.initial_soc if first else None
        board.start_soc(
            [None if initial is None else round(initial * PPM)] * self._cells, method=self._estimator.method
        )
        socs = np.full(self._cells, np.nan if initial is None else initial)
        saves = self._estimator.save_interval_s is not None  # a record always has a gauge
        gauge = CoreGauge(self.fixed, self._gauge or GaugeSettings()) if self._gauge or saves else None
        if gauge:
            board.start_gauge(gauge.settings.tolist())
        self._twin = Core(self.fixed.tables, socs, self._estimator.method == "counting", gauge)
        if saves and not first:
            self._restore(board)

    def _restore(self, board: BatteryBoard) -> None:
        if not self.records:
            self.restores.append("none had been saved")
            return
        saved, expected = self.records[-1]
        self.restores.append(board.restore_record(saved))
        self._twin.restore_record(expected)
        self._just_restored = True

    def _save_if_due(self, time_s: float) -> None:
        interval_s = self._estimator.save_interval_s
        if interval_s is not None and time_s - self._saved_s >= interval_s:
            self.records.append((self._asked(BatteryBoard.save_record), self._twin.save_record(size_for(self._cells))))
            self._saved_s = time_s

    def _sample(
        self, board: BatteryBoard, voltage_mv: Ints, current_ua: Ints, cdeg: Ints, elapsed_ms: int
    ) -> tuple[CellEstimates, Floats]:
        """The firmware's answer and its twin's. A board that starts from a record does not know how old that is."""
        elapsed_ms, known = UNKNOWN_MS if self._just_restored else elapsed_ms, Known()
        readings = (voltage_mv.tolist(), int(current_ua[0]), cdeg.tolist(), elapsed_ms)
        if self._estimator.sleep_current_a is not None and elapsed_ms > 1000 * GAP_S:
            known = Known(np.array([SLEPT]), sleep_a=self._estimator.sleep_current_a)
            got = board.step_battery(*readings, sleep_ua=round(known.sleep_a * 1e6))
        else:
            got = board.step_battery(*readings) if self._estimator.uses_battery else board.step_soc(*readings)
        self._just_restored = False
        return got, self._twin.run(voltage_mv, current_ua, cdeg, np.array([elapsed_ms], np.int32), known)

    def step(self, time_s: float, voltage_v: Floats, current_a: float, temperature_c: Floats | None) -> Ints:
        """Send a sample through any sensor faults. `time_s` counts from the first. Returns (cells, FIELDS)."""
        self.injector.time_s, sensed = time_s, self.injector.sensed
        now_ms = float(np.rint(time_s * 1000))
        elapsed_ms = to_integers([0 if self._last_ms is None else now_ms - self._last_ms], 1)
        self._last_ms = now_ms
        voltage_mv = to_integers(sensed("voltage", voltage_v), 1e3)
        current_ua = to_integers(sensed("current", np.array([current_a])), 1e6)
        cdeg = np.full(self._cells, NO_TEMPERATURE, np.int32)
        if temperature_c is not None:
            cdeg[:] = to_integers(sensed("temperature", temperature_c), 100)
        got, twin = self._asked(lambda board: self._sample(board, voltage_mv, current_ua, cdeg, int(elapsed_ms[0])))
        answer = np.transpose([got.soc_ppm, got.sigma_ppm, got.display_ppm, got.health_ppm, got.status])
        expected = twin[:, 0].T * [PPM, PPM, PPM, PPM, 1]
        if self._gauge:
            self._gauge_rows.append((self._asked(Board.read_gauge), self._twin.gauged[0]))
        self._rows.append((answer, np.rint(expected).astype(np.int64)))
        self._save_if_due(time_s)
        return answer

    def answers_and_expected(self) -> tuple[Ints, Ints]:
        """Each as (rows, cells, FIELDS)."""
        answers, expected = np.array(self._rows, np.int64).reshape(-1, 2, self._cells, len(FIELDS)).swapaxes(0, 1)
        return answers, expected

    def columns(self) -> dict[str, Floats | Ints]:
        answers, _ = self.answers_and_expected()
        return {name: answers[..., i] if name == "status" else answers[..., i] / PPM for i, name in enumerate(FIELDS)}

    def limit_a(self, sign: int) -> float:
        """The firmware's last limit, for discharge (-1) or charge (1)."""
        gauge = Gauge(*in_units(np.array(self._gauge_rows[-1][0])).tolist())
        return gauge.discharge_limit_a if sign < 0 else gauge.charge_limit_a

    def gauge_and_expected(self) -> tuple[Ints, Ints]:
        answers, expected = np.array(self._gauge_rows, np.int64).reshape(-1, 2, len(GAUGE_FIELDS)).swapaxes(0, 1)
        return answers, expected

    def gauge_columns(self) -> dict[str, Floats]:
        return dict(zip(GAUGE_FIELDS, in_units(self.gauge_and_expected()[0]).T, strict=True)) if self._gauge else {}


class FlowLink(Link):
    def __init__(self, model: Model, injector: Injector) -> None:
        super().__init__(model, injector)
        self.decisions: list[Decision] = []
        self.differing = 0

    def _begin(self, board: BatteryBoard, *, first: bool) -> None:
        board.connect(flow_model_id=self.fixed.model_id)
        board.start_flow()
        self._twin = FlowController(self.fixed)

    def step(self, time_s: float, readings: Floats, elapsed_s: float) -> Decision:
        self.injector.time_s = time_s
        voltage_v, current_a, flow_l_s = (
            float(self.injector.sensed(name, value))
            for name, value in zip(("voltage", "current", "flow"), readings, strict=False)
        )
        sample = (voltage_v, current_a, flow_l_s, float(readings[3]), elapsed_s)
        decision = decision_of(*self._asked(lambda board: board.step_flow(*flow_readings(*sample))))
        self.differing += decision != self._twin.step(*sample)
        self.decisions.append(decision)
        return decision
