"""Load the integer core, and hand it a model's tables."""

import ctypes
import functools
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Extension, Function, Layout, Nested, Scalar, Table, Tables, layout_of
from edgecell_runtime.errors import InputError

CORE_SOURCES = Path(__file__).parents[1] / "core"
_FAILURE = Path(__file__).parents[1] / "_core.failure.txt"  # why the installation could not build it
_REMEDY = "reinstall edgecell from a wheel or with a working C compiler, or use the float backend"


@functools.cache
def core_paths() -> dict[str, Path]:
    """The core's files by their names, which differ across its folders. They include each other by those names."""
    return {path.name: path for path in sorted(CORE_SOURCES.rglob("*.[ch]"), key=lambda path: path.name)}


def is_built() -> bool:
    try:
        return bool(library())
    except InputError:
        return False


@functools.cache
def library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("edgecell_runtime._core")
    if spec is None or spec.origin is None:
        cause = _FAILURE.read_text(encoding="utf-8") if _FAILURE.exists() else "this Python has no build of the core"
        raise InputError(f"the fixed backend was not built, as {cause}; {_REMEDY}")
    try:
        return ctypes.CDLL(spec.origin)
    except OSError as error:
        raise InputError(f"the fixed backend does not load: {error}; {_REMEDY}") from error


def call(function: str, *arguments: Any) -> int:
    """Call a C function. Arrays and structs go by pointer, None as NULL, and ints as `int32_t`."""
    return getattr(library(), function)(*map(_argument, arguments))


def struct_of(kind: str, tables: Tables) -> ctypes.Structure:
    """The C struct of a model. It keeps alive everything that it points to."""
    return _struct(layout_of(kind), tables)


@functools.lru_cache(maxsize=8)
def kept_struct(model: FixedModel) -> ctypes.Structure:
    """The same for a model, which never changes. Building it takes as long as a thousand steps."""
    return struct_of(model.family, model.tables)


def _struct(layout: Layout, tables: Tables) -> ctypes.Structure:
    values: list[Any] = []
    targets: list[Any] = []
    for field in layout.fields_in(tables):
        match field:
            case Scalar():
                values.append(tables[field.name])
            case Table():
                targets.append(np.array(tables[field.name], dtype=field.ctype.removesuffix("_t")))
                values.append(targets[-1].ctypes.data)
            case Nested() if tables[field.name] is None:
                values.append(None)
            case Nested():
                targets.append(struct_of(tables[field.name]["kind"], tables[field.name]))
                values.append(ctypes.addressof(targets[-1]))
            case Extension():
                targets.append(_struct(field.layout, tables[field.name]))
                values.append(ctypes.addressof(targets[-1]))
            case Function():
                values.append(ctypes.cast(getattr(library(), field.symbol), ctypes.c_void_p))
    struct = _struct_type(layout)(*values)
    struct._targets = targets
    return struct


@functools.cache
def _struct_type(layout: Layout) -> type[ctypes.Structure]:
    fields = [
        (field.name, getattr(ctypes, f"c_{field.ctype[:-2]}" if isinstance(field, Scalar) else "c_void_p"))
        for field in layout.fields
    ]
    return type(layout.ctype, (ctypes.Structure,), {"_fields_": fields})


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("the core needs C-contiguous arrays")
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    return value if value is None else ctypes.c_int32(value)
