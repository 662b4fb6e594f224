"""Versioned TOML files of settings, such as scenarios and the service's configuration."""

from typing import Any, TypeVar

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.schema import build
from edgecell_runtime.formats.text import read_toml

T = TypeVar("T")


def load_toml(cls: type[T], path: PathLike, format_version: int, **defaults: Any) -> T:
    document = read_toml(path)
    key = next((each for each in document if each.lower() == "format_version"), "")
    if (version := document.pop(key, format_version)) != format_version:
        raise InputError(f"{path} has format_version {version!r}; this edgecell reads {format_version}")
    given = {each.lower() for each in document}
    try:
        return build(cls, {name: value for name, value in defaults.items() if name not in given} | document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def check_ranges(table: str, section: object, **ranges: tuple[float, float]) -> None:
    for key, (low, high) in ranges.items():
        value = getattr(section, key)
        if value is not None and not low <= value <= high:
            raise InputError(f"{table}{key} must be from {low:g} to {high:g}, not {value:g}")
