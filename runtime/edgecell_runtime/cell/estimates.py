"""What an estimator gives, for one sample or for each row of a log."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.cell.sensorless.constants import CANNOT_TELL_SIGMA
from edgecell_runtime.cell.status import reasons


@dataclass(frozen=True, eq=False)
class Estimate:
    soc: Floats
    soc_sigma: Floats
    soc_display: Floats  # follows `soc`, but never jumps
    health: Floats  # the cell's capacity over the model's
    status: Ints  # 0, or the bits of ec_soc.h for readings that were not believed

    @property
    def reasons(self) -> tuple[str, ...]:
        """In words, each bit that is set anywhere in `status`."""
        return reasons(int(np.bitwise_or.reduce(self.status, axis=None)))


@dataclass(frozen=True, eq=False)
class VoltageEstimate(Estimate):
    """Of the method `voltage`, which learns no health, and gives 1 for it."""

    soc_per_hour: Floats  # a mean over the last few minutes, or the last interval; positive charges

    @property
    def cannot_tell(self) -> Bools:
        """Where sigma is too wide for the SOC to be shown, as on an LFP plateau."""
        return self.soc_sigma >= CANNOT_TELL_SIGMA


def estimate_of(results: Floats) -> Estimate:
    """The first axis has the fields, in their order."""
    soc, sigma, display, health, status, *rate = results
    return (VoltageEstimate if rate else Estimate)(soc, sigma, display, health, status.astype(np.uint8), *rate)
