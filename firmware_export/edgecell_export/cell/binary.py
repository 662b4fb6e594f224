"""A cell model as the bytes that `ec_model_load` takes. docs/firmware.md gives their layout."""

import zlib

import numpy as np

from edgecell_export.writing.source_text import BINARY_MARK
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Scalar, Table
from edgecell_runtime.cell.layout import LAYOUT


def model_bytes(model: FixedModel) -> bytes:
    """All but the learned map. The tables of 32 bits come first, so that every table is aligned."""
    tables = [each for each in LAYOUT.fields if isinstance(each, Table)]
    words = [model.tables[each.name] for each in LAYOUT.fields if isinstance(each, Scalar)]
    words += [value for each in tables if each.ctype == "int32_t" for value in model.tables[each.name]]
    halves = [value for each in tables if each.ctype == "int16_t" for value in model.tables[each.name]]
    body = np.array(words, "<i4").tobytes() + np.array(halves + [0] * (len(halves) % 2), "<i2").tobytes()
    data = BINARY_MARK + (len(body) // 4 + 3).to_bytes(4, "little") + body
    return data + zlib.crc32(data).to_bytes(4, "little")
