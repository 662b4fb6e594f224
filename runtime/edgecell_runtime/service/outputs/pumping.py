"""The flow controller and its pump."""

import importlib.util
import threading
from typing import Any

from edgecell_runtime.devices.instruments import Pump, PumpConfig, open_pump
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.flow.control import Decision, FlowController
from edgecell_runtime.model import Model
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.timeline import uptime_s

_EARLY = 0.9  # a sample this near the end of a step closes it, so that jitter skips none
_SILENT_STEPS = 2


class Pumping:
    """Only `drive` and `close` talk to the pump, so one thread can wait for it while another calls the rest."""

    def __init__(self, model: Model, config: PumpConfig | None, alerts: Alerts) -> None:
        self._controller, self._config, self._alerts = FlowController(model), config, alerts
        if config and config.device == "modbus-pump" and not importlib.util.find_spec("pymodbus"):
            raise InputError("a Modbus pump needs pymodbus; install the runtime's extra `modbus`")
        self._pump: Pump | None = None
        self._decision: Decision | None = None
        self._since_s, self._stepped_s = 0.0, uptime_s()
        self._unsent_l_s: float | None = self._controller.safe_flow_l_s  # only the newest setpoint is sent
        self._lock = threading.Lock()
        self.left_safe = config is None

    def step(self, sample: Sample, elapsed_s: float) -> None:
        with self._lock:
            self._since_s += elapsed_s
            if self._decision is None or self._since_s >= _EARLY * self._controller.step_s:
                readings = (float(sample.voltage_v.sum()), sample.current_a, sample.flow_l_s, sample.pump_power_w)
                self._apply(self._controller.step(*readings, self._since_s))

    def idle(self) -> None:
        """With no samples the controller must still be called, or it could not take its safe flow."""
        with self._lock:
            if (silent_s := uptime_s() - self._stepped_s) >= _SILENT_STEPS * self._controller.step_s:
                self._apply(self._controller.step(None, None, None, None, silent_s))

    def _apply(self, decision: Decision) -> None:
        self._decision, self._since_s, self._stepped_s = decision, 0.0, uptime_s()
        self._unsent_l_s = decision.flow_l_s
        if decision.status:
            self._alerts.failed("flow control", f"taking the safe flow, as {' and '.join(decision.reasons)}")
        else:
            self._alerts.mended("flow control")

    def drive(self) -> None:
        """Send the setpoint, if there is a new one."""
        self.idle()  # the loop may be waiting for a silent source
        with self._lock:
            flow_l_s, self._unsent_l_s = self._unsent_l_s, None
        if flow_l_s is not None:
            self._set(flow_l_s)

    def _set(self, flow_l_s: float) -> bool:
        if self._config is None:
            return True
        try:
            if self._pump is None:
                self._pump = open_pump(self._config)
                self._pump.start()
            self._pump.set_flow(flow_l_s)
        except (DeviceError, InputError) as error:
            self._alerts.failed("pump", error)
            self._release()
            return False
        self._alerts.mended("pump")
        return True

    def close(self) -> None:
        """Leave the pump at its safe flow. If a port that was open fails, it is opened anew."""
        tries = 2 if self._pump else 1
        self.left_safe = any(self._set(self._controller.safe_flow_l_s) for _ in range(tries))
        if not self.left_safe:
            self._alerts.say("pump: IT COULD NOT BE SET TO ITS SAFE FLOW; check it now")
        self._release()

    def _release(self) -> None:
        if self._pump:
            self._pump.close()
        self._pump = None

    def report(self) -> dict[str, Any]:
        if (decision := self._decision) is None:
            return {}
        return {
            "soc": round(decision.soc, 6),
            "flow_l_s": round(decision.flow_l_s, 6),
            "fallback": list(decision.reasons),
        }
