"""The estimator without a current, on either backend."""

from collections.abc import Sequence

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sensorless.fixed import CoreSensorless
from edgecell_runtime.cell.sensorless.floating import FloatSensorless
from edgecell_runtime.cell.sensorless.tables import sensorless_tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model, family_name


class Sensorless:
    """Some cells, each by itself. A `CellModel` runs in NumPy, and its `FixedModel` in the integer core.

    `initial_soc` has a value for each cell, with NaN for an unknown one.
    """

    def __init__(self, model: Model, initial_soc: Floats) -> None:
        self.cells = len(initial_soc)
        initial_soc = np.where((initial_soc >= 0) & (initial_soc <= 1), initial_soc, np.nan)
        self._engine: FloatSensorless | CoreSensorless
        if isinstance(model, CellModel):
            self._engine = FloatSensorless(model, initial_soc)
        elif isinstance(model, FixedModel) and model.family == "cell":
            self._engine = CoreSensorless(sensorless_tables(model.tables), initial_soc)
        else:
            kind = family_name(model)
            raise InputError(f"estimating SOC takes a model from `fit cell` or `preset`, not one of kind {kind!r}")

    def run(self, voltage_v: Floats, temperature_c: Floats | None, elapsed_ms: Floats) -> Floats:
        """SOC, its sigma, display SOC, health, status, and the rate in SOC per hour: shape (6, rows, cells).

        The readings have a row for each of `elapsed_ms`, and a column for each cell. One temperature may serve all.
        """
        shape = (len(elapsed_ms), self.cells)
        if voltage_v.size != shape[0] * shape[1]:
            raise InputError(f"voltage_v needs a value for each of the {self.cells} cells, at each row")
        if not (elapsed_ms >= 0).all():
            raise InputError("the time since the last sample must be 0 or more")
        if temperature_c is not None:
            by_row = temperature_c[:, None] if temperature_c.ndim == 1 else temperature_c
            temperature_c = np.broadcast_to(by_row, shape)
        return self._engine.run(voltage_v.reshape(shape), temperature_c, np.rint(elapsed_ms))

    def set_soc(self, soc: Floats) -> None:
        """From 0 to 1, for each cell."""
        self._engine.set_soc(np.full(self.cells, soc, dtype=float).clip(0, 1))

    def save(self, model_id: int) -> list[bytes]:
        """Each cell's state. For a quantised model these are the bytes of `ec_sensorless_save`."""
        return self._engine.save(model_id)

    def restore(self, saved: Sequence[bytes], model_id: int) -> None:
        """Give the next row all the time since. A refused state raises `InputError`, and changes nothing."""
        if len(saved) != self.cells:
            raise InputError(f"the saved state has {len(saved)} cells, not {self.cells}")
        self._engine.restore(saved, model_id)
