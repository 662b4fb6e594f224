"""A cycler as the service's source. With limits it is switched on at 0 A, and stopped as on the bench."""

from contextlib import suppress

import numpy as np

from edgecell_runtime.devices.base import Cycler, CyclerConfig, Limits
from edgecell_runtime.devices.instruments import open_cycler
from edgecell_runtime.devices.safety import CellRefused, breach, switch_off
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.process.alerts import Alerts


class CyclerSource:
    """It outlives its port, so that a stop holds until the service is restarted."""

    def __init__(self, config: CyclerConfig, limits: Limits | None, alerts: Alerts) -> None:
        self._config, self._limits, self._alerts = config, limits, alerts
        self._cycler: Cycler | None = None
        self._stopped_by = ""
        self._may_be_on = False  # from a start until the cycler confirms that it is off

    def ask(self) -> Sample | None:
        if self._stopped_by:
            self._keep_off()
            return None
        if self._cycler is None:
            self._cycler = open_cycler(self._config)
            try:
                if self._limits:
                    self._may_be_on = True
                    self._cycler.start(self._limits)
                    self._alerts.mended("output")
            except CellRefused as refusal:
                self._stop(str(refusal))
                return None
        reading = self._cycler.read() if self._limits else self._cycler.watch()
        if self._limits and (cause := breach(self._limits, reading)):
            self._stop(cause)
        elif reading.limited:
            self._alerts.failed("cycler", f"it is at its own limit{reading.cause and f' ({reading.cause})'}")
        else:
            self._alerts.mended("cycler")
        temperature_c = None if reading.temperature_c is None else np.array([reading.temperature_c])
        return Sample(np.array([reading.voltage_v]), reading.current_a, temperature_c)

    def _stop(self, cause: str) -> None:
        self._stopped_by = cause
        self._keep_off()
        self._alerts.failed("limits", f"{cause}; the cycler is stopped until the service is restarted")

    def _keep_off(self) -> None:
        """Until the cycler has confirmed it, on a port that may have to be opened again."""
        if self._may_be_on:
            self._cycler = self._cycler or open_cycler(self._config)
            self.drop()

    def drop(self) -> None:
        """Switch off, and let go of the port. The next `ask` opens it again."""
        if self._cycler and self._may_be_on:
            try:
                switch_off(self._cycler)
            except DeviceError as error:
                self._alerts.failed("output", error)
            else:
                self._may_be_on = False
                self._alerts.mended("output")
        self._release()

    def close(self) -> None:
        """If the port is lost or fails, the output gets a last try on one opened anew."""
        self.drop()
        with suppress(InputError):  # `output` is failing already
            self._keep_off()
        if self._may_be_on:
            self._alerts.say("output: THE CYCLER COULD NOT BE SWITCHED OFF; check it now")

    def _release(self) -> None:
        cycler, self._cycler = self._cycler, None
        if cycler:
            with suppress(DeviceError):
                cycler.close()
