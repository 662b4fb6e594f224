"""The float gauge's state, in the bytes of core/cell/gauge/ec_gauge_state.c."""

import struct

import numpy as np

from edgecell_runtime.cell.gauge.usage import Usage
from edgecell_runtime.cell.record import HEAD, is_sound, sealed
from edgecell_runtime.errors import InputError

_VERSION, _KIND = 1, 2
_SPIKED, _STOPPED, _CHARGE_STOPPED = 256, 512, 1024  # beside the bits of the status
_HEAD = HEAD.pack(_VERSION, _KIND, 0)
_TOTAL_SCALES = np.array([1e6, 1e6, 1e6, 1e9, 1e9])
# After the totals, the load and the peaks: each number's attribute of `Usage`, its scale, and its range.
_C_RATE = (2**24, -50 << 24, 50 << 24)
_NUMBERS = {
    **dict.fromkeys(("usual", "drain", "tick", "run", "mean", "steady"), _C_RATE),
    **dict.fromkeys(("tick_s", "run_s", "age_s"), (1000, 0, 2**30)),
    "seen": (2**28, 0, 2**30),
    **dict.fromkeys(("low_v", "high_v"), (1000, -(2**21), 2**21)),
    "floor_v": (256_000, -(2**29), 2**29),
    **dict.fromkeys(("coldest_c", "hottest_c"), (100, -(2**29), 2**29)),
}
_SCALES, _LOWEST, _HIGHEST = np.array([*[_C_RATE] * 7, *_NUMBERS.values()]).T
_BODY = struct.Struct("<5q13i12x9ii")  # what the core has left over of its totals is under a millionth
SAVED_BYTES = len(_HEAD) + _BODY.size + 4
UNREACHABLE = "the saved gauge holds values that no gauge could have reached"


def check_seal(data: bytes) -> None:
    if len(data) < 6 or not is_sound(data):
        raise InputError("the saved gauge is damaged")
    if data[1] == _KIND and data[0] != _VERSION:
        raise InputError(f"the saved gauge has version {data[0]}, and this edgecell reads {_VERSION}")
    if len(data) != SAVED_BYTES or not data.startswith(_HEAD):
        raise InputError("these bytes are not a saved gauge")


def pack(usage: Usage) -> bytes:
    totals = [min(round(total), 2**63 - 1) for total in (usage.totals * _TOTAL_SCALES).tolist()]
    numbers = np.rint(np.array([*usage.load, *usage.peaks, *(getattr(usage, name) for name in _NUMBERS)]) * _SCALES)
    status = usage.status + _SPIKED * usage.spiked
    status += _STOPPED * usage.stops.stopped + _CHARGE_STOPPED * usage.stops.charge_stopped
    body = _BODY.pack(*totals, *numbers.clip(_LOWEST, _HIGHEST).astype(int).tolist(), status)
    return sealed(_VERSION, _KIND, 0, body)


def unpack(usage: Usage, data: bytes) -> None:
    *values, status = _BODY.unpack(data[len(_HEAD) : -4])
    totals, numbers = np.array(values[:5]), np.array(values[5:])
    if (totals < 0).any() or (numbers < _LOWEST).any() or (numbers > _HIGHEST).any():
        raise InputError(UNREACHABLE)
    usage.totals = totals / _TOTAL_SCALES
    usage.load, usage.peaks, rest = np.split(numbers / _SCALES, [4, 7])
    for name, value in zip(_NUMBERS, rest.tolist(), strict=True):
        setattr(usage, name, value)
    usage.status, usage.spiked = status % 256, bool(status & _SPIKED)
    usage.stops.stopped, usage.stops.charge_stopped = bool(status & _STOPPED), bool(status & _CHARGE_STOPPED)
