"""The current from a Victron shunt, in place of the source's own."""

import threading
import time
from dataclasses import replace

from edgecell_runtime.devices.bms import vedirect
from edgecell_runtime.devices.bms.base import DEAD_BANDS_A, BmsConfig
from edgecell_runtime.devices.bms.opening import open_line
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import Shunt
from edgecell_runtime.service.inputs.sample import Count, Sample
from edgecell_runtime.service.inputs.sources import count_of
from edgecell_runtime.service.process.alerts import Alerts

_FRESH_S = 3.5  # it sends every second


class ShuntCurrent:
    """Only `listen` and `close` use the port, so one thread can wait for it while another calls `applied`."""

    def __init__(self, config: Shunt, alerts: Alerts) -> None:
        self._config, self._alerts = BmsConfig("vedirect", config.port), alerts
        self._sign = 1 if config.current_sign == "charge" else -1
        self._driver: vedirect.Driver | None = None
        self._current_a: float | None = None
        self._sum_a, self._count = 0.0, 0  # of the readings since the last sample
        self._heard_s = time.monotonic()
        self._lock = threading.Lock()
        self.current_a: float | None = None  # its newest reading
        self._own_count: Count | None = None
        self._unbroken = False  # whether it has been heard all the time since the last sample

    def listen(self) -> None:
        try:
            if self._driver is None:
                self._driver = vedirect.Driver(open_line(self._config), self._config)
            if readings := self._driver.arrived():
                with self._lock:
                    self._sum_a += sum(each.current_a for each in readings)
                    self._count += len(readings)
                    self._current_a = self._sign * self._sum_a / self._count
                    self.current_a = self._sign * readings[-1].current_a
                    self._own_count = count_of(readings[-1]) if self._sign > 0 else None
                self._heard_s = time.monotonic()
                self._alerts.mended("shunt")
            elif time.monotonic() - self._heard_s > _FRESH_S:
                self._fail(f"nothing is heard on {self._config.port}")
        except (DeviceError, InputError) as error:
            self._fail(error)
            self.close()

    def applied(self, sample: Sample) -> Sample:
        """With the shunt's mean current since the last sample. While it is silent, the source's current stands."""
        with self._lock:
            current_a, self._sum_a, self._count = self._current_a, 0.0, 0
            is_mean, self._unbroken, count = self._unbroken, current_a is not None, self._own_count
        if current_a is None:
            return sample
        dead_band_a = DEAD_BANDS_A["vedirect"]
        return replace(sample, current_a=current_a, dead_band_a=dead_band_a, is_mean=is_mean, shunt_count=count)

    def _fail(self, cause: object) -> None:
        with self._lock:
            self._current_a, self._sum_a, self._count = None, 0.0, 0
            self.current_a, self._unbroken = None, False
        self._alerts.failed("shunt", f"{cause}; using the source's own current meanwhile")

    def close(self) -> None:
        if self._driver:
            self._driver.close()
        self._driver = None
