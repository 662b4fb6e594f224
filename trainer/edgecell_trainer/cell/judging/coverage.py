"""Say what the logs did not cover, what that costs, and which test would help most."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ROOM_TEMPERATURE_C, CellModel
from edgecell_trainer.cell.circuit.aligning import Doubt
from edgecell_trainer.cell.circuit.fit import CircuitFit
from edgecell_trainer.cell.circuit.folds import is_use, step_times_s
from edgecell_trainer.cell.labelling.full_charges import REST_C_RATE
from edgecell_trainer.cell.labelling.labels import Run
from edgecell_trainer.cell.preparing.windows import usual_span_c

_SLOW_C_RATE = 0.125
_NOTABLE_OFFSET_C_RATE = 0.0005


@dataclass(frozen=True, eq=False)
class _Seen:
    """Over all the logs' windows, for each pack's mean cell."""

    soc: Floats
    temperature_c: Floats
    rested_s: float
    slow: bool
    missing: tuple[str, ...]  # charging, discharging or neither
    stepped: bool


def coverage_notes(fit: CircuitFit, like: CellModel | None) -> list[str]:
    seen, notes = _seen(fit.runs), _sensor_notes(fit.runs)
    notes += _temperature_notes(fit, seen, like is not None)
    if seen.soc.min() > 0.1:
        source = "extrapolated" if like is None else "the preset's"
        notes.append(f"no log goes below SOC {seen.soc.min():.2f}; the curve is {source} there, and little trusted")
    if not seen.slow:
        rests = "rests and " * (seen.rested_s > 3600)
        notes.append(f"no slow test (C/8 or less): OCV comes from {rests}loaded voltages")
    for name in seen.missing:
        notes.append(f"almost no {name}: hysteresis is not separated from OCV, so SOC will be worse while {name}")
    if not seen.stepped:
        notes.append("few steps of current: resistances and RC branches are poorly known; add pulses or a drive cycle")
    return notes


def missing_directions(runs: list[Run]) -> tuple[str, ...]:
    return _seen(runs).missing


def most_helpful_test(fit: CircuitFit, doubt: Doubt) -> str:
    """The first that is lacking, in the order of what each costs in SOC."""
    seen = _seen(fit.runs)
    low_c, high_c = usual_span_c(seen.temperature_c)
    row, knot = np.unravel_index(np.argmax(fit.error_v[:, 3:-3]), fit.error_v[:, 3:-3].shape)
    wanted = {
        "a charge to full, then a rest of an hour": not any(run.anchored for run in fit.runs),
        "one discharge from full to empty, which measures the capacity": seen.soc.min() > 0.1 or doubt.capacity > 0.025,
        f"a log of {' and '.join(seen.missing)}": bool(seen.missing),
        "two logs of the real load, from full to nearly empty": not (seen.stepped and fit.pieces),
        "a slow discharge and charge, at C/20": not seen.slow,
        "a log at the coldest temperature of use": high_c - low_c < 15,
        f"more logs near {fit.problem.grid.temperatures_c[row]:.0f} °C and SOC "
        f"{fit.circuit().soc_knots[2 * (knot + 3)]:.1f}, where the circuit is least sure": True,
    }
    return f"What would help most is {next(test for test, lacking in wanted.items() if lacking)}."


def _seen(runs: list[Run]) -> _Seen:
    c_rate = np.concatenate([run.windows.current_a / run.capacity_ah for run in runs])
    counted_s = np.concatenate([run.windows.counted_s for run in runs])
    moved = np.abs(c_rate) * counted_s / 3600
    in_test = np.concatenate([np.full(len(run.windows), not is_use(run)) for run in runs])
    directions = {"charging": c_rate > 0, "discharging": c_rate < 0}
    return _Seen(
        soc=np.concatenate([run.soc.mean(axis=1) for run in runs]),
        temperature_c=np.concatenate([run.windows.temperature_c.mean(axis=1) for run in runs]),
        rested_s=float(counted_s[np.abs(c_rate) < REST_C_RATE].sum()),
        slow=bool(moved[in_test & (np.abs(c_rate) < _SLOW_C_RATE)].sum() >= 0.5),
        missing=tuple(name for name, chosen in directions.items() if moved[chosen].sum() < 0.1),
        stepped=sum(len(step_times_s(run)) for run in runs) >= 8 * len(runs) or any(map(is_use, runs)),
    )


def _sensor_notes(runs: list[Run]) -> list[str]:
    notes = []
    for run in runs:
        name, windows = run.log.name, run.windows
        if abs(run.offset_a) > _NOTABLE_OFFSET_C_RATE * run.capacity_ah:
            side = "high" if run.offset_a > 0 else "low"
            notes.append(f"{name}: the current reads about {abs(run.offset_a):.2g} A too {side}, which was allowed for")
        if windows.sparse:
            notes.append(f"{name}: its rows lie over 15 minutes apart, so it holds only if the current was steady")
        if windows.log.charge_ah is None and windows.gap.any():
            notes.append(f"{name}: no charge was counted across its {windows.gap.sum():,} gaps of over 15 minutes")
    return notes


def _temperature_notes(fit: CircuitFit, seen: _Seen, from_preset: bool) -> list[str]:
    logs, rows_c = len(fit.runs), fit.problem.grid.temperatures_c
    without = sum(run.log.temperature_c is None for run in fit.runs)
    if without == logs:
        return ["no log has a temperature: the model ignores temperature, and holds only near that of the tests"]
    notes = [f"{without} of {logs} logs have no temperature; {ROOM_TEMPERATURE_C:g} °C is assumed"] if without else []
    if from_preset:
        low_c, high_c = usual_span_c(seen.temperature_c)
        return [*notes, f"{low_c:.0f} to {high_c:.0f} °C is covered; beyond it the tables follow the preset's"]
    if len(rows_c) == 1:
        return [*notes, f"only about {rows_c[0]:.0f} °C is covered; elsewhere the filter trusts the voltage less"]
    notes.append(f"{rows_c[0]:.0f} to {rows_c[-1]:.0f} °C is covered; beyond it the filter trusts the voltage less")
    for row_c in rows_c:
        near = seen.soc[np.abs(seen.temperature_c - row_c) <= (rows_c[1] - rows_c[0]) * 0.6]
        if near.size == 0:
            notes.append(f"no log near {row_c:.0f} °C; the tables are interpolated there")
        elif near.min() > max(0.2, seen.soc.min() + 0.1):
            notes.append(f"near {row_c:.0f} °C no log goes below SOC {near.min():.2f}")
    return notes
