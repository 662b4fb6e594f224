"""What a BMS's reading says of its battery, where the user does not."""

import statistics

from edgecell_runtime.cell.presets import CHEMISTRIES, preset, preset_path
from edgecell_runtime.devices.bms.base import BmsReading
from edgecell_runtime.errors import InputError

_SLACK = 0.1  # of a preset's voltages, by which a cell may lie outside them
# Where a BMS may be set to end a charge. LCO's limits are nickel's, and nickel is the more common.
_CHARGE_LIMITS_V = {
    "lto": (2.6, 2.95),
    "lfp": (3.4, 3.8),
    "nmc": (4.0, 4.3),
    "sodium-ion": (3.85, 4.12),
    "lihv": (4.31, 4.5),
}
_LEAST_NICKEL_V = 2.4
_CHOICES = ", ".join(CHEMISTRIES)


def cells_of(reading: BmsReading, given: int | None) -> int:
    found = len(reading.cell_voltages_v)
    if found and given not in (None, found):
        raise InputError(f"the BMS has {found} cells, not {given}; leave out --cells")
    if not found and (given is None or given < 1):
        raise InputError(
            f"it gives only the whole {reading.voltage_v:.2f} V; say with --cells how many cells are in series, "
            "or how many 12 V batteries for lead-acid"
        )
    return found or given or 0


def chemistry_of(reading: BmsReading, cells: int, given: str | None) -> tuple[str, str]:
    """With the reason. LFP and NMC share some voltages, and there nothing is guessed."""
    cell_v = statistics.median(reading.cell_voltages_v or [reading.voltage_v / cells])
    chemistry, reason = (preset_path(given).stem, "as given") if given else _recognised(reading, cell_v)
    known = preset(chemistry, 1.0).inputs[0]
    if abs(cell_v - (known.low + known.high) / 2) > (0.5 + _SLACK) * (known.high - known.low):
        raise InputError(
            f"a cell of {cell_v:.2f} V is no {chemistry}, which runs from {known.low:g} to {known.high:g} V; "
            f"check --chemistry{'' if reading.cell_voltages_v else ' and --cells'}"
        )
    return chemistry, reason


def _by_limits(reading: BmsReading, limit_v: float, cell_v: float) -> tuple[str, str]:
    suited = [name for name, (low_v, high_v) in _CHARGE_LIMITS_V.items() if low_v <= limit_v <= high_v]
    reason = f"since the BMS ends a charge at {limit_v:g} V"
    if suited == ["nmc", "sodium-ion"]:  # a nickel cell may be charged short, to spare it
        if least_v := reading.min_cell_voltage_v:
            return suited[least_v < _LEAST_NICKEL_V], f"{reason}, and a discharge at {least_v:g} V"
        if reading.soc is not None and reading.soc >= 0.4 and cell_v < 3.4:
            return "sodium-ion", f"{reason}, and its cells are at {cell_v:.2f} V with a SOC of {reading.soc:.0%}"
    if len(suited) != 1:
        which = " and ".join(suited) or "no preset"
        raise InputError(f"the BMS ends a charge at {limit_v:g} V, which suits {which}; give --chemistry {_CHOICES}")
    return suited[0], reason


def _recognised(reading: BmsReading, cell_v: float) -> tuple[str, str]:
    soc = reading.soc
    if reading.max_cell_voltage_v:
        return _by_limits(reading, reading.max_cell_voltage_v, cell_v)
    if 10 < cell_v < 16:
        raise InputError(f"{cell_v:.2f} V may be one lead-acid battery or four LFP cells; give --chemistry and --cells")
    if cell_v > 4.28:
        return "lihv", f"since its cells are at {cell_v:.2f} V"
    if cell_v > 3.7:
        return "nmc", f"since its cells are at {cell_v:.2f} V"
    if soc is not None and ((3.1 <= cell_v <= 3.42 and soc >= 0.3) or (3.3 <= cell_v <= 3.65 and soc >= 0.95)):
        return "lfp", f"since its cells are at {cell_v:.2f} V with a SOC of {soc:.0%}"
    raise InputError(f"cells at {cell_v:.2f} V do not show their chemistry; give --chemistry {_CHOICES}")


def capacity_of(reading: BmsReading, given: float | None) -> tuple[float, str]:
    if given is not None:
        return given, "as given"
    if not reading.capacity_ah:
        raise InputError("the BMS does not show its capacity just now; give the nameplate's with --capacity-ah")
    return reading.capacity_ah, "as the BMS has it; give --capacity-ah if that is not the nameplate's"
