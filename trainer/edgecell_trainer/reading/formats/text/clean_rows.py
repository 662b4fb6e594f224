"""Parse a block whose every line is a plain row, in one call: by Arrow in a large file, else by NumPy.

Both round each number correctly, so they agree with `float` and with each other to the last bit.
"""

import re
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.formats.timestamps import parse_timestamps
from edgecell_trainer.reading.formats.text.header import SPACES, Header

Parsed = tuple[list[Floats], list[list[str]]]  # the columns of numbers, and those of text


def has_arrow() -> bool:
    return find_spec("pyarrow") is not None


def parse_clean(
    block: str,
    header: Header,
    mark: str,
    numbers: Sequence[int],
    texts: Sequence[int],
    dates: Sequence[int],
    *,
    by_arrow: bool,
) -> Parsed | None:
    """The columns at these places, or None if any line needs a closer look. `dates` are among the `numbers`."""
    separator = header.separator
    if separator in (SPACES, mark) or header.depth or '"' in block or "#" in block or "\ufeff" in block:
        return None
    if header.cell_units.keys() & numbers:
        return None
    width = block.count(separator, 0, block.index("\n")) + 1
    if block.startswith("\n") or width < header.least_fields or width <= max([*numbers, *texts]):
        return None
    spare = width - len(header.labels)
    if spare > 0 and block.count(separator * spare + "\n") != block.count("\n"):
        return None
    try:
        if by_arrow and not {*numbers} & {*texts}:
            return _by_arrow(block, separator, width, mark, numbers, texts, dates)
        plain = [index for index in numbers if index not in dates]
        if (parsed := _by_numpy(block, separator, width, mark, plain, [*texts, *dates])) and dates:
            parsed[0].insert(numbers.index(dates[0]), dates_ms(parsed[1].pop()))
        return parsed
    except ValueError:
        return None


def dates_ms(texts: Sequence[str]) -> Floats:
    return parse_timestamps(np.char.strip(np.array(texts)), str).since_1970_ms


def _by_numpy(
    block: str, separator: str, width: int, mark: str, numbers: Sequence[int], texts: Sequence[int]
) -> Parsed | None:
    lines = block.split("\n")[:-1]
    codes = np.frombuffer(block.encode(), np.uint8)
    ends = codes[(codes == ord(separator)) | (codes == ord("\n"))]
    if len(ends) != len(lines) * width or (ends[width - 1 :: width] != ord("\n")).any():
        return None
    # Beside decimal commas a point must fail here, to be judged line by line.
    pointed = lines if mark == "." else block.replace(".", "x").replace(",", ".").split("\n")[:-1]
    values = np.loadtxt(pointed, delimiter=separator, comments=None, usecols=numbers, ndmin=2)
    if len(values) != len(lines):
        return None
    rows = [line.split(separator) for line in lines] if texts else []
    return [column.copy() for column in values.T], [[row[index] for row in rows] for index in texts]


def _by_arrow(
    block: str,
    separator: str,
    width: int,
    mark: str,
    numbers: Sequence[int],
    texts: Sequence[int],
    dates: Sequence[int],
) -> Parsed | None:
    import pyarrow
    from pyarrow import csv

    data = block.encode()
    types = {str(index): pyarrow.float64() for index in numbers} | {str(index): pyarrow.string() for index in texts}
    for index in dates:
        zoned = re.search(r"(?:Z|:\d\d(?:\.\d+)?[-+][\d:]+)$", block[: block.index("\n")].split(separator)[index])
        types[str(index)] = pyarrow.timestamp("ns", "UTC" if zoned else None)
    table = csv.read_csv(
        pyarrow.py_buffer(data),
        csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=[str(at) for at in range(width)]),
        csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[], decimal_point=mark),
    )
    # Through the buffer, since `to_numpy` imports pandas where that is installed.
    arrays = [table[str(index)].chunk(0) for index in numbers]
    if any(len(array) != len(table) or array.null_count for array in arrays):
        return None
    columns = [np.frombuffer(array.buffers()[1], np.float64, len(array), 8 * array.offset) for array in arrays]
    columns = [
        (each.view(np.int64) // 10**6).astype(np.float64) if index in dates else each
        for index, each in zip(numbers, columns, strict=True)
    ]
    return columns, [table[str(index)].to_pylist() for index in texts]
