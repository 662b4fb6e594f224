"""What a series pack can use of its cells. core/ec_pack.c is the same in integers."""

from dataclasses import dataclass

from edgecell_runtime.cell.estimator import Estimate


@dataclass(frozen=True)
class Pack:
    soc: float  # of the charge that can pass between the first cell being empty and the first being full
    health: float  # that charge, over the model's capacity
    weakest: int  # the index of the cell that will be empty first
    fullest: int


def summarise_pack(estimate: Estimate) -> Pack:
    """For the estimate of one step."""
    held, room = estimate.soc * estimate.health, (1 - estimate.soc) * estimate.health
    usable = float(held.min() + room.min())
    return Pack(float(held.min()) / usable if usable else 0.0, usable, int(held.argmin()), int(room.argmin()))
