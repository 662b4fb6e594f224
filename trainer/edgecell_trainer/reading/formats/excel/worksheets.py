"""The cells of an Excel workbook, whether `.xlsx` or `.xls`, as Python values."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.containers.archives import ZIP_MAGIC, archive_members

_COMPOUND_MAGIC = b"\xd0\xcf\x11\xe0"  # an .xls file, or an .xlsx file with a password
# Excel 2 to 97 with no container, which loggers still write.
_BARE_MAGIC = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08\x08\x00", b"\x09\x08\x10\x00")
_MOST_ROWS = 1 << 20  # Excel's own limit
_LONGEST_DURATION = datetime.timedelta(days=3650)  # a date this near the calendar's start is an elapsed time
_PERCENT = re.compile(r"[0#.] ?%")  # in a number format; a quoted or escaped sign scales nothing
_ADVICE = "save it as .xlsx or CSV"

Row = Sequence[object]


@dataclass(frozen=True)
class Worksheet:
    title: str
    rows: Callable[[], Iterator[Row]]  # from the first, so that rows keep their numbers


def is_workbook(head: bytes) -> bool:
    """Whether this is a workbook, or a container that `open_worksheets` can name."""
    return head.startswith((*ZIP_MAGIC, _COMPOUND_MAGIC, *_BARE_MAGIC))


@contextmanager
def open_worksheets(path: Path, head: bytes) -> Iterator[list[Worksheet]]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
        with _xlsx(path) if head.startswith(ZIP_MAGIC) else _xls(path) as worksheets:
            yield worksheets


@contextmanager
def _damage(name: str) -> Iterator[None]:
    """Both libraries meet damage with whatever error comes first."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name}: the workbook is cut short or damaged; copy it again, or {_ADVICE}") from error


@contextmanager
def _xlsx(path: Path) -> Iterator[list[Worksheet]]:
    members = archive_members(path)
    if "xl/workbook.bin" in members or "content.xml" in members:
        kind = "an OpenDocument file" if "content.xml" in members else "a binary workbook (.xlsb)"
        raise InputError(f"{path.name}: this is {kind}; {_ADVICE}")
    import openpyxl

    with path.open("rb") as file:  # given a path, openpyxl would judge it by its suffix
        with _damage(path.name):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield [Worksheet(each.title, partial(_xlsx_rows, path.name, each, book.epoch)) for each in book.worksheets]


def _xlsx_rows(name: str, sheet: Any, epoch: datetime.datetime) -> Iterator[Row]:
    from openpyxl.utils.datetime import to_excel

    latest = epoch + _LONGEST_DURATION
    in_percent = set()  # columns whose heading says so: there, a cell that shows 50% and holds 0.5 is 50

    def value(cell: Any) -> object:
        held = cell.value
        if isinstance(held, str) and "%" in held:
            in_percent.add(cell.column)
        elif isinstance(held, datetime.datetime) and held < latest:
            return datetime.timedelta(to_excel(held, epoch))
        elif in_percent and isinstance(held, int | float) and cell.column in in_percent:
            return round(100 * held, 12) if _PERCENT.search(cell.number_format) else held
        return held

    with _damage(name):
        sheet.reset_dimensions()  # some writers state too few rows, and the rest would be lost
        rows = sheet.iter_rows()
        for row in islice(rows, _MOST_ROWS):
            yield list(map(value, row))
        if next(rows, None) is not None:
            raise InputError(f"{name}: sheet {sheet.title!r} has more rows than Excel allows; export it as CSV")


@contextmanager
def _xls(path: Path) -> Iterator[list[Worksheet]]:
    import xlrd

    content = path.read_bytes()
    encrypted = InputError(f"{path.name}: the workbook is encrypted; save it without a password")
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise encrypted
    with _damage(path.name):
        try:
            book = xlrd.open_workbook(
                file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
            )
        except xlrd.XLRDError as error:
            if "encrypted" in str(error):
                raise encrypted from error
            if "find workbook" in str(error):
                raise InputError(f"{path.name}: this is an Office file, but no workbook; export it as CSV") from error
            raise
    yield [Worksheet(each.name, partial(_xls_rows, path.name, each, book.datemode)) for each in book.sheets()]


def _xls_rows(name: str, sheet: Any, datemode: int) -> Iterator[Row]:
    import xlrd

    book = sheet.book
    formats = {key for key, each in book.format_map.items() if _PERCENT.search(each.format_str or "")}
    shown_in_percent = {at for at, style in enumerate(book.xf_list) if style.format_key in formats}
    in_percent = set()  # as in `_xlsx_rows`

    def value(column: int, cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_TEXT and "%" in cell.value:
            in_percent.add(column)
        if cell.ctype == xlrd.XL_CELL_NUMBER and column in in_percent and cell.xf_index in shown_in_percent:
            return round(100 * cell.value, 12)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        if cell.value < _LONGEST_DURATION.days:
            return datetime.timedelta(cell.value)
        return xlrd.xldate_as_datetime(cell.value, datemode)

    with _damage(name):
        for row in sheet.get_rows():
            yield [value(column, cell) for column, cell in enumerate(row)]
