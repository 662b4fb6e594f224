"""The steps of `fit cell`, in order."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import RESISTANCES, CellModel, Dynamics, Tuning, plausible_voltages, terminal_voltage
from edgecell_runtime.cell.sample import MAX_C_RATE, TEMPERATURES_C
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.model import MAP_KINDS, Map, Provenance, Signal, TrainingFile
from edgecell_trainer.cell.circuit import CircuitFit, fit_circuit, placed
from edgecell_trainer.cell.coverage import coverage_notes
from edgecell_trainer.cell.labels import Run, label
from edgecell_trainer.cell.tables import SOC_KNOTS
from edgecell_trainer.cell.tuning import tune
from edgecell_trainer.cell.windows import Windows, windows_of
from edgecell_trainer.maps.anfis import fit_anfis
from edgecell_trainer.maps.ann import fit_ann
from edgecell_trainer.maps.rbf import fit_rbf
from edgecell_trainer.threads import one_blas_thread

MapKind = Literal["ann", "anfis", "rbf"]

_LEAST_WINDOWS = 30
_LEAST_OCV_RISE = 0.02  # as a share of the logged voltage range


@one_blas_thread
def fit_cell(
    logs: Sequence[Log],
    *,
    capacity_ah: float | None = None,
    map_model: MapKind = "ann",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> CellModel:
    """A model of the cell that gave these logs. Each cell of a pack's log counts as one more log of it."""
    say = progress or (lambda _: None)
    if capacity_ah is not None and not (math.isfinite(capacity_ah) and capacity_ah > 0):
        raise InputError(f"the capacity must be a positive number of Ah, not {capacity_ah}")
    if map_model not in MAP_KINDS:
        raise InputError(f"unknown map model {map_model!r}; choose {', '.join(MAP_KINDS)}")
    cells = _single_cells(logs)
    say("finding capacity and SOC")
    labels = label(cells, capacity_ah)
    notes = list(labels.notes)
    runs = _usable(labels.runs, labels.capacity_ah, notes)
    say("fitting OCV, resistances and hysteresis")
    fit = fit_circuit(runs, Dynamics())
    ocv_v, coarse = fit.grid.split(fit.solution)
    if not np.ptp(ocv_v, axis=1).min() > _LEAST_OCV_RISE * fit.grid.voltage_range_v:
        raise InputError("the voltage does not rise with charge in these logs; check the sign of the current")
    scores = {"voltage_rmse_v": float(np.mean([np.sqrt(np.mean(each**2)) for each in fit.residuals_v]))}
    tuning = Tuning() if any(log.temperature_c is not None for log in cells) else Tuning(load_error_per_c=0.0)
    voltage = _signal("voltage_v", "V", [log.voltage_v for log in cells])
    if fit.left_out:
        say("tuning the filter on logs left out")
        low_v, high_v = plausible_voltages(voltage, ocv_v)
        tuning, scores["left_out_soc_rmse"] = tune(fit.trials, fit.dynamics, tuning, (high_v - low_v) / 2)
    say("learning the map from rested voltage to SOC")
    soc_map, scores["map_soc_rmse"] = _soc_map(fit, map_model, seed)
    files = dict.fromkeys(TrainingFile(log.name, log.sha256) for log in logs)
    return CellModel(
        inputs=(
            voltage,
            _signal("current_a", "A", [log.current_a for log in cells]),
            _signal("temperature_c", "degC", [run.temperature_c for run in runs]),
        ),
        outputs=(Signal("soc", "1", 0.0, 1.0),),
        provenance=Provenance(
            tuple(sorted(files, key=lambda file: (file.name, file.sha256))),
            seed,
            {name: _rounded(np.array(value)).item() for name, value in scores.items()},
            (*notes, *coverage_notes(cells, fit)),
        ),
        capacity_ah=labels.capacity_ah,
        soc_knots=SOC_KNOTS,
        temperatures_c=fit.grid.temperatures_c,
        ocv_v=np.round(ocv_v, 6),
        resistances_ohm={
            name: _rounded(table / labels.capacity_ah) for name, table in zip(RESISTANCES, coarse, strict=False)
        },
        hysteresis_v=np.round(coarse[-1], 6),
        error_v=_rounded(fit.error_v),
        dynamics=fit.dynamics,
        tuning=tuning,
        soc_map=soc_map,
    )


def compare(model: CellModel, logs: Sequence[Log]) -> list[tuple[Log, Floats, Floats]]:
    """For each cell's log: its window means, the SOC found for them, and the model's voltage."""
    found = []
    for run in label(_single_cells(logs), model.capacity_ah).runs:
        windows = windows_of(run, model.capacity_ah, model.dynamics)
        if windows is not None:
            windows = windows if run.anchored else placed(windows, model.circuit, model.dynamics)
            columns = model.circuit.at(windows.middle_soc, windows.temperature_c)
            means = replace(
                run.log.select(windows.rows),
                voltage_v=windows.voltage_v,
                current_a=windows.c_rate * model.capacity_ah,
            )
            found.append(
                (
                    means,
                    windows.soc,
                    terminal_voltage(columns, windows.loads, windows.hysteresis(model.dynamics)),
                )
            )
    return found


def _single_cells(logs: Sequence[Log]) -> list[Log]:
    """A log for each cell, in an order that depends on content alone."""
    if not logs:
        raise InputError("no logs were given")
    cells = []
    for log in logs:
        temperatures = log.temperature_c
        if (
            temperatures is not None
            and not TEMPERATURES_C[0] <= temperatures.min() <= temperatures.max() <= TEMPERATURES_C[1]
        ):
            raise InputError(
                f"{log.name}: its temperature runs from {temperatures.min():g} to {temperatures.max():g} °C; "
                "check that column and its unit"
            )
        for i, voltage_v in enumerate(log.voltage_v.reshape(len(log), -1).T):
            own_c = temperatures[:, i] if temperatures is not None and temperatures.ndim == 2 else temperatures
            name = f"{log.name}, cell {i + 1}" if log.cells > 1 else log.name
            cells.append(replace(log, voltage_v=voltage_v, temperature_c=own_c, name=name))
    typical_v = [float(np.median(log.voltage_v)) for log in cells]
    if min(typical_v) <= 0 or (max(typical_v) > 1.6 * min(typical_v) and np.ptp(typical_v) > 1):
        low, high = cells[int(np.argmin(typical_v))], cells[int(np.argmax(typical_v))]
        raise InputError(
            f"{low.name} lies near {min(typical_v):.3g} V and {high.name} near {max(typical_v):.3g} V; "
            "give logs of one kind of working cell, and check their units"
        )
    return sorted(cells, key=lambda log: (len(log), float(log.voltage_v.sum()), float(log.current_a.sum())))


def _usable(runs: Sequence[Run], capacity_ah: float, notes: list[str]) -> list[Windows]:
    usable = []
    for run in runs:
        c_rate = float(np.abs(run.log.current_a).max()) / capacity_ah
        if c_rate > MAX_C_RATE:
            raise InputError(
                f"{run.log.name} reaches {c_rate:.0f}C for a capacity of {capacity_ah:.3g} Ah, beyond the "
                f"{MAX_C_RATE:.0f}C that is plausible; give the capacity, or longer logs"
            )
        windows = windows_of(run, capacity_ah, Dynamics())
        if windows is None:
            notes.append(f"{run.log.name} lasts under 20 s, and was not used")
        else:
            usable.append(windows)
    if sum(map(len, usable)) < _LEAST_WINDOWS:
        raise InputError(f"the logs are too short: a fit needs {_LEAST_WINDOWS} samples that lie 10 s or more apart")
    if not any(np.ptp(run.voltage_v) > 1e-3 for run in usable):
        raise InputError("the voltage never changes in these logs; check that the right column was read")
    return usable


def _soc_map(fit: CircuitFit, kind: MapKind, seed: int) -> tuple[Map, float]:
    """Learn the inverse of the OCV table, at its temperatures and between them."""
    rows_c = fit.grid.temperatures_c
    socs = np.union1d(np.linspace(0, 1, 51), SOC_KNOTS)
    soc, temperature_c = (
        each.ravel() for each in np.meshgrid(socs, np.linspace(rows_c[0], rows_c[-1], 2 * len(rows_c) - 1))
    )
    ocv_v = fit.grid.circuit(fit.solution, fit.error_v).at(soc, temperature_c)[:, 0]
    inputs = (_signal("voltage_v", "V", [ocv_v]), _signal("temperature_c", "degC", [rows_c]))
    points = np.column_stack([ocv_v, temperature_c])
    problem = (points, soc[:, None], inputs, (Signal("soc", "1", 0.0, 1.0),))
    soc_map: Map
    if kind == "ann":
        soc_map = fit_ann(*problem, starts=6, seed=seed)
    elif kind == "anfis":
        soc_map = fit_anfis(*problem, sets=(10, min(len(rows_c), 3)), seed=seed)
    else:
        soc_map = fit_rbf(*problem, nodes=12, starts=2, seed=seed)
    return soc_map, float(np.sqrt(np.mean((soc_map.evaluate(points)[:, 0] - soc) ** 2)))


def _signal(name: str, unit: str, values: Sequence[Floats]) -> Signal:
    return Signal(name, unit, min(float(each.min()) for each in values), max(float(each.max()) for each in values))


def _rounded(values: Floats) -> Floats:
    """Five significant digits, which keeps the file readable."""
    return np.array([float(f"{value:.5g}") for value in values.ravel()]).reshape(values.shape)
