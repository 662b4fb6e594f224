"""Record one pack's history, have it diagnosed when that is due, and keep the verdict."""

import math
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from edgecell_runtime.arrays import Ints
from edgecell_runtime.cell import status
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.cell.resizing import capacity_of
from edgecell_runtime.model import Model
from edgecell_runtime.service.config import Config
from edgecell_runtime.service.diagnosis.history import row_of, step_of, write_rows
from edgecell_runtime.service.diagnosis.verdict import Verdict, load_verdict, save_verdict, verdict_of
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.life import Life
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.snapshot import set_aside

EVERY_S = 6 * 3600.0
_WAITING_ROWS = 12  # an hour's, which a kill loses; fewer would wear the card more
_MOST_WAITING = 288  # while the disk is full
_SETTLED_DAYS = 28  # a figure from less is too rough for later ones to be compared with
_NOT_YET = Verdict("The first diagnosis comes after six hours of readings.")
_EXPORTED = "an exported model cannot be diagnosed; give the fitted model or a chemistry"


def _why_not(config: Config, model: Model) -> str | None:
    if config.method == "voltage":
        return "it needs a current"
    if not config.state:
        return "it needs a [state], beside which the history is kept"
    return None if isinstance(model, CellModel) else _EXPORTED


class Examiner:
    def __init__(self, config: Config, model: Model, life: Life, alerts: Alerts) -> None:
        self._config, self._capacity_ah, self._alerts = config, capacity_of(model), alerts
        self._why_not, self._has_said = _why_not(config, model), False
        state = config.state.path if config.state else ""
        self._history, self._findings = Path(f"{state}.history"), Path(f"{state}.findings")
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._waiting: list[tuple[int, bytes]] = []
        self.life, self._verdict = life, _NOT_YET
        self._step, self._asked_s, self._is_new = -1, 0.0, True

    def follow(self, life: Life) -> None:
        """Turn to a life that was saved, or to that of a new battery."""
        self.flush()
        self._waiting.clear()
        self.life, self._is_new = life, life.time_s == 0
        kept = not self._why_not and self._history.exists() and load_verdict(self._findings, life.battery)
        self._verdict = kept or _NOT_YET
        self._step, self._asked_s = -1, min(self._verdict.time_s, life.time_s)

    def verdict(self) -> Verdict:
        if self._why_not:
            return Verdict(f"There is no diagnosis: {self._why_not}.")
        verdict = self._verdict  # one that was under way may be of the battery before
        return verdict if verdict.battery == self.life.battery else _NOT_YET

    def add(self, sample: Sample, flags: Ints) -> None:
        """After the life has taken it. Never waits for a diagnosis."""
        life = self.life
        if self._why_not == _EXPORTED and len(flags) > 1 and not self._has_said:
            self._has_said = True
            self._alerts.say(f"diagnosis: {_EXPORTED}")
        if self._why_not or step_of(life.time_s) == self._step or (flags & status.BAD_CURRENT).any():
            return
        self._step = step_of(life.time_s)
        voltage_v = np.where(flags & status.FROZEN, np.nan, sample.voltage_v)
        probes_c = None if (flags & status.BAD_TEMPERATURE).any() else sample.temperature_c
        mean_c = math.nan if probes_c is None else float(probes_c.mean())
        self._waiting.append(row_of(life.battery, life.time_s, life.charge_ah, sample.current_a, mean_c, voltage_v))
        is_due = life.time_s - self._asked_s >= EVERY_S and not self.is_busy
        if is_due or len(self._waiting) >= _WAITING_ROWS:
            self.flush()
        if is_due and not self._waiting:
            self._ask(len(flags))
        self._note_firsts()

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def flush(self) -> None:
        if not self._waiting:
            return
        try:
            if self._is_new:
                set_aside(self._history)
                self._is_new = False
            write_rows(self._history, self._waiting)
            self._waiting.clear()
            self._alerts.mended("history")
        except OSError as error:
            del self._waiting[:-_MOST_WAITING]
            self._alerts.failed("history", f"cannot write {self._history}: {error.strerror}; estimation goes on")

    def _ask(self, cells: int) -> None:
        config, self._asked_s = self._config, self.life.time_s
        request = {
            "model_path": str(preset_path(config.chemistry) if config.chemistry else config.model),
            "capacity_ah": self._capacity_ah,
            "history": str(self._history),
            "battery": self.life.battery,
            "cells": cells,
            "time_s": self._asked_s,
        }
        self._thread = threading.Thread(target=self._examine, args=(request,), name="diagnosis", daemon=True)
        with suppress(RuntimeError):  # the system has no thread to spare just now
            self._thread.start()

    def _examine(self, request: dict[str, Any]) -> None:
        from edgecell_runtime.service.diagnosis.child import answer_to

        try:
            if (answer := answer_to(request, self._stopping)) is not None:
                verdict = verdict_of(answer)
                self._say_news(verdict)
                self._verdict = verdict
                save_verdict(self._findings, verdict)
                self._alerts.mended("diagnosis")
        except (OSError, ValueError) as error:
            self._alerts.failed("diagnosis", f"{error}; it is tried again in six hours")

    def _say_news(self, verdict: Verdict) -> None:
        known = {(each.cell, each.kind) for each in self.verdict().findings or ()}
        for each in verdict.findings or ():
            if (each.cell, each.kind) not in known:
                self._alerts.say(f"finding: {each.advice}")

    def _note_firsts(self) -> None:
        life, verdict = self.life, self.verdict()
        if verdict.days >= _SETTLED_DAYS:
            life.first_resistance_ohm = life.first_resistance_ohm or verdict.resistance_ohm
            if life.first_extra_leak_a is None:
                life.first_extra_leak_a = verdict.extra_leak_a

    def report(self) -> dict[str, Any]:
        """The findings, and the life figures with those that rest on a diagnosis."""
        life, verdict = self.life, self.verdict()
        first_ohm, ohm = life.first_resistance_ohm, verdict.resistance_ohm
        figures = {
            "made_on": self._config.made_on,
            "in_service_on": self._config.in_service_on,
            "capacity_ah": verdict.usable_ah,
            "resistance_ohm": ohm,
            "power_capability": round(first_ohm / ohm, 3) if first_ohm and ohm else None,
            "extra_leak_a": verdict.extra_leak_a,
            "first_extra_leak_a": life.first_extra_leak_a,
        }
        return verdict.report() | {"life": figures | life.report()}

    def close(self) -> None:
        """A diagnosis that is under way is dropped, and made again after the next start."""
        self._stopping.set()
        self.flush()
        if self._thread and self.is_busy:
            self._thread.join(3)
