"""Make a model of a circuit's tables, with the map from rested voltage to SOC."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import RESISTANCES, CellModel, Circuit, Tuning
from edgecell_runtime.model import Map, Provenance, Signal
from edgecell_trainer.cell.circuit.fit import CircuitFit, unloaded_error_v
from edgecell_trainer.cell.circuit.folds import KEPT
from edgecell_trainer.cell.circuit.tables import SOC_KNOTS
from edgecell_trainer.maps.anfis import fit_anfis
from edgecell_trainer.maps.ann import fit_ann
from edgecell_trainer.maps.rbf import fit_rbf

MapKind = Literal["ann", "anfis", "rbf"]
_SOC = Signal("soc", "1", 0.0, 1.0)


def assembled(fit: CircuitFit, map_kind: MapKind, seed: int) -> CellModel:
    """With the default tuning, and the scores of the circuit and the map."""
    windows, problem = [run.windows for run in fit.runs], fit.problem
    soc_map, map_rmse = soc_map_of(fit.circuit(), map_kind, seed)
    residuals = zip(problem.residuals({KEPT: fit.solutions[KEPT]}), problem.points, strict=True)
    voltage_rmse_v = float(np.mean([np.average(e**2, weights=each.choice.weights) ** 0.5 for e, each in residuals]))
    has_temperature = any(each.log.temperature_c is not None for each in windows)
    return CellModel(
        inputs=(
            _signal("voltage_v", "V", [np.array(each.logged_v) for each in windows]),
            _signal("current_a", "A", [each.log.current_a for each in windows]),
            _signal("temperature_c", "degC", [each.temperature_c for each in windows]),
        ),
        outputs=(_SOC,),
        provenance=Provenance(scores={"voltage_rmse_v": voltage_rmse_v, "map_soc_rmse": map_rmse}),
        capacity_ah=fit.runs[0].capacity_ah,
        soc_knots=SOC_KNOTS,
        temperatures_c=problem.grid.temperatures_c,
        **_tables(fit, KEPT),
        error_v=rounded(np.hypot(fit.error_v, unloaded_error_v(fit))),
        dynamics=fit.dynamics,
        tuning=Tuning() if has_temperature else Tuning(load_error_per_c=0.0),
        soc_map=soc_map,
    )


def with_tables(model: CellModel, fit: CircuitFit, without: int) -> CellModel:
    """The model as it would be without one fold of the logs."""
    return replace(model, **_tables(fit, without), error_v=fit.left_out_error_v)


def soc_map_of(circuit: Circuit, kind: MapKind, seed: int) -> tuple[Map, float]:
    """The inverse of the OCV table, learned at its temperatures and between them, and its RMSE."""
    rows_c = circuit.temperatures_c
    socs = np.union1d(np.linspace(0, 1, 51), SOC_KNOTS)
    soc, temperature_c = (
        each.ravel() for each in np.meshgrid(socs, np.linspace(rows_c[0], rows_c[-1], 2 * len(rows_c) - 1))
    )
    ocv_v = circuit.ocv(soc, temperature_c)
    inputs = (_signal("voltage_v", "V", [ocv_v]), _signal("temperature_c", "degC", [rows_c]))
    points = np.column_stack([ocv_v, temperature_c])
    problem = (points, soc[:, None], inputs, (_SOC,))
    soc_map: Map
    if kind == "ann":
        soc_map = fit_ann(*problem, starts=6, seed=seed)
    elif kind == "anfis":
        soc_map = fit_anfis(*problem, sets=(10, min(len(rows_c), 3)), seed=seed)
    else:
        soc_map = fit_rbf(*problem, nodes=12, starts=2, seed=seed)
    return soc_map, float(np.sqrt(np.mean((soc_map.evaluate(points)[:, 0] - soc) ** 2)))


def rounded(values: Floats) -> Floats:
    """Five significant digits, which keeps the file readable."""
    return np.array([float(f"{value:.5g}") for value in values.ravel()]).reshape(values.shape)


def _tables(fit: CircuitFit, without: int) -> dict[str, Any]:
    ocv_v, coarse = fit.problem.grid.split(fit.solutions[without].values)
    resistances = zip(RESISTANCES, coarse, strict=False)
    return {
        "ocv_v": np.round(ocv_v, 6),
        "resistances_ohm": {name: rounded(table / fit.runs[0].capacity_ah) for name, table in resistances},
        "hysteresis_v": np.round(coarse[-1], 6),
    }


def _signal(name: str, unit: str, values: Sequence[Floats]) -> Signal:
    return Signal(name, unit, min(float(each.min()) for each in values), max(float(each.max()) for each in values))
