"""Judge a candidate model while fitting, so that the one chosen exports and fits its flash budget."""

import math
import tempfile
from pathlib import Path

import numpy as np

from edgecell_export.family import check_deviations, family_of
from edgecell_export.verifying.footprint import footprint, prepare_target
from edgecell_export.writing.core_files import core_files
from edgecell_export.writing.folder import publish
from edgecell_export.writing.header import header_text, headers_of, structs
from edgecell_runtime.bridge import native
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Table
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model


class Budget:
    """Call it on a model. It raises `InputError` if `export` would refuse that, or report more flash."""

    def __init__(self, flash_bytes: int | None = None) -> None:
        if flash_bytes is not None and flash_bytes <= 0:
            raise InputError(f"the flash budget must be a positive number of bytes, not {flash_bytes}")
        self._flash_bytes = flash_bytes
        self._code_bytes: dict[tuple[str, ...], int] = {}  # by the headers that a model needs

    def __call__(self, model: Model) -> None:
        family = family_of(model.kind)
        fixed = family.quantise(model, None, None)
        if self._flash_bytes is not None and (needed := self._flash(fixed)) > self._flash_bytes:
            raise InputError(f"it takes {needed} bytes of flash, over the budget of {self._flash_bytes}")
        if native.is_built():
            check_deviations(family.deviations(model, fixed))

    def _flash(self, fixed: FixedModel) -> int:
        """One image of each family is linked and measured. Other sizes differ from it by their tables."""
        headers = tuple(headers_of(fixed))
        if headers not in self._code_bytes:
            self._code_bytes[headers] = _linked_bytes(fixed, list(headers)) - _table_bytes(fixed)
        return self._code_bytes[headers] + _table_bytes(fixed)


def _table_bytes(fixed: FixedModel) -> int:
    return sum(
        4 * math.ceil(len(tables[field.name]) * np.dtype(field.ctype.removesuffix("_t")).itemsize / 4)
        for _, layout, tables in structs("", fixed.family, fixed.tables, compact=False)
        for field in layout.fields_in(tables)
        if isinstance(field, Table)
    )


def _linked_bytes(fixed: FixedModel, headers: list[str]) -> int:
    files = core_files(headers)
    sources = [name for name in files if name.endswith(".c")]
    files["model.h"] = header_text("model", fixed, headers, selftest=False).encode()
    with tempfile.TemporaryDirectory(prefix="edgecell-") as scratch:
        publish(files, Path(scratch))
        target = prepare_target(Path(scratch), sources)
        routines = family_of(fixed.family).routines(fixed)
        alone = (routine for routine in routines if routine.measured and routine.main)
        return max(footprint(target, "model", fixed, routine).flash_bytes for routine in alone)
