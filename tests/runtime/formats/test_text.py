import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.text import read_text, read_toml, text_blocks

WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
SAVED = [("", "cp1252")] + [(mark, encoding) for mark in ("", "\ufeff") for encoding in ["utf-8", *WIDE]]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("mark", "encoding"), SAVED)
def test_any_encoding_and_line_end_gives_the_same_text(tmp_path, mark, encoding, line_end):
    text = 'name = "25 °C, 5 µA"\ncells = 4\n'
    path = tmp_path / "a.toml"
    path.write_bytes((mark + text.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == text
    assert "".join(text_blocks(path, 3)) == text
    assert read_toml(path) == {"name": "25 °C, 5 µA", "cells": 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\r\nb = \r\nc = 2\r\n", "line 2: not valid TOML"),
        ("a = 1\nb = [1,\n", "line 2: not valid TOML"),
        ('log = "C:\\logs"\n', "line 1.*single quotes"),
        ("a = \u201cb\u201d\n", "line 1.*curly quotes"),
        ("a = 1\nb = 2,5\n", "line 2.*decimal point"),
        ("a = True\n", "line 1.*lower case"),
        ("a = 5 V\n", "line 1.*number alone"),
        ("a = kalman\n", "line 1.*in quotes"),
        ("a = 1\nA = 2\n", "'a' is given twice"),
    ],
)
def test_a_toml_error_names_its_line(tmp_path, text, message):
    (tmp_path / "a.toml").write_bytes(text.encode())
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "a.toml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        read_text(tmp_path / "absent")
