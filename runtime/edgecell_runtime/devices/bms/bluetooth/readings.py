"""From aiobmsble's sample, in which any key may be absent, to a reading."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edgecell_runtime.devices.bms import jbd, jk_pb_frames
from edgecell_runtime.devices.bms.alarms import AlarmBits
from edgecell_runtime.devices.bms.base import BmsReading, adds_up
from edgecell_runtime.devices.transport import DeviceError

_PROBES = ("GENERIC", "CELL", "CELL_MAX", "CELL_MIN")  # the other sensors are on the board, or in the air
_JBD_UNPLUGGED_C = -30.0
_ALARM_BITS = {"jbd": jbd.ALARMS, "jikong": jk_pb_frames.ALARMS}  # their frames are the same on a cable


def reading_of(sample: Mapping[str, Any], make: str, address: str) -> BmsReading:
    """The address is the serial: the library cuts a JK's own short, and other makes may have none."""
    cells_v = _cells_v(sample)
    voltage_v = sample.get("voltage", sum(cells_v))
    if "current" not in sample or voltage_v <= 0:
        raise DeviceError(f"it gives no {'voltage' if 'current' in sample else 'current'}")
    percent = sample.get("battery_level")
    reading = BmsReading(
        cell_voltages_v=cells_v,
        voltage_v=voltage_v,
        current_a=sample["current"],
        temperatures_c=_probes_c(sample, make),
        soc=percent / 100 if percent is not None and 0 <= percent <= 100 else None,
        capacity_ah=sample.get("design_capacity") or None,
        remaining_ah=sample.get("cycle_charge"),
        cycles=sample.get("cycles"),
        mosfet_c=next(iter(_sensors_c(sample, "MOSFET")), None),
        switches=_switches(sample),
        balancing=bool(sample["balancer"]) if "balancer" in sample else None,
        serial=address,
    )
    return _with_problems(reading, sample, make)


def _cells_v(sample: Mapping[str, Any]) -> tuple[float, ...]:
    """The library drops a cell at 0 V, and the cells after it would take each other's places."""
    cells_v = tuple(sample.get("cell_voltages", ()))
    if not cells_v or max(sample.get("pack_count", 1), len(sample.get("packs", ()))) > 1:
        return ()  # the leader of several packs lists the cells of all or of one, with the current of all
    if len(cells_v) < sample.get("cell_count", 0):
        raise DeviceError(f"only {len(cells_v)} of its {sample['cell_count']} cells have a voltage; check their wires")
    if "voltage" in sample and not adds_up(cells_v, sample["voltage"]):
        raise DeviceError(f"its cells add up to {sum(cells_v):.2f} V, not {sample['voltage']:.2f} V; check their wires")
    return cells_v


def _sensors_c(sample: Mapping[str, Any], *kinds: str) -> tuple[float, ...]:
    return tuple(each.value for each in sample.get("temp_values", ()) if each.type.name in kinds)


def _probes_c(sample: Mapping[str, Any], make: str) -> tuple[float, ...]:
    probes_c = _sensors_c(sample, *_PROBES)
    if make == "jbd":
        return tuple(each for each in probes_c if each != _JBD_UNPLUGGED_C)
    if make == "jikong" and probes_c[2:] == (0, 0):  # some flag these two as present, and have neither
        return probes_c[:2]
    return probes_c


def _switches(sample: Mapping[str, Any]) -> tuple[bool, bool] | None:
    """A board that shows only one switch is heeded while that one is off."""
    charge, discharge = sample.get("chrg_mosfet"), sample.get("dischrg_mosfet")
    on = (charge is None or bool(charge), discharge is None or bool(discharge))
    return None if all(on) and None in (charge, discharge) else on


def _with_problems(reading: BmsReading, sample: Mapping[str, Any], make: str) -> BmsReading:
    """Other makes give only warnings: a bit whose meaning is not known may just say that the pack is full."""
    if code := sample.get("problem_code"):
        return _ALARM_BITS.get(make, AlarmBits({}, {})).onto(reading, code)
    return replace(reading, warnings=("a problem that it does not name",)) if sample.get("problem") else reading
