"""Put the estimator's flags, and a model that does not suit, in words for the owner."""

import numpy as np

from edgecell_runtime.cell import status
from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.suitability import Suitability, count_in_words
from edgecell_runtime.model import Model
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.process.alerts import Alerts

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


class Faults:
    def __init__(self, model: Model, alerts: Alerts) -> None:
        self._model, self._alerts, self._suitability = model, alerts, Suitability(model)
        self._flagged_s: dict[int, float] = {}  # when each bit that is still reported was last set
        self._unjudged: list[tuple[float, float, float]] = []  # voltage, current and time

    def say_flags(self, estimate: Estimate, sample: Sample, now_s: float) -> None:
        if not (self._flagged_s or estimate.status.any()):
            return
        for bit, (part, advice) in _FAULTS.items():
            if (flagged := estimate.status & bit).any():
                self._flagged_s[bit] = now_s
                if bit == status.BAD_VOLTAGE and len(flagged) == 1:
                    advice = count_in_words(self._model, float(sample.voltage_v[0]), "cells = {}") or advice
                self._alerts.failed(part, f"{status.MEANINGS[bit]}{status.cells_in_words(flagged)}; {advice}")
            elif now_s - self._flagged_s.get(bit, now_s) >= _QUIET_S:
                del self._flagged_s[bit]
                self._alerts.mended(part)

    def judge_model(self, sample: Sample, elapsed_s: float) -> None:
        self._unjudged.append((float(sample.voltage_v.max()), sample.current_a, elapsed_s))
        if len(self._unjudged) == _JUDGED_SAMPLES:
            self._suitability.add(*np.array(self._unjudged).T)
            self._unjudged.clear()
            if "model" not in self._alerts.failing() and (complaint := self._suitability.complaint()):
                self._alerts.failed("model", complaint)
