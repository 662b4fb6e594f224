"""When a cycler must stop, and how it and a pump are stopped. The bench and the service share this."""

from collections.abc import Callable

from edgecell_runtime.devices.base import Cycler, Limits, Pump, Reading
from edgecell_runtime.devices.transport import DeviceError


class CellRefused(DeviceError):
    """A cycler will not start on this cell, as wired or with these limits. Trying again would not help."""


def breach(limits: Limits, reading: Reading) -> str:
    """What is wrong with a reading, or nothing."""
    if not limits.min_voltage_v <= reading.voltage_v <= limits.max_voltage_v:
        return f"{reading.voltage_v:.4f} V is outside {limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
    if reading.limited:
        return (
            f"the cycler reached its own limit{reading.cause and f' ({reading.cause})'}, at {reading.voltage_v:.4f} V"
        )
    if not abs(reading.current_a) <= limits.max_current_a:
        return f"{reading.current_a:.4g} A is above {limits.max_current_a:g} A"
    directed_c = limits.max_charge_temperature_c if reading.current_a > 0 else limits.max_discharge_temperature_c
    for most_c in (limits.max_temperature_c, directed_c if reading.current_a else None):
        if reading.temperature_c is not None and most_c is not None and not reading.temperature_c <= most_c:
            return f"{reading.temperature_c:.1f} °C is above {most_c:g} °C"
    return ""


def switch_off(cycler: Cycler, after: str = "") -> None:
    """Even through a Ctrl-C. `after` is why, for the message if it fails."""
    _insist(cycler.off, "THE CYCLER'S OUTPUT MAY STILL BE ON", after)


def stop_pump(pump: Pump, after: str = "") -> None:
    """As `switch_off`."""
    _insist(pump.stop, "THE PUMP MAY STILL BE RUNNING", after)


def _insist(stop: Callable[[], None], warning: str, after: str) -> None:
    try:
        try:
            stop()
        except KeyboardInterrupt:  # `stop_signals` lets only one through
            stop()
            raise
    except DeviceError as error:
        why = after and f", after: {after}"
        raise DeviceError(f"{warning}: check it now ({error}){why}") from error
