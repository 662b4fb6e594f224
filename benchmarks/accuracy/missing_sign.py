"""How well the voltage alone shows a missing sign, on the shared logs: `python -m accuracy.missing_sign`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from markdown_table import print_table
from soc_cases import DATA

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_logs
from edgecell_trainer.reading.checks.unsigned import signed_by_voltage
from edgecell_trainer.reading.summary import longest_step_s

SUFFIXES = (".csv", ".txt", ".mpt", ".xlsx", ".xls", ".mat", ".nda", ".ndax")
OUTCOMES = ("Right", "Warned", "Refused", "Wrong")
Readings = tuple[Floats, Floats, Floats]


def shared_logs() -> Iterator[Readings]:
    for path in sorted(DATA.rglob("*")):
        if path.suffix.lower() in SUFFIXES:
            with suppress(InputError):  # tables that are no logs
                for log in read_logs(path):
                    if log.current_a.any():
                        yield log.time_s, log.voltage_v.reshape(len(log), -1).mean(axis=1), log.current_a


def one_way_parts(time_s: Floats, voltage_v: Floats, current_a: Floats) -> Iterator[Readings]:
    """The 15 longest of each way, of over 40 rows and a twentieth of the peak current, less the sensor's offset."""
    peak_a = np.abs(current_a).max()
    for way in (1, -1):
        ends = np.flatnonzero(np.r_[True, way * current_a < -0.005 * peak_a, True])
        parts = [slice(start, stop - 1) for start, stop in pairwise(ends) if stop - start > 40]
        loaded = [rows for rows in parts if np.abs(current_a[rows]).max() > 0.05 * peak_a]
        for rows in sorted(loaded, key=lambda rows: rows.start - rows.stop)[:15]:
            yield time_s[rows], voltage_v[rows], way * np.maximum(way * current_a[rows], 0)


def outcome(time_s: Floats, voltage_v: Floats, current_a: Floats) -> str:
    """Right means that under 1% of the charge goes the wrong way. The sign of a one-way log is settled later."""
    notes: list[str] = []
    try:
        signed_a = signed_by_voltage(time_s, voltage_v, np.abs(current_a), "", notes)
    except InputError:
        return "Refused"
    if signed_a is None and notes:
        return "Warned"
    elapsed_s = np.diff(time_s, prepend=time_s[0])
    charges = np.abs(current_a) * elapsed_s * (elapsed_s <= longest_step_s(elapsed_s))
    guesses = [1, -1] if signed_a is None else [np.sign(signed_a)]
    wrong = min(charges[np.sign(current_a) != guess].sum() for guess in guesses)
    return "Right" if wrong <= 0.01 * charges.sum() else "Wrong"


if __name__ == "__main__":
    logs = list(shared_logs())
    sets = {"Whole logs": logs, "Parts that flow one way": [part for log in logs for part in one_way_parts(*log)]}
    counts = {name: Counter(outcome(*each) for each in readings) for name, readings in sets.items()}
    print_table(
        ["Without their sign", *OUTCOMES],
        [[name, *(str(found[each]) for each in OUTCOMES)] for name, found in counts.items()],
    )
