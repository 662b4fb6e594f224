"""Give each model a name that is safe as a C identifier and as a file name."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from edgecell_export.writing.header import constant_names
from edgecell_runtime.bridge.fixed import FixedModel

_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await co_return
co_yield compl concept const const_cast consteval constexpr constinit continue decltype default delete do
double dynamic_cast else enum explicit export extern false float for friend goto if inline int long mutable
namespace new noexcept not not_eq nullptr operator or or_eq private protected public register
reinterpret_cast requires restrict return short signed sizeof static static_assert static_cast struct switch
template this thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
virtual void volatile while xor xor_eq
"""
# NAME.h would hide these from any program that has the export on its include path.
_SYSTEM_HEADERS = """
alloca arduino assert complex ctype endian errno fcntl features fenv inttypes iso646 limits locale malloc math
memory poll sched setjmp signal stdalign stdarg stdatomic stdbool stddef stdint stdio stdlib string strings
termios tgmath threads time uchar unistd wchar wctype
"""
# What firmware commonly has in scope, and the devices of Windows.
_IN_USE = """
abs avr clock cos div eof exit exp floor free gamma index linux log loop main max min null open close pow
printf progmem puts rand random read remove rename round setup sin sqrt std stderr stdin stdout system tan
tanh unix write y0 y1 aux con nul prn
"""
_RESERVED = frozenset((_KEYWORDS + _SYSTEM_HEADERS + _IN_USE).split())
_RESERVED_FORMS = re.compile(r"\d.*|ec(_.*)?|.*_t|(u?int|size|ptrdiff|wchar).*_(min|max|c)|(com|lpt)\d")
_LONGEST = 48


def unique_names(wanted: Sequence[tuple[str, FixedModel]], reserved: Sequence[str] = ()) -> list[str]:
    """Names whose files and symbols all differ, even where letter case is ignored."""
    names: list[str] = []
    taken: set[str] = set()
    for words, model in wanted:
        for name in _numbered(_identifier(words, model.family, reserved)):
            symbols = _symbols(name, constant_names(name, model))
            if not symbols & taken:
                break
        names.append(name)
        taken |= symbols
    return names


def _identifier(words: str, fallback: str, reserved: Sequence[str]) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", words) if not unicodedata.combining(c))
    name = "_".join(re.findall(r"[A-Za-z0-9]+", letters))[:_LONGEST].rstrip("_") or fallback
    if name.lower() in _RESERVED.union(reserved) or _RESERVED_FORMS.fullmatch(name.lower()):
        return f"model_{name}"
    return name


def _numbered(name: str) -> Iterator[str]:
    yield name
    number = 1
    while True:
        number += 1
        yield f"{name}_{number}"


def _symbols(name: str, constants: Iterable[str]) -> set[str]:
    return {symbol.lower() for symbol in (*constants, f"{name}_selftest", f"{name}_model_id")}
