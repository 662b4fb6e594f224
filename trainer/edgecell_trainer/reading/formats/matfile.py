"""The numbers in a MAT-file, laid out as in MathWorks' "MAT-File Format", level 5.

SciPy's reader is not used: a damaged tag crashes the process, and it spends most of its time on the columns
of date strings that cyclers' files hold.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from edgecell_trainer.reading.limits import MAX_UNPACKED_BYTES

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _NUMERIC = 1, 2, range(6, 16)  # array classes
_COMPLEX = 0x800


class TooLarge(Exception):
    """The variables unpack to more than `MAX_UNPACKED_BYTES`."""


def read_variables(data: bytes) -> dict[str, object]:
    """Structs as dicts, cell and struct arrays as lists, real arrays squeezed, and anything else as None.

    Damage raises one of `DAMAGE`.
    """
    order = "<" if data[126:128] == b"IM" else ">"
    variables = {}
    room = MAX_UNPACKED_BYTES
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = _unpacked(body, order, room)
            room -= len(unpacked)
            kind, body = next(_elements(memoryview(unpacked), order))
        name, value = _array(kind, body, order)
        variables[name] = value
    return variables


DAMAGE = (ValueError, KeyError, StopIteration, RecursionError, struct.error)


def _unpacked(packed: memoryview, order: str, room: int) -> bytes:
    """One element. Its tag states its size, so too large a one is refused before it is unpacked."""
    stream = zlib.decompressobj()
    try:
        tag = zlib.decompressobj().decompress(packed, 8)
        _, size = struct.unpack(order + "II", tag)
        data = stream.decompress(packed, size + 16) if size <= room else b""  # with its tag and padding
    except MemoryError:
        raise
    except Exception as error:  # importing fastnda swaps zlib's decompressor for one with errors of its own
        raise ValueError("an element cannot be unpacked") from error
    if size > room:
        raise TooLarge
    if not stream.eof:
        raise ValueError("an element is cut short, or longer than its tag says")
    return data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes, packed into the tag
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(at, len(data)):
            raise ValueError("an element overruns its parent")
        yield kind, data[start : start + size]


def _array(kind: int, body: memoryview, order: str) -> tuple[str, object]:
    if kind != _MATRIX:
        raise ValueError("an element is not an array")
    if not body:
        return "", None
    parts = _elements(body, order)
    (flags,) = struct.unpack_from(order + "I", next(parts)[1])
    if flags & 0xFF not in (_CELL, _STRUCT, *_NUMERIC) or flags & _COMPLEX:
        return "", None
    shape = np.frombuffer(next(parts)[1], order + "i4").tolist()
    name = _name(next(parts)[1])
    if flags & 0xFF in _NUMERIC:
        kind, values = next(parts)
        return name, np.frombuffer(values, order + _NUMBER_TYPES[kind]).reshape(shape, order="F").squeeze()
    children = (_array(*part, order)[1] for part in parts)
    items: list[object]
    if flags & 0xFF == _CELL:
        # A long cell array that starts with text is a column of it.
        items = list(itertools.islice(children, 100))
        items += children if any(item is not None for item in items) else ()
    else:
        (width,) = struct.unpack_from(order + "I", next(parts)[1])
        names = next(parts)[1]
        fields = [_name(names[at : at + width]) for at in range(0, len(names), max(width, 1))]
        values_in_turn = list(children)
        if len(values_in_turn) != len(fields) * math.prod(shape):
            raise ValueError("a struct has the wrong number of fields")
        starts = range(0, len(values_in_turn), max(len(fields), 1))
        items = [dict(zip(fields, values_in_turn[at : at + len(fields)], strict=True)) for at in starts]
    return name, items[0] if len(items) == 1 else items


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
