from dataclasses import dataclass
from typing import Literal

import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.schema import build


@dataclass(frozen=True)
class Settings:
    method: Literal["kalman", "counting"]
    name: str = ""


def test_keys_and_choices_match_in_any_case_but_text_keeps_its_own():
    assert build(Settings, {"METHOD": "Kalman ", "Name": "Cell A"}) == Settings("kalman", "Cell A")


def test_a_key_given_in_two_cases_is_refused():
    with pytest.raises(InputError, match="'method' is given twice"):
        build(Settings, {"method": "kalman", "Method": "counting"})
