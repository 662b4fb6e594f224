"""The currents that a temperature has stopped."""

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gauge.settings import GaugeSettings

_RETURN_C = 2.0  # how far within its temperatures a cell must be for a current that they stopped


class TemperatureStops:
    def __init__(self, settings: GaugeSettings) -> None:
        self._settings = settings
        self.stopped = self.charge_stopped = False  # by the window for any current, and by that for charge

    def watch(self, temperatures_c: Floats | None) -> None:
        """Readings that are not finite are left out, and without any nothing changes."""
        if temperatures_c is None or not (read_c := temperatures_c[np.isfinite(temperatures_c)]).size:
            return
        settings, coldest_c, hottest_c = self._settings, float(read_c.min()), float(read_c.max())

        def is_outside(low_c: float, high_c: float, stopped: bool) -> bool:
            return coldest_c < low_c + _RETURN_C * stopped or hottest_c > high_c - _RETURN_C * stopped

        self.stopped = is_outside(settings.min_temperature_c, settings.max_temperature_c, self.stopped)
        self.charge_stopped = is_outside(
            settings.min_charge_temperature_c, settings.max_charge_temperature_c, self.charge_stopped
        )

    def zero_limits(self) -> dict[str, float]:
        """The fields of `Gauge` that are held at zero."""
        stopped = {"discharge_limit_a": self.stopped, "charge_limit_a": self.stopped or self.charge_stopped}
        return {name: 0.0 for name in stopped if stopped[name]}
