"""The float estimators' states, in the bytes of core/ec_state.c. Their open window is counted, not kept."""

import struct
import zlib

import numpy as np

from edgecell_runtime.cell.floating import Counting, Kalman
from edgecell_runtime.errors import InputError

VERSION = 1
_HEAD = struct.Struct("<BBI")
_BODIES = {False: struct.Struct("<B4H3h20i"), True: struct.Struct("<B5i")}  # by whether it counts
_GIVEN, _STARTED, _SHOWN = 1, 2, 4
_MEAN_SCALES, _MEAN_ORIGIN = 2.0 ** np.array([30, 26, 26]), np.array([0, 0, 1])
_STEPS_PER_V = 1e4  # the float filter has no voltage unit of its own
_UPPER = np.triu_indices(4)
_COVARIANCE_SCALES = np.outer(*[2.0 ** np.array([16, 20, 18, 17])] * 2)[_UPPER]


def saved_size(counting: bool) -> int:
    return _HEAD.size + _BODIES[counting].size + 4


def check_seal(data: bytes, counting: bool, model_id: int) -> None:
    if len(data) < _HEAD.size + 4 or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
        raise InputError("the saved state is damaged")
    version, method, saved_id = _HEAD.unpack_from(data)
    if version != VERSION:
        raise InputError(f"the saved state has version {version}, and this edgecell reads {VERSION}")
    if (method, saved_id, len(data)) != (counting, model_id, saved_size(counting)):
        raise InputError("the saved state is of another model, method or backend")


def pack(engine: Kalman | Counting, model_id: int) -> list[bytes]:
    soc, sigma, _ = engine.read()
    given = engine.given if isinstance(engine, Counting) else engine.filter.given
    flags = _GIVEN * given + _STARTED * ~engine.waiting + _SHOWN * engine.shown
    display = engine.display * 2**30
    if isinstance(engine, Counting):
        columns = [flags, soc * 2**30, sigma * 2**30, display, engine.hysteresis * 2**28, engine.rest_s * 1000]
    else:
        own, none = engine.filter, np.zeros(len(soc))
        mean = (np.column_stack([soc, own.mean[:, 1:3]]) - _MEAN_ORIGIN) * _MEAN_SCALES
        covariance = np.minimum(own.covariance[:, *_UPPER] * _COVARIANCE_SCALES, 2**30 - 1)
        roughness = np.minimum(own.roughness_v * _STEPS_PER_V * 10, 65535)
        columns = [flags, none, own.age_s / 0.256, sigma * 2**16, roughness, own.hysteresis * 2**14]
        columns += [own.mean[:, 3] * 2**13, np.clip(own.surprise_v * _STEPS_PER_V, -32767, 32767)]
        columns += [*mean.T, *covariance.T, *(own.branches * 2**20).T, none, none, none, display]
    counting = isinstance(engine, Counting)
    head = _HEAD.pack(VERSION, counting, model_id)
    bodies = (head + _BODIES[counting].pack(*row) for row in np.rint(columns).astype(int).T.tolist())
    return [body + zlib.crc32(body).to_bytes(4, "little") for body in bodies]


def unpack(engine: Kalman | Counting, states: list[bytes]) -> None:
    """Into an engine that has taken no sample yet."""
    body = _BODIES[isinstance(engine, Counting)]
    flags, *columns = np.array([body.unpack_from(each, _HEAD.size) for each in states]).T
    engine.waiting, engine.shown = flags & _STARTED == 0, flags & _SHOWN != 0
    if isinstance(engine, Counting):
        engine.given = flags & _GIVEN != 0
        scales = (2**30, 2**30, 2**30, 2**28, 1000)
        engine.soc, engine.sigma, engine.display, engine.hysteresis, engine.rest_s = map(np.divide, columns, scales)
        return
    own, words = engine.filter, np.transpose(columns[7:])
    own.given = flags & _GIVEN != 0
    own.age_s, own.hysteresis = columns[1] * 0.256, columns[4] / 2**14
    own.roughness_v, own.surprise_v = columns[3] / _STEPS_PER_V / 10, columns[6] / _STEPS_PER_V
    own.mean = np.column_stack([words[:, :3] / _MEAN_SCALES + _MEAN_ORIGIN, columns[5] / 2**13])
    own.covariance[:, *_UPPER] = own.covariance[:, *_UPPER[::-1]] = words[:, 3:13] / _COVARIANCE_SCALES
    own.branches, engine.display = words[:, 13:16] / 2**20, words[:, 19] / 2**30
