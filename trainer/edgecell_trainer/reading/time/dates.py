"""A column of dates as seconds."""

import re
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.timestamps import DAY_S, Texts, Where, parse_timestamps

CHUNK = 1 << 15  # rows of text parsed at once, which bounds the memory that it takes


@dataclass(frozen=True, eq=False)
class Wall:
    time_s: Floats  # since the first row
    local_s: float | None  # that row, since 1970 on the clock that it shows; None where each row has its zone
    texts: Texts | None = None  # as written, where they are at hand

    @property
    def has_clock(self) -> bool:
        """Whether the dates tell more than the day."""
        return bool((self.time_s % DAY_S).any())

    @property
    def longest_step_s(self) -> float:
        return float(np.abs(np.diff(self.time_s)).max(initial=0))


def chunks(texts: Texts, where: Where) -> list[tuple[Texts, Where]]:
    def shifted(start: int) -> Where:
        return lambda row: where(start + row)

    return [(texts[start : start + CHUNK], shifted(start)) for start in range(0, len(texts), CHUNK)]


def walls(texts: Texts, where: Where, order: str | None) -> list[Wall]:
    """One for each order of day and month that the dates allow, the smoothest first."""
    found, errors = [], []
    for each in [order] if order else ["dmy", "mdy"]:
        try:
            parts = [parse_timestamps(part, at, order=each) for part, at in chunks(texts, where)]
        except InputError as error:
            errors.append(error)
            continue
        time_s = np.concatenate([(part.time - parts[0].time[0]) / np.timedelta64(1, "s") for part in parts])
        offsets_s = [part.utc_offset_s for part in parts if part.utc_offset_s is not None]
        if len(offsets_s) == len(parts):
            found.append(Wall(time_s - (np.concatenate(offsets_s) - offsets_s[0][0]), None))
        else:
            found.append(Wall(time_s, int(parts[0].time[0].astype(np.int64)) / 1000, texts))
        if "order" not in parts[0].note:
            break
    if not found:  # the order that got furthest is the file's
        raise max(errors, key=lambda error: [int(n) for n in re.findall(r", (?:line|row) (\d+)", str(error))])
    return sorted(found, key=lambda each: each.longest_step_s)
