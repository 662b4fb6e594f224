"""The estimator through the integer core."""

from collections.abc import Sequence

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.bridge.native import _struct, call
from edgecell_runtime.cell.sensorless.state import SAVED_BYTES, checked_fields
from edgecell_runtime.cell.sensorless.tables import LAYOUT
from edgecell_runtime.maps.scaling import to_integers

_PPM = 1e6
_NO_TEMPERATURE = -(2**31)


class CoreSensorless:
    """The C states of some cells. `tables` are those of `sensorless_tables`."""

    def __init__(self, tables: Tables, initial_soc: Floats) -> None:
        self._model = _struct(LAYOUT, tables)
        self._states = np.zeros((len(initial_soc), call("ec_host_sensorless_size") // 4), np.int32)
        for state, ppm in zip(self._states, to_integers(np.nan_to_num(initial_soc, nan=-1), _PPM), strict=True):
            call("ec_sensorless_init", state, int(ppm))

    def run(self, voltage_v: Floats, temperature_c: Floats | None, elapsed_ms: Floats) -> Floats:
        rows, cells = voltage_v.shape
        cdeg = np.full((rows, cells), _NO_TEMPERATURE, np.int32)
        if temperature_c is not None:
            cdeg[:] = to_integers(temperature_c, 100)
        voltage_mv, results = np.ascontiguousarray(to_integers(voltage_v, 1e3)), np.empty((6, rows, cells))
        elapsed = to_integers(elapsed_ms, 1)
        call("ec_host_sensorless_run", self._states, cells, self._model, rows, voltage_mv, cdeg, elapsed, results)
        return results

    def set_soc(self, soc: Floats) -> None:
        for state, ppm in zip(self._states, to_integers(soc, _PPM), strict=True):
            call("ec_sensorless_set", state, int(ppm))

    def save(self, model_id: int) -> list[bytes]:
        saved = np.zeros((len(self._states), SAVED_BYTES), np.uint8)
        for state, row in zip(self._states, saved, strict=True):
            call("ec_sensorless_save", state, model_id, row)
        return [row.tobytes() for row in saved]

    def restore(self, saved: Sequence[bytes], model_id: int) -> None:
        for each in saved:
            checked_fields(each, model_id)
        for state, each in zip(self._states, saved, strict=True):
            call("ec_sensorless_restore", state, model_id, np.frombuffer(each, np.uint8))
