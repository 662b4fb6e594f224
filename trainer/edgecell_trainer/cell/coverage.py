"""Say what the logs did not cover, and what that costs."""

from collections.abc import Sequence

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ROOM_TEMPERATURE_C
from edgecell_runtime.log import Log
from edgecell_trainer.cell.circuit import CircuitFit
from edgecell_trainer.cell.labels import REST_C_RATE

_SLOW_C_RATE = 0.125


def coverage_notes(logs: Sequence[Log], fit: CircuitFit) -> list[str]:
    soc, c_rate, temperature_c, elapsed_s = (
        np.concatenate([getattr(run, name) for run in fit.runs])
        for name in ("soc", "c_rate", "temperature_c", "elapsed_s")
    )
    moved = np.abs(c_rate) * elapsed_s / 3600
    notes = _temperature_notes(logs, fit.grid.temperatures_c, soc, temperature_c)
    if soc.min() > 0.1:
        notes.append(f"no log goes below SOC {soc.min():.2f}; the curve is extrapolated there, and little trusted")
    slow = np.concatenate([np.abs(run.c_rate) < (0 if run.dynamic else _SLOW_C_RATE) for run in fit.runs])
    if moved[slow].sum() < 0.5:
        rests = elapsed_s[np.abs(c_rate) < REST_C_RATE].sum() > 3600
        notes.append(f"no slow test (C/8 or less): OCV comes from {'rests and ' if rests else ''}loaded voltages")
    for name, chosen in (("charging", c_rate > 0), ("discharging", c_rate < 0)):
        if moved[chosen].sum() < 0.1:
            notes.append(f"almost no {name}: hysteresis is not separated from OCV, so SOC will be worse while {name}")
    if np.sum(np.abs(np.diff(c_rate)) > 0.1) < 5 * len(fit.runs) and not any(run.dynamic for run in fit.runs):
        notes.append("few steps of current: resistances and RC branches are poorly known; add pulses or a drive cycle")
    if not fit.left_out:
        notes.append(
            "fewer than two logs of changing load: none could be left out, so the filter has its default tuning"
        )
    return notes


def _temperature_notes(logs: Sequence[Log], rows_c: Floats, soc: Floats, temperature_c: Floats) -> list[str]:
    without = sum(log.temperature_c is None for log in logs)
    if without == len(logs):
        return ["no log has a temperature: the model ignores temperature, and holds only near that of the tests"]
    notes = (
        [f"{without} of {len(logs)} logs have no temperature; {ROOM_TEMPERATURE_C:g} °C is assumed"] if without else []
    )
    if len(rows_c) == 1:
        return [
            *notes,
            f"only about {rows_c[0]:.0f} °C is covered; elsewhere the filter trusts the voltage less",
        ]
    notes.append(f"{rows_c[0]:.0f} to {rows_c[-1]:.0f} °C is covered; beyond it the filter trusts the voltage less")
    for row_c in rows_c:
        near = soc[np.abs(temperature_c - row_c) <= (rows_c[1] - rows_c[0]) * 0.6]
        if near.size == 0:
            notes.append(f"no log near {row_c:.0f} °C; the tables are interpolated there")
        elif near.min() > max(0.2, soc.min() + 0.1):
            notes.append(f"near {row_c:.0f} °C no log goes below SOC {near.min():.2f}")
    return notes
