"""Models on disk: one readable JSON file each. docs/files.md describes the format."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike, atomic_text
from edgecell_runtime.formats.schema import build
from edgecell_runtime.formats.text import read_text
from edgecell_runtime.model import Model, Provenance, family

FORMAT_VERSION = 3
_PROVENANCE = tuple(field.name for field in dataclasses.fields(Provenance))


def save_model(model: Model, path: PathLike) -> None:
    """Write a model atomically."""
    text = model_text(model)
    with atomic_text(path) as file:
        file.write(text)


def load_model(path: PathLike) -> Model:
    """Read a model of any kind, or an export's `NAME.fixed.json`."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; give a model file that `edgecell fit` wrote")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a model file (bad JSON: {error})") from error
    version = document.pop("format_version", None) if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is not an edgecell model: it has no valid format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this edgecell reads ({FORMAT_VERSION}); upgrade"
        )
    try:
        return _from_document(document, "")
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from error


def model_text(model: Model) -> str:
    """In the oldest version that holds the model, so that an older model keeps its text, and with that its id."""
    return _dump({"format_version": model.format_version, **_plain(model)}, "") + "\n"


def model_sha256(model: Model) -> str:
    """The hash of the model's file as `save_model` writes it."""
    return hashlib.sha256(model_text(model).encode()).hexdigest()


def _from_document(document: Any, key: str) -> Model:
    if not isinstance(document, dict) or not isinstance(document.get("parameters"), dict):
        raise InputError(f"{key or 'the model'} has no table of parameters")
    rest = dict(document)
    cls = family(rest.pop("kind", None)).MODEL
    parameters = rest.pop("parameters")
    provenance = {name: rest.pop(name) for name in _PROVENANCE if name in rest}
    return build(cls, {**parameters, **rest, "provenance": provenance}, key, {Model: _from_document})


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value) if _is_written(f, value)}
        if not isinstance(value, Model):
            return fields
        head = {"kind": value.kind, "inputs": fields.pop("inputs"), "outputs": fields.pop("outputs")}
        return {**head, **fields.pop("provenance"), "parameters": fields}
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _is_written(field: dataclasses.Field[Any], record: Any) -> bool:
    """A field of a later version is left out while it has its default."""
    return field.init and not ("since" in field.metadata and getattr(record, field.name) == field.default)


def _dump(value: Any, indent: str) -> str:
    """JSON with a table's row, or a short record, on one line."""
    items = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
    if not any(isinstance(item, dict | list) for item in items):
        line = json.dumps(value, allow_nan=False)
        if len(line) <= 110 or not items or (items is value and not isinstance(items[0], str)):
            return line
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(name)}: {_dump(item, inner)}" for name, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return "[\n" + ",\n".join(inner + _dump(item, inner) for item in value) + f"\n{indent}]"
