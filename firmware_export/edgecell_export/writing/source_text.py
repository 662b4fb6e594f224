"""Spell values and users' words as C."""

import re
import textwrap
from collections.abc import Iterable

# Marks a file as ours, and so as one that a later export may replace.
SIGNATURE = "Written by edgecell export."
BINARY_MARK = b"ECM\x01"  # a model's bytes start with it; the last is their version
_WIDTH = 100


def comment_text(words: str) -> str:
    """Plain ASCII that cannot end a comment, open one, splice a line or form a trigraph."""
    plain = words.replace("°", "deg").replace("µ", "u").replace("Ω", "ohm")
    return re.sub(r"[^ -\[\]-~]|(?<=\*)/|(?<=/)\*|(?<=\?)\?", "_", plain)


def comment(*paragraphs: str) -> str:
    """A block comment, with each paragraph wrapped on its own."""
    lines = [
        line
        for paragraph in paragraphs
        for line in textwrap.wrap(comment_text(paragraph), _WIDTH - 6, break_on_hyphens=False) or [""]
    ]
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "\n".join([f"/* {lines[0]}", *(f" * {line}".rstrip() for line in lines[1:]), " */"])


def integer(value: int) -> str:
    # C reads -2147483648 as the negation of a number that may need a wider type.
    return "INT32_MIN" if value == -(2**31) else str(value)


def initialiser_rows(rows: Iterable[Iterable[int]]) -> str:
    """The inside of an array's braces. Each row starts a line."""
    texts = (" ".join(f"{integer(value)}," for value in row) for row in rows)
    return "\n".join(textwrap.fill(text, _WIDTH, initial_indent="    ", subsequent_indent="    ") for text in texts)
