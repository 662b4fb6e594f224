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
from edgecell_runtime.formats.text import check_file, text_blocks
from edgecell_trainer.reading.columns.long_form import widened
from edgecell_trainer.reading.columns.roles import count_labels, find_label
from edgecell_trainer.reading.columns.two_currents import with_net_current
from edgecell_trainer.reading.containers.unpacking import is_packed, unpacked_sheets
from edgecell_trainer.reading.formats.biologic_binary import MPR_MAGIC, biologic_sheet
from edgecell_trainer.reading.formats.excel.workbooks import workbook_sheets
from edgecell_trainer.reading.formats.excel.worksheets import is_workbook
from edgecell_trainer.reading.formats.gamry import gamry_sheets, is_gamry
from edgecell_trainer.reading.formats.icharger import icharger_sheets, is_icharger
from edgecell_trainer.reading.formats.json_records import is_json, json_sheet
from edgecell_trainer.reading.formats.matlab import is_matlab, matlab_sheets
from edgecell_trainer.reading.formats.neware_binary import neware_kind, neware_sheet
from edgecell_trainer.reading.formats.parquet import is_parquet, parquet_sheet
from edgecell_trainer.reading.formats.text.delimited import delimited_sheet
from edgecell_trainer.reading.formats.unsupported import refuse_unread
from edgecell_trainer.reading.limits import MAX_FILE_BYTES
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table

_HEAD_BYTES = 512
_HEAD_CHARACTERS = 1 << 15


def open_sheets(path: PathLike, wanted: HeaderTest, *, widen: bool = True) -> tuple[list[Sheet], Future[str]]:
    """The file's tables, at least one, and its SHA-256, which a thread works out while they are parsed.

    With `widen`, a table that has each quantity on its own rows gets a column for each, and one with a
    current for each direction gets their difference.
    """
    path = Path(path)
    check_file(path, MAX_FILE_BYTES)

    def plain_sheets(plain: Path) -> list[Sheet]:
        found = _sheets(plain, _head(plain), wanted)
        return [with_net_current(widened(sheet, wanted), wanted) for sheet in found] if widen else found

    if is_packed(path, _head(path)):
        sheets = unpacked_sheets(path, wanted, plain_sheets, partial(_check_start, wanted))
    else:
        sheets = plain_sheets(path)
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


def _head(path: Path) -> bytes:
    with _reading(path) as file:
        return file.read(_HEAD_BYTES)


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with _reading(path) as file:
        # In large pieces, since the thread must wait for the interpreter's lock after each.
        while piece := file.read(4 << 20):
            digest.update(piece)
    return digest.hexdigest()


def _sheets(path: Path, head: bytes, wanted: HeaderTest) -> list[Sheet]:
    if is_matlab(head):
        return matlab_sheets(path, head[:128], wanted)
    if neware := neware_kind(path, head[:128]):
        return [neware_sheet(path, neware)]
    if is_workbook(head):
        return workbook_sheets(path, head, wanted)
    if is_parquet(head):
        return [parquet_sheet(path)]
    if head.startswith(MPR_MAGIC):
        return [biologic_sheet(path)]
    refuse_unread(path.name, head)
    text = next(text_blocks(path, _HEAD_CHARACTERS), "")
    if is_gamry(text):
        return gamry_sheets(path, wanted)
    if is_json(text):
        return [json_sheet(path, wanted)]
    if is_icharger(text):
        return icharger_sheets(path)
    return [delimited_sheet(path, wanted, with_start=True)]


def _check_start(wanted: HeaderTest, path: Path) -> None:
    """Refuse the first part of a file if `_sheets` would refuse the whole for it."""
    head = _head(path)
    if is_matlab(head) or is_workbook(head) or is_parquet(head) or head.startswith(MPR_MAGIC):
        return
    if not neware_kind(path, head[:128]):
        refuse_unread(path.name, head)
        text = next(text_blocks(path, _HEAD_CHARACTERS), "")
        if not (is_gamry(text) or is_json(text) or is_icharger(text)):
            delimited_sheet(path, wanted)


def read_table(path: PathLike, columns: Sequence[str], *, allow_blank: bool = False) -> Table:
    """The named numeric columns of any kind of file that logs come in, under the names given here.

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
