"""Diagnose one pack from all its logs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell_runtime.cell.diagnosis.diagnosing import diagnose_log
from edgecell_runtime.cell.diagnosis.findings import BALANCER_A
from edgecell_runtime.cell.diagnosis.results import Diagnosis
from edgecell_runtime.cell.resizing import capacity_of
from edgecell_runtime.cell.suitability import Suitability
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model
from edgecell_trainer.diagnosis.joining import as_one

_SIZES = 0.55, 1.4  # of the model's capacity; beyond them it is more likely a wrong nameplate than wear


def diagnose(model: Model, logs: Log | Sequence[Log], *, balancer_a: float = BALANCER_A) -> Diagnosis:
    """Which cell of a series pack differs from the rest, and what to do about it. It is advice, and no safety device.

    Several logs are one pack's. `balancer_a` serves only to say how long balancing takes.
    """
    logs = [logs] if isinstance(logs, Log) else logs
    whole = as_one(logs)
    found = diagnose_log(model, whole, balancer_a)
    suitability, middle_v = Suitability(model), np.median(whole.voltage_v.reshape(len(whole), -1), axis=1)
    suitability.add(middle_v, whole.current_a, np.diff(whole.time_s, prepend=whole.time_s[0]))
    doubts = [f"warning: {complaint}"] if (complaint := suitability.complaint()) else []
    if found.capacity_ah and not _SIZES[0] < found.capacity_ah / capacity_of(model) < _SIZES[1]:
        doubts.append(
            f"warning: the cells seem to hold far {'more' if found.capacity_ah > capacity_of(model) else 'less'} than "
            f"the {capacity_of(model):g} Ah given, which may mislead the findings; check --capacity-ah"
        )
    read = [f"{log.name}: {note}" for log in logs for note in log.notes]
    return replace(found, notes=tuple(dict.fromkeys([*doubts, *found.notes, *whole.notes, *read])))
