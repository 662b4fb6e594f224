"""Build typed, frozen dataclasses from JSON or TOML values, naming the key of anything wrong."""

import dataclasses
import difflib
import math
import types
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, TypeVar

import numpy as np

from edgecell_runtime.errors import InputError

T = TypeVar("T")
# Builds the values of a class and its subclasses from (value, key), in place of the default.
Builders = Mapping[type, Callable[[Any, str], Any]]

_WORDS = {str: "text", int: "a whole number", float: "a finite number", bool: "true or false"}


def build(cls: type[T], value: Any, key: str = "", builders: Builders | None = None) -> T:
    """An instance of the dataclass `cls` from a table. Unknown and missing keys are refused.

    Keys and choices match in any letter case.
    """
    if not isinstance(value, dict):
        raise _wrong(key or "the file", "a table of keys", value)
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}  # type: ignore[arg-type]
    prefix = f"{key}." if key else ""
    spelt = {name: _respelt(name, fields) for name in value}
    for name, known in spelt.items():
        if name != known and [*spelt.values()].count(known) > 1:
            raise InputError(f"key {prefix + known!r} is given twice, once as {name!r}; keep one")
    value = {spelt[name]: item for name, item in value.items()}
    for name in sorted(value.keys() - fields.keys()):
        close = difflib.get_close_matches(name.lower(), fields, 1)
        remedy = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(fields)}"
        raise InputError(f"unknown key {prefix + name!r}; {remedy}")
    for name, field in fields.items():
        if name not in value and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"key {prefix + name!r} is missing")
    hints = typing.get_type_hints(cls)
    return cls(**{name: _convert(hints[name], item, prefix + name, builders or {}) for name, item in value.items()})


def _respelt(word: Any, known: Collection[Any]) -> Any:
    """The known word that differs from this one only in letter case or in spaces around it, if there is one."""
    if not isinstance(word, str) or word in known:
        return word
    return next((each for each in known if isinstance(each, str) and each.lower() == word.strip().lower()), word)


def _convert(hint: Any, value: Any, key: str, builders: Builders) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return value
    if origin in (types.UnionType, typing.Union):
        return _first_fit(arguments, value, key, builders)
    if origin is Literal:
        value = _respelt(value, arguments)
        if value not in arguments:
            raise _wrong(key, "one of " + ", ".join(map(repr, arguments)), value)
        return value
    if origin is tuple:
        if not isinstance(value, list):
            raise _wrong(key, "a list", value)
        return tuple(_convert(arguments[0], item, f"{key}[{i}]", builders) for i, item in enumerate(value))
    if origin in (dict, Mapping):
        if not isinstance(value, dict):
            raise _wrong(key, "a table of keys", value)
        return {name: _convert(arguments[1], item, f"{key}.{name}", builders) for name, item in value.items()}
    if hint in _WORDS:
        return _scalar(hint, value, key)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        for base, builder in builders.items():
            if issubclass(hint, base):
                built = builder(value, key)
                if not isinstance(built, hint):
                    raise _wrong(key, f"a {hint.__name__}", type(built).__name__)
                return built
        return build(hint, value, key, builders)
    return _array(value, key)


def _first_fit(hints: tuple[Any, ...], value: Any, key: str, builders: Builders) -> Any:
    if value is None and type(None) in hints:
        return None
    errors = []
    for hint in hints:
        if hint is not type(None):
            try:
                return _convert(hint, value, key, builders)
            except InputError as error:
                errors.append(error)
    raise errors[0]


def _scalar(hint: type, value: Any, key: str) -> Any:
    if hint is float and type(value) is int and abs(value) < 2**63:
        value = float(value)
    if hint is int and type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not hint or (type(value) is float and not math.isfinite(value)):
        raise _wrong(key, _WORDS[hint], value)
    return value


def _array(value: Any, key: str) -> Any:
    try:
        array = np.array(value)
    except ValueError:
        raise _wrong(key, "a list of numbers with rows of one length", value) from None
    if array.ndim == 0 or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise _wrong(key, "a list of finite numbers", value)
    return array.astype(np.float64)


def _wrong(key: str, wanted: str, value: Any) -> InputError:
    shown = repr(value)
    return InputError(f"{key} must be {wanted}, not {shown if len(shown) <= 40 else shown[:37] + '...'}")
