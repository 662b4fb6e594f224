"""Parquet, the other form of the Battery Data Format, read by pyarrow a column at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import ROLES, unit_in
from edgecell_trainer.reading.columns.in_memory import LONGEST_TEXT, Cells, Stored, stored_sheet
from edgecell_trainer.reading.limits import check_columns, check_unpacked
from edgecell_trainer.reading.table import Sheet, distinct

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNNAMED_INDEX = "__index_level_0__"  # as pandas saves it
_BATCH_ROWS = 1 << 16

_Place = tuple[str, int | None]  # a field's name, and the place in it if it holds lists


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1") and (head[4:5] < b" " or b"\0" in head)  # unlike a label such as PAR1_V


def parquet_sheet(path: Path) -> Sheet:
    places: list[tuple[str, _Place]] = []
    with _opened(path) as file:
        from pyarrow import compute, types

        about, schema = file.metadata, file.schema_arrow
        check_columns(about.num_columns, path.name)
        packed = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_unpacked(max(packed, 8 * about.num_rows), path.name)
        if not about.num_rows or not schema.names:
            raise InputError(f"{path.name}: the Parquet file holds no rows; export it again")
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"{path.name}: two columns have one name; rename one")
        for field in schema:
            kind = field.type
            if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
                lengths = (compute.list_value_length(part) for part in _batches(file, field.name))
                most = max(compute.max(each).as_py() or 0 for each in lengths)
                check_columns(len(places) + most, path.name)
                places += [(f"{field.name}_{at + 1}", (field.name, at)) for at in range(most)]
            elif not types.is_nested(kind):
                is_clock = field.name == _UNNAMED_INDEX and types.is_temporal(kind)
                places.append(("timestamp" if is_clock else field.name.strip(), (field.name, None)))
        durations = {field.name for field in schema if types.is_duration(field.type)}
    by_label = dict(zip(distinct([label for label, _ in places]), (place for _, place in places), strict=True))
    sheet = stored_sheet(Stored(path.name, partial(_cells, path, by_label, {})), list(by_label), "Parquet")
    return replace(sheet, units={label: "s" for label, (name, _) in by_label.items() if name in durations})


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(
            f"{path.name}: a Parquet file needs pyarrow, which 32-bit systems lack; "
            "run pip install pyarrow, or save the file as CSV on another computer"
        ) from error
    try:
        with path.open("rb") as stream:
            yield parquet.ParquetFile(stream, page_checksum_verification=True)
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path.name}: the Parquet file is cut short or damaged; copy or export it again") from error


def _batches(file: Any, name: str) -> Iterator[Any]:
    return (batch.column(name) for batch in file.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False))


def _cells(path: Path, places: dict[str, _Place], sizes: dict[str, int], label: str, rows: int | None) -> Cells:
    """`sizes` has the bytes of each column read so far: a long run of one value takes no room in the file."""
    name, at = places[label]
    parts: list[Any] = []
    sizes[label] = 0
    with _opened(path) as file:
        for batch in _batches(file, name):
            parts.append(_converted(batch if at is None else _element(batch, at), label))
            sizes[label] += parts[-1].nbytes if parts[-1].dtype.kind == "f" else parts[-1].size
            check_unpacked(sum(sizes.values()), path.name)
            if rows is not None:
                break
        cells: Cells = np.concatenate(parts)[:rows]
    return cells


def _element(lists: Any, at: int) -> Any:
    """Null where a list is too short."""
    from pyarrow import array, compute

    lengths = compute.list_value_length(lists).fill_null(0).to_numpy()
    return lists.flatten().take(array(np.cumsum(lengths) - lengths + at, mask=lengths <= at))


def _converted(column: Any, label: str) -> Cells:
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if types.is_duration(kind):  # in the label's unit, if it states one
        per_unit = _PER_SECOND[kind.unit] * ROLES["time"].units[unit_in(label, "time") or "s"].scale
        return np.asarray(column.cast(pyarrow.int64()).to_numpy(zero_copy_only=False) / per_unit, np.float64)
    if types.is_decimal(kind):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    if any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_null)):
        return np.array(column.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False), np.float64)
    try:
        texts = column.cast(pyarrow.string())
    except pyarrow.ArrowInvalid:
        if not types.is_timestamp(kind):
            raise
        texts = column.cast(pyarrow.timestamp(kind.unit)).cast(pyarrow.string())  # no table of zones here, so UTC
        texts = compute.binary_join_element_wise(texts, "Z", "")
    texts = compute.utf8_slice_codeunits(compute.utf8_trim_whitespace(texts), 0, LONGEST_TEXT)
    return np.array(texts.fill_null("").to_pylist(), np.str_)
