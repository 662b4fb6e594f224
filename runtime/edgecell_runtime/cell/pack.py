"""What a series pack can use of its cells. core/cell/ec_pack.c is the same in integers."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.status import left_out


@dataclass(frozen=True)
class Pack:
    soc: float  # of the charge that can pass between the first cell being empty and the first being full
    health: float  # that charge, over the model's capacity
    weakest: int  # the index of the cell that will be empty first
    fullest: int
    left_out: tuple[int, ...] = ()  # cells whose voltage is missing or frozen


def summarise_pack(estimate: Estimate) -> Pack:
    """For the estimate of one step. Cells whose voltage is missing or frozen are left out, unless all are."""
    out = left_out(np.asarray(estimate.status))
    held, room = (np.where(out, np.inf, share * estimate.health) for share in (estimate.soc, 1 - estimate.soc))
    usable = float(held.min() + room.min())
    soc = float(held.min()) / usable if usable else 0.0
    return Pack(soc, usable, int(held.argmin()), int(room.argmin()), tuple(np.flatnonzero(out).tolist()))
