"""Recognise a file by its content, and open it as sheets."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from io import BufferedReader
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.text import check_file
from edgecell_trainer.reading.delimited import delimited_sheet
from edgecell_trainer.reading.limits import MAX_FILE_BYTES
from edgecell_trainer.reading.matlab import is_matlab, matlab_sheets
from edgecell_trainer.reading.neware_binary import neware_kind, neware_sheet
from edgecell_trainer.reading.roles import count_labels, find_label
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table
from edgecell_trainer.reading.workbooks import workbook_sheets
from edgecell_trainer.reading.worksheets import is_workbook

_UNREAD = {
    b"\x1f\x8b": "a gzip archive",
}


def open_sheets(path: PathLike, wanted: HeaderTest) -> tuple[list[Sheet], Future[str]]:
    """The file's tables, at least one, and its SHA-256, which a thread works out while they are parsed."""
    path = Path(path)
    check_file(path, MAX_FILE_BYTES)
    with _reading(path) as file:
        sheets = _sheets(path, file.read(128), wanted)
    pool = ThreadPoolExecutor(1)
    sha256 = pool.submit(_sha256, path)
    pool.shutdown(wait=False)
    return sheets, sha256


@contextmanager
def _reading(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with _reading(path) as file:
        # In large pieces, since the thread must wait for the interpreter's lock after each.
        while piece := file.read(4 << 20):
            digest.update(piece)
    return digest.hexdigest()


def _sheets(path: Path, head: bytes, wanted: HeaderTest) -> list[Sheet]:
    if is_matlab(head):
        return matlab_sheets(path, head, wanted)
    if neware := neware_kind(path, head):
        return [neware_sheet(path, neware)]
    if is_workbook(head):
        return workbook_sheets(path, head, wanted)
    for magic, kind in _UNREAD.items():
        if head.startswith(magic):
            raise InputError(f"{path.name}: this is {kind}; unpack it or save it as CSV")
    return [delimited_sheet(path, wanted, with_start=True)]


def read_table(path: PathLike, columns: Sequence[str], *, allow_blank: bool = False) -> Table:
    """The named numeric columns of a text file, a workbook or a MATLAB file, under the names given here.

    Names match whatever their case and spacing. A blank cell is refused, or is NaN with `allow_blank`.
    """
    name = Path(path).name
    if not columns:
        raise InputError(f"{name}: name at least one column to read")
    sheets, sha256 = open_sheets(path, partial(count_labels, columns))
    labels = {column: find_label(column, sheets[0].labels, name) for column in columns}
    table = sheets[0].load(list(labels.values()))
    others = (f"read {sheets[0].run}, the first of {len(sheets)} tables",) if len(sheets) > 1 else ()
    return replace(
        table,
        columns={column: table.numbers(label, allow_blank=allow_blank) for column, label in labels.items()},
        sha256=sha256.result(),
        notes=table.notes + others,
    )
