"""Rows that are each one quoted cell, as a spreadsheet saves a file that it did not split into columns."""

import re
from collections.abc import Sequence

_QUOTED = re.compile(r'^"((?:[^"\n]|"")*+)"[,;\t ]*$', re.MULTILINE)
_SEPARATOR = re.compile("[,;\t|]")
_SAMPLE_LINES = 200


def are_quoted(lines: Sequence[str]) -> bool:
    """Whether most rows are, under a header of several labels. One column with decimal commas is quoted too."""
    rows = [line for line in lines[-_SAMPLE_LINES:] if _SEPARATOR.search(line.rstrip(",;\t "))]
    quoted = [line for line in rows if _QUOTED.fullmatch(line)]
    if 2 * len(quoted) <= len(rows):
        return False
    return any(re.search(r"[^\W\d_]", line) and _SEPARATOR.search(line.rstrip(",;\t ")) for line in lines)


def unquoted(text: str) -> str:
    return _QUOTED.sub(lambda row: row[1].replace('""', '"'), text)
