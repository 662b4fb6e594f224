"""The float estimators' states, in the bytes of core/cell/ec_state.c. Their open window is counted, not kept."""

import copy
import struct

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.counting import Counting
from edgecell_runtime.cell.filter.belief import SETTLED_S, Belief, mean_of, steps_of
from edgecell_runtime.cell.filter.covariance import BIAS, SOC
from edgecell_runtime.cell.filter.kalman import reported_sigma
from edgecell_runtime.cell.filter.window import Kalman
from edgecell_runtime.cell.record import HEAD, is_sound, sealed
from edgecell_runtime.cell.status import NO_CURRENT
from edgecell_runtime.errors import InputError

_COUNTING, _FIRST_KALMAN = struct.Struct("<B5i"), struct.Struct("<B4H3h20i")
_STEPS_PER_V = 1e4  # the float filter has no voltage unit of its own
_NO_VOLTAGE = -(2**15)
_STATE_SCALES = np.array([2, 8, 1, 32, 4])
# The fields of `ec_shared_t` and `ec_pack_cell_t`: each one's attribute of `Belief`, its type, and its scale.
# One with no scale is not a plain number, and one with no name belongs to the open window.
_FIELDS = (
    ("covariance", "15i4", None),
    ("offset", "i4", 2**26),
    ("branches", "3i4", 2**20),
    ("", "V12", None),
    ("resistance", "i2", 2**13),
    ("bias", "i2", 2**12),
    ("hysteresis", "i2", 2**14),
    ("roughness_v", "i2", 4 * _STEPS_PER_V),
    *((name, "i2", _STEPS_PER_V) for name in ("last_load_v", "seen_v", "expected_v", "along_v")),
    ("age_s", "u2", 65535 / SETTLED_S),
    ("centre", "u1", 2**7),
    ("pack_flags", "u1", None),
    ("soc", "i4", 2**30),
    ("gain", "i4", None),
    ("trial", "i4", 2**30),
    ("lag", "i2", 2**15),
    ("last_v", "i2", None),
    ("sigma", "u2", None),
    ("still", "u1", 2**8),
    ("own_flags", "u1", None),
    ("own_covariance", "6i4", None),
    ("own_bias", "i2", 2**12),
)
_KALMAN = np.dtype([(name, kind) for name, kind, _ in _FIELDS]).newbyteorder("<")
_SCALED = {name: scale for name, _, scale in _FIELDS if scale}
_PACK_FLAGS = {"shown": 2, "was_read": 4, "was_knee": 8, "swung_up": 16, "held": 128}
_OWN_FLAGS = {"given": 1, "started": 2, "on_trial": 4, "unplugged": 32, "frozen": 128}
_COUNTING_FLAGS = {"given": 1, "started": 2, "shown": 4}
_KNOWN = _COUNTING_FLAGS["given"] | _COUNTING_FLAGS["shown"]
_COUNTING_SCALES = {"soc": 2**30, "sigma": 2**30, "display": 2**30, "hysteresis": 2**28, "rest_s": 1000}
_OPENED, _VERDICT_SHIFT = 1, 5
_VERDICTS = np.array([0, NO_CURRENT, 2 * NO_CURRENT, 4 * NO_CURRENT])
# The size of the body, by whether it counts and by version. The last of each is written.
_SIZES = {True: {1: _COUNTING.size}, False: {1: _FIRST_KALMAN.size, 2: _KALMAN.itemsize}}


def saved_size(counting: bool) -> int:
    return HEAD.size + max(_SIZES[counting].values()) + 4


class OtherModel(InputError):
    """A sound state, which this model or method cannot go on from."""


def check_seal(data: bytes, counting: bool, model_id: int) -> None:
    if len(data) < HEAD.size + 4 or not is_sound(data):
        raise InputError("the saved state is damaged")
    version, method, saved_id = HEAD.unpack_from(data)
    sizes = _SIZES[counting]
    if method == counting and version not in sizes:
        raise InputError(f"the saved state has version {version}, and this edgecell reads up to {max(sizes)}")
    if (method, saved_id) != (counting, model_id) or len(data) != HEAD.size + sizes[version] + 4:
        raise OtherModel("the saved state is of another model, method or backend")


def pack(engine: Kalman | Counting, model_id: int) -> list[bytes]:
    counting = isinstance(engine, Counting)
    bodies = _counting_bodies(engine) if isinstance(engine, Counting) else _kalman_bodies(engine)
    return [sealed(max(_SIZES[counting]), counting, model_id, body) for body in bodies]


def of_body(body: bytes, model_id: int) -> bytes:
    return sealed(max(_SIZES[False]), False, model_id, body)


def saved_id(data: bytes) -> int:
    return HEAD.unpack_from(data)[2] if len(data) >= HEAD.size else -1


def carried_over(data: bytes, model_id: int) -> bytes:
    """A sound record, for another model of the same cell: its SOC, sigma and health, and the sensor's offset."""
    version, counting, _ = HEAD.unpack_from(data)
    if counting or version == 1:  # these hold nothing of the circuit that would mislead
        return sealed(version, counting, model_id, data[HEAD.size : -4])
    record = np.frombuffer(data[HEAD.size : -4], _KALMAN)[0]
    variance = int(record["covariance"][0]) + int(record["own_covariance"][0])
    sigma = (variance / 2**32) ** 0.5 if record["own_flags"] & _OWN_FLAGS["given"] else 0.5
    learned = [int(each) for each in (record["hysteresis"], record["offset"], record["gain"], *record["branches"])]
    return _first_version(record["soc"] / 2**30, min(sigma, 0.5), learned, model_id)


def of_soc(soc: float, sigma: float, counting: bool, model_id: int) -> bytes:
    """A record with only a SOC and its sigma. The voltage will check it."""
    if not counting:
        return _first_version(soc, sigma, [round((2 * soc - 1) * 2**14), 0, 0, 0, 0, 0], model_id)
    soc_q30 = round(soc * 2**30)
    return sealed(1, counting, model_id, _COUNTING.pack(_KNOWN, soc_q30, round(sigma * 2**30), soc_q30, 0, 0))


def _first_version(soc: float, sigma: float, learned: list[int], model_id: int) -> bytes:
    """Of `kalman`. Restoring one gives every other state its prior."""
    (hysteresis, offset, gain, *branches), soc_q30 = learned, round(soc * 2**30)
    halves = (0, 2**16 - 1, min(round(sigma * 2**16), 2**15), 0, hysteresis, 0, 0)
    words = (soc_q30, offset, gain, min(round(sigma**2 * 2**32), 2**30 - 1), *[0] * 9, *branches, 0, 0, 0, soc_q30)
    return sealed(1, False, model_id, _FIRST_KALMAN.pack(_KNOWN, *halves, *words))


def unpack(engine: Kalman | Counting, states: list[bytes]) -> None:
    """Into an engine that has taken no sample yet."""
    bodies = [each[HEAD.size : -4] for each in states]
    if isinstance(engine, Counting):
        flags, *columns = np.array([_COUNTING.unpack(each) for each in bodies]).T
        _set_flags(engine, _COUNTING_FLAGS, flags)
        for (name, scale), column in zip(_COUNTING_SCALES.items(), columns, strict=True):
            setattr(engine, name, column / scale)
        return
    if len({len(each) for each in bodies}) > 1:
        raise InputError("the saved states are of different versions")
    if len(bodies[0]) == _FIRST_KALMAN.size:
        _take_first_version(engine.belief, np.array([_FIRST_KALMAN.unpack(each) for each in bodies]).T[:, None])
    else:
        _take_kalman(engine.belief, np.frombuffer(b"".join(bodies), _KALMAN)[None])
    engine.sigma = reported_sigma(engine.belief)


def _flags(owner: object, bits: dict[str, int]) -> Ints:
    return np.sum([getattr(owner, name) * bit for name, bit in bits.items()], axis=0)


def _set_flags(owner: object, bits: dict[str, int], flags: Ints) -> None:
    for name, bit in bits.items():
        setattr(owner, name, flags & bit != 0)


def _counting_bodies(engine: Counting) -> list[bytes]:
    columns = [getattr(engine, name) * scale for name, scale in _COUNTING_SCALES.items()]
    rows = np.rint([_flags(engine, _COUNTING_FLAGS), *columns]).astype(int).T.tolist()
    return [_COUNTING.pack(*row) for row in rows]


def _triangle(states: int) -> tuple[Ints, Ints, Floats]:
    """The rows and columns of a packed covariance's entries, and the scale of each."""
    rows, columns = np.tril_indices(states)
    return rows, columns, _STATE_SCALES[rows] * _STATE_SCALES[columns] * 2.0**30


def _packed(covariance: Floats) -> Floats:
    rows, columns, scales = _triangle(covariance.shape[-1])
    return covariance[..., rows, columns] * scales


def _kalman_bodies(engine: Kalman) -> list[bytes]:
    engine = copy.deepcopy(engine, {id(each): each for each in (engine.model, engine.model.circuit)})
    engine.count_window()
    belief = engine.belief
    verdict = _VERDICTS.searchsorted(belief.verdict) << _VERDICT_SHIFT
    values = {name: getattr(belief, name) * scale for name, scale in _SCALED.items()} | {
        "covariance": _packed(belief.covariance),
        "own_covariance": _packed(belief.own_covariance * (not belief.alone)),
        "pack_flags": _OPENED + _flags(belief, _PACK_FLAGS) + verdict,
        "own_flags": _flags(belief, _OWN_FLAGS),
        "gain": (belief.gain - 1) * 2**26,
        "last_v": np.nan_to_num((belief.last_v - _middle_v(belief)) * _STEPS_PER_V, nan=_NO_VOLTAGE),
        "sigma": engine.sigma * 2**16,
    }
    records = np.zeros((1, engine.cells), _KALMAN)
    for name, value in values.items():
        limits = np.iinfo(_KALMAN[name].base)
        records[name] = np.rint(value).clip(limits.min, limits.max)
    return [record.tobytes() for record in records[0]]


def _middle_v(belief: Belief) -> float:
    return float(belief.circuit.table[..., 0].mean())


def _take_kalman(belief: Belief, records: np.ndarray) -> None:
    """The last record gives what the cells share."""

    def field(name: str) -> Ints:
        return records[name][:, -getattr(belief, name).shape[1] :]

    for name, scale in _SCALED.items():
        setattr(belief, name, field(name) / scale)
    for name in ("covariance", "own_covariance"):
        matrix = getattr(belief, name)
        rows, columns, scales = _triangle(matrix.shape[-1])
        matrix[..., rows, columns] = matrix[..., columns, rows] = field(name) / scales
    flags = records["pack_flags"][:, -1:]
    _set_flags(belief, _PACK_FLAGS, flags)
    _set_flags(belief, _OWN_FLAGS, records["own_flags"])
    belief.verdict, belief.gain = _VERDICTS[flags >> _VERDICT_SHIFT & 3], 1 + field("gain") / 2**26
    belief.last_v = np.where(field("last_v") == _NO_VOLTAGE, np.nan, field("last_v") / _STEPS_PER_V + _middle_v(belief))
    if belief.alone:
        belief.covariance[..., SOC, SOC] += belief.own_covariance[..., SOC, SOC]
    # A cell that was saved by itself has no filter of its own yet.
    lone = belief.own_covariance[..., BIAS, BIAS] == 0
    belief.own_covariance[lone] = np.diag(belief.own_prior)
    belief.own_covariance[lone, SOC, SOC] = records["covariance"][lone, 0] / 2**32


def _take_first_version(belief: Belief, columns: Ints) -> None:
    """Version 1 had no bias, so its covariance was too sure. Only the SOC's variance is kept."""
    flags, _, age, _, _, hysteresis, resistance, _, soc, offset, gain, variance = columns[:12]
    _set_flags(belief, _COUNTING_FLAGS, flags)
    belief.soc, belief.gain, belief.lag = soc / 2**30, 1 + gain / 2**26, (columns[-1] - soc) / 2**30
    belief.own_covariance[..., SOC, SOC] = variance / 2**32
    last = np.s_[:, -1:]
    belief.covariance[..., SOC, SOC], belief.shown = variance[last] / 2**32, belief.shown[last]
    belief.age_s, belief.hysteresis = np.minimum(age[last] * 0.256, SETTLED_S), hysteresis[last] / 2**14
    belief.resistance, belief.offset = resistance[last] / 2**13, offset[last] / 2**26
    belief.branches = np.moveaxis(columns[21:24], 0, -1)[last] / 2**20
    belief.centre = steps_of(mean_of(belief.soc, belief.given), 128)
