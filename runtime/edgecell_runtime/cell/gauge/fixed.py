"""The gauge in the integer core."""

from dataclasses import astuple, replace

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge.native import call
from edgecell_runtime.cell.gauge.settings import GaugeSettings, voltage_limits
from edgecell_runtime.cell.gauge.state import SAVED_BYTES, UNREACHABLE
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.scaling import to_integers
from edgecell_runtime.model import Model

# From the units of `GaugeSettings` and `Gauge` to those of core/cell/gauge/ec_gauge.h.
_SETTING_SCALES = (1e3, 1e3, 1e6, 1e6, 100, 100, 100, 100, 1e3, 1e3, 1e6, 1e6)
_SCALES = np.array([1e6, 1e3, 1, 1, 1e6, 1e6, 1e6, 1e6, 1e6, 1e6, 1e12, 1e12])
VALUES = len(_SCALES)
_USUAL_CEILING = 2**31 - 1


def setting_integers(settings: GaugeSettings, model: Model) -> Ints:
    """The fields of `ec_gauge_settings_t`."""
    low_v, high_v = voltage_limits(settings, model)
    values = astuple(replace(settings, min_voltage_v=low_v, max_voltage_v=high_v))
    integers = to_integers([0 if each is None else each for each in values], _SETTING_SCALES)
    # A ceiling that is too large for the core must not be taken for none.
    integers = np.minimum(integers, _USUAL_CEILING - 1)
    integers[[each is None for each in values]] = _USUAL_CEILING
    return integers


def in_units(integers: Ints) -> Floats:
    """The fields of `Gauge`, from those of `ec_gauge_reading_t` and the totals, on the last axis."""
    return np.where(integers < 0, np.nan, integers / _SCALES)


class CoreGauge:
    """An `ec_gauge_t`, which `Core` steps and reads."""

    def __init__(self, model: Model, settings: GaugeSettings) -> None:
        self.settings = setting_integers(settings, model)
        self.state = np.zeros(call("ec_host_gauge_size") // 8, np.int64)

    def save(self) -> bytes:
        saved = np.zeros(SAVED_BYTES, np.uint8)
        call("ec_gauge_save", self.state, saved)
        return saved.tobytes()

    def restore(self, saved: bytes) -> None:
        """For bytes of the right length."""
        state = np.zeros_like(self.state)
        if call("ec_gauge_restore", state, np.frombuffer(saved, np.uint8)):
            raise InputError(UNREACHABLE)
        self.state = state
