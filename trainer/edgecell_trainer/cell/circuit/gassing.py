"""Tell a cell that gasses in charge, as lead-acid does, and keep its charging from bending the OCV."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell_trainer.cell.circuit.points import Points
from edgecell_trainer.cell.labelling.labels import Run

_LEAST_GAP = 0.06  # of the voltage; the measured lithium cells have under 4%, and lead-acid 10%
_LIGHT_C_RATE = (0.01, 0.3)


def gasses(runs: Sequence[Run]) -> bool:
    """Whether a light charge lifts the voltage far above a light discharge's, in a cell that is not cold."""
    columns = [
        (
            1 - run.depth,
            run.windows.current_a / run.capacity_ah,
            run.windows.voltage_v[:, 0],
            run.windows.temperature_c[:, 0],
        )
        for run in runs
    ]
    soc, c_rate, voltage_v, temperature_c = map(np.concatenate, zip(*columns, strict=True))
    chosen = (
        (soc > 0.6) & (soc < 0.75) & (temperature_c > 10) & (np.clip(np.abs(c_rate), *_LIGHT_C_RATE) == np.abs(c_rate))
    )
    charge_v, discharge_v = voltage_v[chosen & (c_rate > 0)], voltage_v[chosen & (c_rate < 0)]
    return bool(charge_v.size and discharge_v.size and np.median(charge_v) > (1 + _LEAST_GAP) * np.median(discharge_v))


def by_discharge(points: Points) -> Points:
    """The voltage of a cell that gasses is high in charge and for hours after, by more than its current explains.

    Those points are made to shape little but the resistance that only they pass.
    """
    charged = (points.loads[:, 0] > 0) | ((points.hysteresis > 0) & (points.loads[:, -1] > -1e-3))
    return replace(points, choice=replace(points.choice, weights=points.choice.weights * np.where(charged, 0.02, 1)))
