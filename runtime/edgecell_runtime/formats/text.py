"""Decode users' text files, however they were saved."""

import codecs
import io
import re
import stat
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")  # as the surrogateescape handler leaves such bytes
MAX_TEXT_BYTES = 64 << 20  # a model file takes well under 1 MB
MAX_TOML_BYTES = 1 << 20
# What word processors, spreadsheets and habit put in a line of TOML, and the remedy.
_TOML_SLIPS = (
    ("[\u2018-\u201f\u00ab\u00bb]", "replace its curly quotes with straight ones"),
    ("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "replace its no-break or invisible space with a plain one"),
    ("[\u2010-\u2015\u2212]", "replace its dash with a plain minus sign"),
    (r"\\", "put a Windows path in single quotes"),
    (r"=\s*[-+]?[\d.]+,\d", "write the number with a decimal point, and no comma"),
    (r"=\s*[-+]?(?:\.\d|\d+\.(?!\d))", "put a digit on each side of the decimal point"),
    (r"=\s*(?!true|false)(?i:true|false|yes|no)\s*(?:#|$)", "write true or false, in lower case"),
    (r"=\s*[-+]?[\d.]+\s*[^\d\s#.eE_:,}-]", "write the number alone, since the key names its unit"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
)


def check_file(path: PathLike, most_bytes: int) -> None:
    """Refuse what is too large, and what is no plain file: reading a pipe or a device may never end."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"cannot read {path}: it is a folder, a pipe or a device; give a file")
    if status.st_size > most_bytes:
        limit = f"{most_bytes >> 30} GiB" if most_bytes >> 30 else f"{most_bytes >> 20} MiB"
        raise InputError(
            f"{path} is too large: {status.st_size:,} bytes, and the limit for its kind is {limit}; "
            "check that it is the right file, or split it"
        )


def text_blocks(path: PathLike, size: int = 1 << 20) -> Iterator[str]:
    """The file's text, `size` characters at a time, with every line end as a line feed.

    Bytes that are not UTF-8, UTF-16 or UTF-32 are read as Windows-1252, the commonest legacy code page.
    """
    try:
        with Path(path).open("rb") as file:
            encoding = _encoding(file.peek(4096)[:4096])
            errors = "surrogateescape" if encoding == "utf-8" else "replace"
            with io.TextIOWrapper(file, encoding, errors) as stream:
                block = stream.read(size).lstrip("\ufeff")
                while block:
                    yield block if block.isascii() else _NOT_UTF8.sub(_legacy, block)
                    block = stream.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def read_text(path: PathLike) -> str:
    """The text of a small file, such as a model or a scenario."""
    check_file(path, MAX_TEXT_BYTES)
    return "".join(text_blocks(path))


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file, in any encoding and with any line end. Its top-level keys come in lower case."""
    check_file(path, MAX_TOML_BYTES)
    text = read_text(path).rstrip("\x1a")  # DOS editors end a file with Ctrl-Z
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else text.rstrip("\n").count("\n") + 1
        where = f"{path}, line {line}" if place else path
        hint = "mend that line" if place else "mend the file"
        written = text.split("\n")[line - 1]
        hint = next((remedy for slip, remedy in _TOML_SLIPS if place and re.search(slip, written[:1000])), hint)
        raise InputError(f"{where}: not valid TOML ({cause}); {hint}") from error
    lowered = {key.lower(): value for key, value in document.items()}
    if len(lowered) < len(document):
        twice = next(key for key in document if [*map(str.lower, document)].count(key.lower()) > 1)
        raise InputError(f"{path}: key {twice!r} is given twice, in different letter case; keep one")
    return lowered


def _encoding(head: bytes) -> str:
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for encoding in _WIDE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" in head:  # no mark, but our files are mostly ASCII, which only the right encoding shows
        for encoding in _WIDE:
            text = head.decode(encoding, errors="replace")
            if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
                return encoding
    return "utf-8"


def _legacy(match: re.Match[str]) -> str:
    return match[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")
