"""Versioned, checksummed records of saved bytes, as in core/cell/ec_record.h."""

import struct
import zlib

HEAD = struct.Struct("<BBI")  # the version, the kind and the model's id


def sealed(version: int, kind: int, model_id: int, body: bytes) -> bytes:
    data = HEAD.pack(version, kind, model_id) + body
    return data + _checksum(data)


def is_sound(data: bytes) -> bool:
    return _checksum(data[:-4]) == data[-4:]


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")
