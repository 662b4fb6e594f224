"""Refuse an output path before the work starts, rather than after it."""

import os
from collections.abc import Iterable
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Each output must be a file that can be written, and none of the inputs by any name."""
    sources = [Path(path) for path in inputs if Path(path).exists()]
    for output in outputs:
        path = Path(os.path.realpath(output))
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {output}: it is a folder or a device; give a file name")
        if path.exists() and any(path.samefile(source) for source in sources):
            raise InputError(f"{output} is also an input and would be lost; choose another output")
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {output}: {folder} is not a writable folder; choose another place")
