"""The filter's tuned constants. core/cell/filter/ec_tuned.h is their one table, and says what each is."""

import re
from collections.abc import Mapping

from edgecell_runtime.bridge.native import CORE_SOURCES

TABLE = CORE_SOURCES / "cell" / "filter" / "ec_tuned.h"
SHARED_ROW = re.compile(r"(#define EC_(\w+)\(q\) EC_Q\()(\d+), (\d+)")
TRUST_ROW = re.compile(r"(X\(EC_(\w+), )(\d+), (\d+)(?=, (\d+))")
_TEXT = TABLE.read_text(encoding="utf-8")


def _values(row: re.Pattern[str]) -> dict[str, float]:
    return {each[2].lower(): int(each[3]) / int(each[4]) for each in row.finditer(_TEXT)}


TUNED: Mapping[str, float] = _values(SHARED_ROW)  # of every model
USUAL_TRUST: Mapping[str, float] = _values(TRUST_ROW)  # of a model that has none of its own
MOST_TRUST: Mapping[str, int] = {each[2].lower(): int(each[5]) for each in TRUST_ROW.finditer(_TEXT)}
