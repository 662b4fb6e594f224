"""Logs inside gzip, bzip2, xz and zip files. Each is unpacked to a temporary file, which goes when its sheets do."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from io import BufferedIOBase
from itertools import islice
from pathlib import Path
from typing import IO

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.containers.archives import ZIP_MAGIC, archive_members
from edgecell_trainer.reading.containers.scratch import Scratch
from edgecell_trainer.reading.limits import MAX_MEMBERS, MAX_UNPACKED_BYTES, check_unpacked
from edgecell_trainer.reading.table import HeaderTest, Sheet, Table, listing

_Opener = Callable[[], IO[bytes] | BufferedIOBase]

_GZIP = rb"\x1f\x8b"
_STREAMS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    _GZIP: gzip.GzipFile,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ\0": lzma.LZMAFile,
}
_CLUTTER = re.compile(r"(?:^|/)(?:__MACOSX/|\.(?![./])|~\$|(?:thumbs\.db|desktop\.ini)$)|/$", re.IGNORECASE)
_DOCUMENT = re.compile(r"xl/|content\.xml$|data\.ndc$")  # formats that are zip archives themselves
_MOST_LAYERS = 3
_START_PIECES = 5  # of 1 MiB, unpacked before the start is judged; they hold the longest line in any encoding
_MOST_DEFLATED = 1032  # bytes that one byte of a gzip file can stand for


class _Broken(InputError):
    """A fault of the archive, where another error may be that of a member which is no log."""


def is_packed(path: Path, head: bytes) -> bool:
    if head.startswith(ZIP_MAGIC):
        return not any(map(_DOCUMENT.match, archive_members(path)))
    return any(re.match(magic, head) for magic in _STREAMS)


class _Folder(Scratch):
    """Removed with the last sheet that reads from it. All that one file unpacks to shares the limit."""

    def __init__(self) -> None:
        super().__init__()
        self._files = self._size = 0

    def new_file(self) -> Path:
        self._files += 1
        return self.path / f"unpacked-{self._files}.part"

    def append(self, path: Path, pieces: Iterable[bytes], place: str) -> None:
        try:
            with path.open("ab") as file:
                for piece in pieces:
                    self._size += len(piece)
                    check_unpacked(self._size, place)
                    file.write(piece)
        except OSError as error:
            raise _Broken(f"{place}: cannot unpack it ({error.strerror}); make room, or set TMPDIR") from error
        except InputError as error:
            raise _Broken(str(error)) from error


@dataclass(frozen=True)
class _Job:
    folder: _Folder
    wanted: HeaderTest
    plain_sheets: Callable[[Path], list[Sheet]]
    check_start: Callable[[Path], None]


def unpacked_sheets(
    path: Path, wanted: HeaderTest, plain_sheets: Callable[[Path], list[Sheet]], check_start: Callable[[Path], None]
) -> list[Sheet]:
    """The sheets of what the file holds.

    `plain_sheets` opens a file that is not packed, and `check_start` refuses one by its first few megabytes.
    """
    folder = _Folder()
    try:
        return _sheets(_Job(folder, wanted, plain_sheets, check_start), path, 0)
    except BaseException:
        folder.remove()
        raise


def _pieces(opener: _Opener, place: str) -> Generator[bytes, None, None]:
    try:
        with opener() as stream:
            yield from iter(partial(stream.read, 1 << 20), b"")
    except NotImplementedError as error:
        raise InputError(f"{place}: it is packed by a method that cannot be read; unpack it yourself") from error
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{place}: the archive is cut short or damaged; copy it again") from error


def _sheets(job: _Job, path: Path, layer: int) -> list[Sheet]:
    with path.open("rb") as file:
        head = file.read(16)
    if not is_packed(path, head):
        return job.plain_sheets(path)
    if layer == _MOST_LAYERS:
        raise InputError(f"{path.name}: it is packed more than {_MOST_LAYERS} times over; unpack it yourself")
    if re.match(_GZIP, head):
        _check_stated_size(path)
    for magic, opener in _STREAMS.items():
        if re.match(magic, head):
            return _inside(job, partial(opener, path), path.name, layer)
    return _zipped(job, path, layer)


def _check_stated_size(path: Path) -> None:
    """A gzip file ends with what is left of its size after whole multiples of 4 GiB."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - 4, 0))
        stated = int.from_bytes(file.read(), "little")
    if MAX_UNPACKED_BYTES < stated <= _MOST_DEFLATED * size:
        raise _Broken(
            f"{path.name}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB, "
            "or is cut short; unpack it yourself"
        )


def _zipped(job: _Job, path: Path, layer: int) -> list[Sheet]:
    """The members that have the most of the wanted columns, each as a run under its name."""
    found: dict[str, list[Sheet]] = {}
    errors: dict[str, str] = {}
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if not _CLUTTER.search(name)]
        if not members:
            raise InputError(f"{path.name}: the zip archive holds no file; copy or pack it again")
        if len(members) > MAX_MEMBERS or len(set(members)) < len(members):
            cause = f"over the limit of {MAX_MEMBERS:,} files" if len(members) > MAX_MEMBERS else "one name twice"
            raise InputError(f"{path.name}: the zip archive holds {cause}; unpack it and give the logs")
        for member in sorted(members, key=_in_counting_order):
            try:
                found[member] = _inside(job, partial(archive.open, member), f"{path.name}, file {member!r}", layer)
            except _Broken:
                raise
            except InputError as error:
                errors[member] = str(error)
    scores = {member: job.wanted(sheets[0].labels) for member, sheets in found.items()}
    best = max(scores.values(), default=0)
    if errors and not best:
        raise InputError(next(iter(errors.values())))
    logs = [member for member in found if scores[member] == best]
    unread = [member for member in found if member not in logs]
    notes: tuple[str, ...] = (
        (f"did not read the file(s) {listing(unread, 4)}, which lack the columns",) if unread else ()
    )
    if errors:
        notes += (f"could not read the file(s) {listing(list(errors), 4)}; the first: {next(iter(errors.values()))}",)
    sheets = [replace(sheet, member=member.replace("/", "_")) for member in logs for sheet in found[member]]
    if logs[1:]:
        runs = (f"{member}.{sheet.run}".rstrip(".") for member in logs for sheet in found[member])
        sheets = [replace(sheet, run=run) for sheet, run in zip(sheets, runs, strict=True)]
    return [_through(sheet, partial(_noted, notes)) for sheet in sheets]


def _in_counting_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name.lower())


def _inside(job: _Job, opener: _Opener, place: str, layer: int) -> list[Sheet]:
    path = job.folder.new_file()
    with _called(path, place), closing(_pieces(opener, place)) as pieces:
        job.folder.append(path, islice(pieces, _START_PIECES), place)
        if path.stat().st_size >= _START_PIECES << 20 and not _starts_packed(path):
            job.check_start(path)
        job.folder.append(path, pieces, place)
        sheets = _sheets(job, path, layer + 1)
    return [_through(sheet, partial(_renamed, job.folder, path, place)) for sheet in sheets]


def _starts_packed(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(16)
    return head.startswith(ZIP_MAGIC) or any(re.match(magic, head) for magic in _STREAMS)


@contextmanager
def _called(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (str(error).replace(str(path), place).replace(path.name, place),)
        raise


def _renamed(_kept: _Folder, path: Path, place: str, load: Callable[..., Table], *columns: Sequence[str]) -> Table:
    with _called(path, place):
        table = load(*columns)
    return replace(table, name=table.name.replace(path.name, place))


def _noted(notes: tuple[str, ...], load: Callable[..., Table], *columns: Sequence[str]) -> Table:
    table = load(*columns)
    return replace(table, notes=(*notes, *table.notes))


def _through(sheet: Sheet, wrapper: Callable[..., Table]) -> Sheet:
    return replace(
        sheet,
        load=partial(wrapper, sheet.load),
        load_with_texts=sheet.load_with_texts and partial(wrapper, sheet.load_with_texts),
        load_start=sheet.load_start and partial(wrapper, sheet.load_start),
    )
