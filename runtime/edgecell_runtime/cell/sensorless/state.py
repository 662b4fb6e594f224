"""The state of the estimator without a current, and its bytes, which are those of `ec_sensorless_save`."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.record import HEAD, is_sound, sealed
from edgecell_runtime.cell.sensorless.constants import (
    GIVEN_REACH,
    LEAST_SIGMA,
    MOST_C_RATE,
    SIGMA_PER_WIDTH,
    WINDOW_MS,
    YOUNG_TICKS,
)
from edgecell_runtime.cell.state import OtherModel
from edgecell_runtime.errors import InputError

_VERSION, _KIND = 1, 3
_BODY = struct.Struct("<4i7H2B")
SAVED_BYTES = HEAD.size + _BODY.size + 4
_MOST_Q24, _MOST_16, _MOST_VOLTAGE = round(MOST_C_RATE * 2**24), 2**16 - 1, 2**15 - 1
_LEAST = [0, -_MOST_Q24, -_MOST_Q24, 1 - 2**31, 0, 0, 0, 0, 0, 0, 0, 0, 0]
_MOST = [2**30, _MOST_Q24, _MOST_Q24, 2**31 - 1, WINDOW_MS - 1, WINDOW_MS - 1, 2**15, _MOST_16, 2**15]
_MOST += [_MOST_16, _MOST_16, YOUNG_TICKS, 7]


@dataclass(eq=False)
class State:
    """The last axis has a value for each cell."""

    soc: Floats
    branches: Floats  # C-rate in the medium and the slow one
    sum_v_ms: Floats  # over `heard_ms`, of the voltage less the middle of its plausible range
    window_ms: Floats
    heard_ms: Floats  # the part of the window that had a plausible voltage
    hysteresis: Floats
    rough_v: Floats  # how far the voltage has lately strayed between sparse samples
    display: Floats
    reach: Floats  # how far the band of possible SOCs goes below `soc`, and above it
    young_ticks: Floats  # how long a start may still be revised
    given: Bools  # it has a SOC
    started: Bools  # that SOC has met a voltage
    rising: Bools  # the display's last move was up


def initial_state(soc: Floats) -> State:
    """NaN is an unknown SOC."""
    known, none, no = np.nan_to_num(soc), np.zeros(len(soc)), np.zeros(len(soc), bool)
    branches, reach = np.zeros((2, len(soc))), np.full((2, len(soc)), GIVEN_REACH)
    return State(known, branches, none, none, none, 2 * known - 1, none, known, reach, none, ~np.isnan(soc), no, no)


def packed(state: State, units_per_v: float, model_id: int) -> list[bytes]:
    most_sum = state.heard_ms * _MOST_VOLTAGE
    fields = [
        state.soc * 2**30,
        *state.branches * 2**24,
        np.clip(state.sum_v_ms * units_per_v, -most_sum, most_sum),
        state.window_ms,
        state.heard_ms,
        (state.hysteresis + 1) * 2**14,
        state.rough_v * units_per_v,
        state.display * 2**15,
        *state.reach * 2**16,
        state.young_ticks,
        state.given + 2 * state.started + 4 * state.rising,
    ]
    rows = np.rint(fields).T.clip(_LEAST, _MOST).astype(int).tolist()
    return [sealed(_VERSION, _KIND, model_id, _BODY.pack(*row)) for row in rows]


def of_socs(soc: Floats, sigma: Floats, model_id: int) -> list[bytes]:
    """Records with only a SOC and its sigma. The voltage will check them."""
    reach = np.maximum((sigma - LEAST_SIGMA) / SIGMA_PER_WIDTH / 2, GIVEN_REACH)
    return packed(replace(initial_state(soc), reach=np.array([reach, reach])), 1.0, model_id)


def unpacked(saved: Sequence[bytes], units_per_v: float, model_id: int) -> State:
    fields = np.array([checked_fields(each, model_id) for each in saved]).T
    soc, medium, slow, total, window_ms, heard_ms, hysteresis, rough, display, below, above, young, flags = fields
    return State(
        soc / 2**30,
        np.array([medium, slow]) / 2**24,
        total / units_per_v,
        window_ms.astype(float),
        heard_ms.astype(float),
        hysteresis / 2**14 - 1,
        rough / units_per_v,
        display / 2**15,
        np.array([below, above]) / 2**16,
        young.astype(float),
        *(flags & bit != 0 for bit in (1, 2, 4)),
    )


def checked_fields(data: bytes, model_id: int) -> tuple[int, ...]:
    """It refuses what `ec_sensorless_restore` does, and says why."""
    if len(data) < HEAD.size + 4 or not is_sound(data):
        raise InputError("the saved state is damaged")
    version, kind, saved_id = HEAD.unpack_from(data)
    if kind == _KIND and version != _VERSION:
        raise InputError(f"the saved state has version {version}, and this edgecell reads up to {_VERSION}")
    if (kind, saved_id, len(data)) != (_KIND, model_id, SAVED_BYTES):
        raise OtherModel("the saved state is of another model, method or backend")
    fields = _BODY.unpack_from(data, HEAD.size)
    total, window_ms, heard_ms = fields[3:6]
    within = all(least <= each <= most for least, each, most in zip(_LEAST, fields, _MOST, strict=True))
    if not within or heard_ms > window_ms or abs(total) > heard_ms * _MOST_VOLTAGE:
        raise InputError("the saved state holds values that no estimator could have reached")
    return fields
