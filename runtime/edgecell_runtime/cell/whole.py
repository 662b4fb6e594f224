"""A battery as one record, in the bytes of core/cell/battery/ec_battery_state.c."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from edgecell_runtime.cell.record import HEAD, is_sound, sealed
from edgecell_runtime.cell.state import OtherModel
from edgecell_runtime.errors import InputError

_VERSION, _KIND = 1, 4
_OWN = struct.Struct("<IHiq")  # the fields of `Parts` before the gauge
_GAUGE_BYTES, _SHARED_BYTES, _CELL_BYTES = 144, 108, 46
_NC_PER_AS = 1e9


class Parts(NamedTuple):
    saves: int  # before this one
    doubted: float
    uncounted_as: float
    gauge: bytes  # this and the cells' are the bodies of their own records
    cells: list[bytes]


def size_for(cells: int) -> int:
    return HEAD.size + _OWN.size + _GAUGE_BYTES + _SHARED_BYTES + cells * _CELL_BYTES + 4


def joined(parts: Parts, model_hash: int) -> bytes:
    own = _OWN.pack(
        parts.saves % 2**32, len(parts.cells), round(parts.doubted * 2**30), round(parts.uncounted_as * _NC_PER_AS)
    )
    cells = b"".join(each[_SHARED_BYTES:] for each in parts.cells)
    return sealed(
        _VERSION,
        _KIND,
        model_hash,
        own + parts.gauge.ljust(_GAUGE_BYTES, b"\0") + parts.cells[0][:_SHARED_BYTES] + cells,
    )


def parts_of(record: bytes) -> Parts:
    saves, _, doubted_q30, uncounted_nc = _OWN.unpack_from(record, HEAD.size)
    rest = record[HEAD.size + _OWN.size : -4]
    gauge, shared = rest[:_GAUGE_BYTES], rest[_GAUGE_BYTES : _GAUGE_BYTES + _SHARED_BYTES]
    cells = [shared + rest[at : at + _CELL_BYTES] for at in range(_GAUGE_BYTES + _SHARED_BYTES, len(rest), _CELL_BYTES)]
    return Parts(saves, doubted_q30 / 2**30, uncounted_nc / _NC_PER_AS, gauge, cells)


def latest(slots: Sequence[bytes], cells: int, model_hash: int) -> bytes:
    """The last whole record, if it is of this model and these cells. A slot may be longer than its record."""
    stated = (
        bytes(each[: size_for(_OWN.unpack_from(each, HEAD.size)[1])]) for each in slots if len(each) >= size_for(1)
    )
    whole = [each for each in stated if is_sound(each) and each[1] == _KIND]
    if not whole:
        raise InputError("the saved record is damaged, or is not one from save_record or ec_battery_save")
    first = parts_of(whole[0]).saves
    record = max(whole, key=lambda each: (parts_of(each).saves - first + 2**31) % 2**32)  # the number may wrap
    version, _, saved_hash = HEAD.unpack_from(record)
    if version != _VERSION:
        raise InputError(f"the saved record has version {version}, and this edgecell reads {_VERSION}")
    if len(record) != size_for(cells):
        raise InputError(f"the saved record has {len(parts_of(record).cells)} cells, not {cells}")
    if saved_hash != model_hash:
        raise OtherModel("the saved record is of another model, capacity or backend")
    return record
