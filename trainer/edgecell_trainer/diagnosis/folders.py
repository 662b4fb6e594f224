"""Find a fleet's packs and their logs."""

import re
from contextlib import suppress
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_trainer.diagnosis.ranking import HEADER

_START_BYTES = 512
_NO_LOGS = {".html", ".toml", ".md", ".pdf", ".png", ".jpg", ".ini", ".lock"}


def packs_in(folder: Path) -> list[Path]:
    """Each is a log, or a folder of logs."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give one with a log, or a folder of logs, for each pack")
    if not (packs := _entries(folder)):
        raise InputError(f"{folder} holds no logs; give a folder with a log, or a folder of logs, for each pack")
    return packs


def logs_of(pack: Path) -> list[Path]:
    if not pack.is_dir():
        return [pack]
    if not (logs := [path for path in _entries(pack) if not path.is_dir()]):
        raise InputError(f"{pack.name} holds no logs")
    return logs


def _entries(folder: Path) -> list[Path]:
    """By name, with 2 before 10."""

    def order(path: Path) -> list[str | int]:
        return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", path.name))]

    shown = (path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    return sorted((path for path in shown if path.is_dir() or _may_be_log(path)), key=order)


def is_log_in(folder: Path, path: Path) -> bool:
    """Whether a run on `folder` reads this file."""
    return path.is_file() and _may_be_log(path) and folder.resolve() in path.resolve().parents[:2]


def _may_be_log(path: Path) -> bool:
    """A model, a saved state and an earlier ranking are none."""
    start = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_START_BYTES)
    return not (path.suffix.lower() in _NO_LOGS or start.startswith(HEADER.encode()) or b'"format_version"' in start)
