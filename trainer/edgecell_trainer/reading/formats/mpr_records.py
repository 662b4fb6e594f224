"""The bytes of BioLogic's `.mpr` files: a row of modules, of which one holds the records.

BioLogic publishes no layout. This keeps to the facts that the galvani and yadg projects document, and
refuses a file whose records do not fill their module exactly.
"""

import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError

MODE = 1  # a column's id; the two low bits of the byte that all flags share
_FLAGS = {MODE, 2, 3, 21, 31, 65}
_FIRST_MODULE = 52
_SHORT_HEAD = struct.Struct("<6s10s25xII8x")  # "MODULE", name, length, version
# Since EC-Lab 11.50: all ones where the length was, and a second version that takes over from the first.
_LONG_HEAD = struct.Struct("<6s10s25x4xIII8x")
# Ids 498 to 503 are left out, since the two projects give them different widths.
_IDS_BY_TYPE = {
    "u1": (509,),
    "<u2": (39, 131),
    "<u4": (212, 213, 468, 469),
    "<f4": (
        *(5, 6, 8, 9, 16, 17, 19, 20, 26, 27, *range(32, 39), 69, 70, 75, 76, 77, 78, 96, *range(98, 102)),
        *(163, 168, 169, 172, 173, 174, 178, 179, 185, 215, *range(217, 226), *range(230, 243)),
        *(271, 272, 301, 302, 331, 332, 361, 362, 391, 392, *range(422, 427), *range(430, 436), 441, 462, 471),
        *(*range(473, 482), *range(486, 498), 505),
    ),
    "<f8": (4, 7, 11, 13, 23, 24, 74, 110, 112, 115, 116, 123, 124, 125, 126, 182, 211, 438, 467),
}
_TYPES = {column: np.dtype(kind) for kind, ids in _IDS_BY_TYPE.items() for column in ids}
_TYPES |= dict.fromkeys(_FLAGS, np.dtype("u1"))


@dataclass(frozen=True)
class _Layout:
    """Of the data module, which starts with the number of records in four bytes."""

    count: str  # the type of the number of columns, which their ids follow
    id: str
    start: int  # of the records


_NEWEST = _Layout("<u2", "<u2", 1007)
_BY_VERSION = {0: _Layout("u1", "u1", 100), 2: _Layout("u1", "<u2", 405), 3: _Layout("u1", "<u2", 406)}
_BY_VERSION |= {10: _NEWEST, 11: _NEWEST}


def refusal(name: str, cause: str = "is cut short or damaged") -> InputError:
    return InputError(f"{name}: the BioLogic .mpr file {cause}; export it as text (.mpt) from EC-Lab or BT-Lab")


def read_records(name: str, content: bytes, wanted: Collection[int]) -> tuple[dict[int, Floats], list[int]]:
    """Those of the wanted columns that the file has, by their ids; and the ids that are not known."""
    module, layout = _data_module(name, content)
    if len(module) < layout.start:
        raise refusal(name)
    rows, count = int.from_bytes(module[:4], "little"), int(np.frombuffer(module, layout.count, 1, 4)[0])
    first_id = 4 + np.dtype(layout.count).itemsize
    if first_id + count * np.dtype(layout.id).itemsize > layout.start:
        raise refusal(name)
    if not rows:
        raise refusal(name, "holds no records")
    ids: list[int] = np.frombuffer(module, layout.id, count, first_id).tolist()
    flags = [at for at, column in enumerate(ids) if column in _FLAGS]
    stored = [MODE if at in flags else column for at, column in enumerate(ids) if at not in flags[1:]]
    size, spare = divmod(len(module) - layout.start, rows)
    unknown = [column for column in stored if column not in _TYPES]
    room = size - sum(_TYPES[column].itemsize for column in stored if column in _TYPES)
    if spare or not len(unknown) <= room <= 8 * len(unknown):
        raise refusal(name, "has records that do not fill it as its columns say")
    fields = {}
    for column in (column for column in wanted if column in ids):
        place = stored.index(column)
        before = [each for each in stored[:place] if each not in _TYPES]
        if (skipped := _width(len(before), unknown, room)) is None:
            raise refusal(name, f"has columns of id {', '.join(map(str, unknown))}, whose widths are not known")
        at = layout.start + skipped + sum(_TYPES[each].itemsize for each in stored[:place] if each in _TYPES)
        values = np.ndarray(rows, _TYPES[column], module, at, size)
        with np.errstate(invalid="ignore"):  # a signalling NaN is a blank like any other
            fields[column] = (values & 3 if column == MODE else values).astype(np.float64)
    return fields, unknown


def _width(count: int, unknown: Sequence[int], room: int) -> int | None:
    """Of the first so many unknown columns, where the room that they all take settles it."""
    if count in (0, len(unknown)):
        return room if count else 0
    # Both projects list the newest columns by the low byte of their ids alone.
    likely = [_TYPES[low].itemsize if (low := each & 0xFF) in _TYPES.keys() - _FLAGS else 4 for each in unknown]
    fitting = (widths for widths in (likely, [4] * len(unknown), [8] * len(unknown)) if sum(widths) == room)
    return next((sum(widths[:count]) for widths in fitting), None)


def _data_module(name: str, content: bytes) -> tuple[memoryview, _Layout]:
    at = _FIRST_MODULE
    while at + _LONG_HEAD.size <= len(content):
        head = _LONG_HEAD if _SHORT_HEAD.unpack_from(content, at)[2] == 0xFFFFFFFF else _SHORT_HEAD
        mark, title, length, *versions = head.unpack_from(content, at)
        at += head.size + length
        if mark != b"MODULE" or at > len(content):
            break
        if title.strip(b" \0") == b"VMP data":
            module, version = memoryview(content)[at - length : at], max(versions)
            if version not in _BY_VERSION:
                raise refusal(name, f"has data of version {version}, which is not known")
            # No id is 0, so a 0 in the place of the first is the high byte of the newest layout's count.
            return module, _NEWEST if version == 0 and not any(module[5:6]) else _BY_VERSION[version]
    raise refusal(name)
