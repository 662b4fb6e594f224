"""The circuit that looks ahead: at the coldest cell's temperature, for one cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gauge.usage import Usage
from edgecell_runtime.cell.model import ERROR, HYSTERESIS, LOADS, OCV, CellModel, load_currents, low_current


@dataclass(frozen=True, eq=False)
class Outlook:
    model: CellModel
    usage: Usage
    sign: int  # -1 towards empty, 1 towards full
    soc: float
    sigma: float
    health: float
    resistance: float  # a scale on the model's
    window: float  # the SOC that it can move that way within the usable window

    @property
    def room(self) -> float:
        """The SOC that it can move that way in all."""
        return self.soc if self.sign < 0 else 1 - self.soc

    def at(self, soc: ArrayLike) -> Floats:
        return self.model.circuit.at(soc, self.usage.coldest_c)

    def drop_v(self, columns: Floats, load: Floats) -> Floats:
        """An aged cell has more resistance for each of the model's C-rates."""
        dynamics = self.model.dynamics
        currents = load_currents(dynamics, load[0], low_current(dynamics, load[0]), load[1:])
        return columns[..., LOADS] @ currents * self.resistance / self.health

    def voltage_v(self, soc: ArrayLike, load: Floats, errors: float = 0) -> Floats:
        """Less so many of the circuit's errors, but by no more than half of a discharge's drop."""
        columns = self.at(soc)
        rested_v = columns[..., OCV] + self.sign * columns[..., HYSTERESIS]
        drop_v = self.drop_v(columns, load)
        return rested_v + drop_v - np.clip(-drop_v / 2, 0, errors * columns[..., ERROR])
