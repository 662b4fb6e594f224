"""Zip archives, which is what `.xlsx` and `.ndax` files are."""

import zipfile
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.limits import MAX_UNPACKED_BYTES

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")  # the second starts an empty archive
_ENCRYPTED = 0x1  # of a member's flags


def archive_members(path: Path) -> list[str]:
    """The names in an archive that is fit to unpack. `zipfile` never unpacks a member past its stated size."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError) as error:
        raise InputError(
            f"{path.name}: the workbook or zip archive is cut short or damaged; copy or export it again"
        ) from error
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path.name}: it unpacks to {size / 2**30:.1f} GiB, over the limit of "
            f"{MAX_UNPACKED_BYTES / 2**30:g} GiB; export it as CSV"
        )
    if any(member.flag_bits & _ENCRYPTED for member in members):
        raise InputError(f"{path.name}: the archive is encrypted; unpack it with its password")
    return [member.filename for member in members]
