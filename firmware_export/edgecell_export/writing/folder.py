"""Put an export's files into a folder: all of them or none, and over nothing of the user's."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from edgecell_export.writing.source_text import BINARY_MARK, SIGNATURE
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import atomic_path


def publish(files: Mapping[str, bytes], directory: Path) -> None:
    try:
        if directory.exists() and not directory.is_dir():
            raise InputError(f"cannot export to {directory}: it is a file; give a folder")
        new_folders = {folder for name in files for folder in (directory / name).parents if not folder.exists()}
        before = {name: _replaceable(directory / name) for name in files}
    except OSError as error:
        raise InputError(f"cannot export to {directory}: {error.strerror}: {error.filename}") from error
    # Unchanged files keep their dates, so that a build system does not redo them.
    changed = [name for name in files if files[name] != before[name]]
    try:
        _write_all({directory / name: files[name] for name in changed})
    except BaseException:
        for name in changed:
            _restore(directory / name, before[name])
        for folder in sorted(new_folders, reverse=True):
            with suppress(OSError):
                folder.rmdir()
        raise


def _write_all(files: Mapping[Path, bytes]) -> None:
    """No file is replaced until all are written."""
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(atomic_path(path)).write_bytes(content)


def _replaceable(path: Path) -> bytes | None:
    """What an earlier export left at this path, if anything."""
    if not path.exists():
        return None
    if path.is_file():
        content = path.read_bytes()
        mark = {".json": b'"model_id"', ".bin": BINARY_MARK}.get(path.suffix, SIGNATURE.encode())
        if path.name.startswith("ec_") or mark in content.replace(b"\n * ", b" "):  # a comment may wrap within the mark
            return content
    raise InputError(f"{path} is in the way, and no export wrote it; move it, or export to another folder")


def _restore(path: Path, content: bytes | None) -> None:
    with suppress(OSError, InputError):
        if content is None:
            path.unlink()
        elif path.read_bytes() != content:
            _write_all({path: content})
