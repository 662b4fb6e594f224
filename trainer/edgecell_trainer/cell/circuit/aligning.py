"""Logs that never reach empty, or full, do not show where on its curve the cell was. A preset's curve does, roughly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.cell.model import ERROR, CellModel, Circuit
from edgecell_trainer.cell.circuit.placing import shifted
from edgecell_trainer.cell.circuit.prior import curve_correlation
from edgecell_trainer.cell.circuit.tables import SOC_KNOTS
from edgecell_trainer.cell.labelling.labels import Run, capacity_note, deepest_discharge

NAMEPLATE_SIGMA = 0.07
# A pack in service mostly holds less than its nameplate says, and too little is the safer error.
_IN_SERVICE = 0.96
_LEAST_SIGMA = 0.015  # of the SOC that a preset gives for a voltage


@dataclass(frozen=True)
class Doubt:
    """How well the labels' scale is known: sigmas of the capacity, as a share, and of the SOC at the top."""

    capacity: float = 0.0
    top: float = 0.0

    def sigma(self, soc: float) -> float:
        return float(np.hypot(self.capacity * (1 - soc), self.top))


def aligned(
    runs: Sequence[Run], circuit: Circuit, like: CellModel, nameplate_ah: float | None
) -> tuple[list[Run], Doubt, str]:
    """With the capacity that a test measured, or else the likeliest. The note says which."""
    moved, doubt = _likeliest(runs, circuit, like, nameplate_ah)
    capacity_ah = moved[0].capacity_ah
    if tests := [run for run in runs if run.anchored and not run.count.in_service]:
        depth_ah, windows = deepest_discharge([run.count for run in tests], [run.corrections for run in tests], 0)
        if windows.logged_v[0] <= like.ocv(0.01, like.default_temperature_c) and depth_ah > 0.88 * capacity_ah:
            return [replace(run, capacity_ah=depth_ah) for run in runs], Doubt(), capacity_note(depth_ah, windows)
    given = f"the {nameplate_ah:g} Ah given, " if nameplate_ah else ""
    size = f"{capacity_ah:.4g} Ah give or take {doubt.capacity:.0%}"
    return moved, doubt, f"the capacity, {size}, is what {given}the logs and the preset's curve agree on"


def _likeliest(
    runs: Sequence[Run], circuit: Circuit, like: CellModel, nameplate_ah: float | None
) -> tuple[list[Run], Doubt]:
    """The capacity, and the place of the top, that best agree with the preset's curve and the nameplate."""
    socs = np.concatenate([run.soc.ravel() for run in runs])
    temperature_c = np.array([np.median(np.concatenate([run.windows.temperature_c[:, 0] for run in runs]))])
    anchored, capacity_ah = any(run.anchored for run in runs), runs[0].capacity_ah
    seen = np.clip(SOC_KNOTS, socs.min() - 0.005, min(socs.max(), 0.95 if anchored else 1)) == SOC_KNOTS
    depths, ocv_v = 1 - SOC_KNOTS[seen], circuit.ocv(SOC_KNOTS[seen], temperature_c)
    table = like.circuit.at(SOC_KNOTS, temperature_c)
    theirs = np.interp(ocv_v, table[:, 0], SOC_KNOTS)
    error_v = np.interp(theirs, SOC_KNOTS, table[:, ERROR])
    low, high = (np.interp(ocv_v + side * error_v, table[:, 0], SOC_KNOTS) for side in (-1, 1))
    sigmas = np.maximum(np.maximum(high - theirs, theirs - low), _LEAST_SIGMA)
    covariance = np.outer(sigmas, sigmas) * (curve_correlation()[np.ix_(seen, seen)] + np.eye(len(sigmas)) / 4)
    # The preset's depth is a stretch times ours, plus a shift.
    design = np.column_stack([depths, np.ones(len(depths))])
    share = _IN_SERVICE if any(run.count.in_service for run in runs) else 1.0
    believed = np.array([capacity_ah / (share * nameplate_ah) if nameplate_ah else 1.0, 0.0])
    precision = np.diag([NAMEPLATE_SIGMA**-2 if nameplate_ah else 1.0, 1e12 if anchored else 1.0])
    weighted = np.linalg.solve(covariance, design).T
    spread = np.linalg.inv(weighted @ design + precision)
    stretch, shift = spread @ (weighted @ (1 - theirs) + precision @ believed)
    shift = max(shift, (socs.max() - 1) * stretch) * (not anchored)
    stretch = max(min(stretch, (1 - shift) / (1 - socs.min())), 0.05)
    moved = [shifted(replace(run, capacity_ah=capacity_ah / stretch), -shift) for run in runs]
    return moved, Doubt(float(spread[0, 0] ** 0.5 / stretch), float(spread[1, 1] ** 0.5))
