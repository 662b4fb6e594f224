"""Open a cycler or a pump by its configuration. See docs/instruments.md."""

from collections.abc import Callable

from edgecell_runtime.devices.base import Cycler, CyclerConfig, Limits, Pump, PumpConfig, Reading, baud_of
from edgecell_runtime.devices.dialogue import Dialogue
from edgecell_runtime.devices.transport import SerialTransport, Transport
from edgecell_runtime.errors import InputError

__all__ = ["Cycler", "CyclerConfig", "Limits", "Pump", "PumpConfig", "Reading", "open_cycler", "open_pump"]

Wrap = Callable[[Transport], Transport]


def open_cycler(config: CyclerConfig, *, wrap: Wrap | None = None) -> Cycler:
    """Open the port, and send nothing yet. `wrap` goes around the port, to log or to inject faults."""
    from edgecell_runtime.devices.batlab import Batlab
    from edgecell_runtime.devices.keithley2400 import Keithley2400

    return (Batlab if config.device == "batlab" else Keithley2400)(_connect(config, wrap), config)


def open_pump(config: PumpConfig, *, wrap: Wrap | None = None) -> Pump:
    """As `open_cycler`."""
    if config.device == "masterflex":
        from edgecell_runtime.devices.masterflex import Masterflex

        return Masterflex(_connect(config, wrap, config.parity, config.stop_bits), config)
    try:
        from edgecell_runtime.devices.modbus_pump import ModbusPump
    except ImportError as error:
        raise InputError(f"a Modbus pump needs pymodbus ({error}); run `pip install -U pymodbus`") from error
    return ModbusPump(_connect(config, wrap, config.parity, config.stop_bits), config)


def _connect(config: CyclerConfig | PumpConfig, wrap: Wrap | None, parity: str = "N", stop_bits: int = 1) -> Dialogue:
    if not config.port:
        raise InputError(f"the {config.device} has no port; give one, or try `edgecell emulate {config.device}`")
    port = SerialTransport(config.port, baud=baud_of(config), parity=parity, stop_bits=stop_bits)
    name = f"the {config.device} on {config.port}"
    return Dialogue(wrap(port) if wrap else port, name, timeout_s=config.timeout_s, close=port.close)
