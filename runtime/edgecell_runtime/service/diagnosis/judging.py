"""Diagnose a history. As a process, it takes a request on standard input and prints the verdict."""

import json
import os
import sys
from pathlib import Path

import numpy as np

from edgecell_runtime.cell.diagnosis.diagnosing import diagnose_log
from edgecell_runtime.cell.model import LOADS, ROOM_TEMPERATURE_C, CellModel
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.log import Log
from edgecell_runtime.service.diagnosis.history import read_history
from edgecell_runtime.service.diagnosis.verdict import Verdict, text_of

_LEAST_ROWS = 24


def judged(model_path: str, capacity_ah: float, history: str, battery: int, cells: int, time_s: float) -> Verdict:
    model = resized(load_model(model_path), capacity_ah)
    log = read_history(Path(history), battery, cells, time_s)
    if log is None or len(log) < _LEAST_ROWS:
        return Verdict("There are too few readings for a diagnosis.", battery, time_s)
    try:
        found = diagnose_log(model, log)
    except InputError as error:
        return Verdict(f"There is no diagnosis: {error}.", battery, time_s)
    assert isinstance(model, CellModel)
    ohm = found.resistance_ohm
    if ohm is not None:
        ohm = cells * ohm + sum(each.extra_resistance_ohm or 0 for each in found.cells)
        ohm = float(f"{ohm / _chill(model, log):.4g}")
    return Verdict(
        found.summary,
        battery,
        time_s,
        found.days,
        found.findings,
        found.cells,
        {str(kind): words for kind, words in found.cannot_tell.items()},
        {str(kind): words for kind, words in found.least_faults.items()},
        found.usable_ah,
        ohm,
    )


def _chill(model: CellModel, log: Log) -> float:
    """By the model, the resistance at the log's temperature over that at 25 °C."""
    if log.temperature_c is None:
        return 1.0
    temperatures_c = (np.median(log.temperature_c), ROOM_TEMPERATURE_C)
    there, at_room = (model.circuit.at(0.5, each)[LOADS].sum() for each in temperatures_c)
    return float(there / at_room) if min(there, at_room) > 0 else 1.0


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    print(text_of(judged(**json.load(sys.stdin))))
