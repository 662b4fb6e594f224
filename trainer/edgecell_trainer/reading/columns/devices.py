"""Labels that start with a device's name, as `sensor.shunt_voltage` does: find the battery's, and drop that name."""

import re
from collections.abc import Sequence

from edgecell_runtime.formats.labels import meaning, one_way_current
from edgecell_trainer.reading.table import HeaderTest

# What measures a battery, best first. A charger or an inverter sees only its own share of the current.
_BATTERY = ("monitor|shunt|bmv", "bms", "batt|pack|akku")
_NOT_BATTERY = re.compile(r"(?i)solar|(?<![a-z])(?:pv|ac)(?![a-z])|grid|mains|panel|charger|inverter")
_BREAK = re.compile(r"[\s_./:-]+")
_MOST_WORDS = 12  # in a device's name


def asks_for(wanted: HeaderTest, label: str) -> bool:
    """Whether this label is wanted as it stands. A column that is wanted by its number counts under any."""
    return wanted(["", label]) > wanted(["", ""])


def battery_among(devices: Sequence[str]) -> str | None:
    """The one device that measures the battery, if the names tell."""
    devices = [device for device in dict.fromkeys(devices) if not _NOT_BATTERY.search(device)]
    for pattern in _BATTERY:
        if found := [device for device in devices if re.search(pattern, device, re.IGNORECASE)]:
            return found[0] if len(found) == 1 else None
    return None


def without_device(labels: Sequence[str], wanted: HeaderTest) -> tuple[list[str], tuple[str, ...]]:
    """The labels, less the start that the battery's share; and a note of it. One that is asked for stays whole."""
    rests: dict[str, list[str]] = {}
    for label in labels:
        for end in [0, *(found.end() for found in _BREAK.finditer(label))][:_MOST_WORDS]:
            rests.setdefault(label[:end], []).append(label[end:])
    starts: dict[str, str] = {}  # by a current's label, the shortest start that leaves it beside a voltage
    for start in sorted(rests, key=len):
        currents = [rest for rest in rests[start] if meaning(rest, "current")]
        currents = currents or [rest for rest in rests[start] if one_way_current(rest) < 0]
        if currents and any(meaning(rest, "voltage") for rest in rests[start]):
            starts.setdefault(start + currents[0], start)
    alone = len(starts) == 1 and not _NOT_BATTERY.search(next(iter(starts)))
    start = starts.get((next(iter(starts)) if alone else battery_among(list(starts))) or "", "")
    whole = set(labels)
    short = [label.removeprefix(start) for label in labels]
    short = [a if b in whole or asks_for(wanted, a) else b for a, b in zip(labels, short, strict=True)]
    if short == list(labels):
        return short, ()
    return short, (f"the names that start with {start!r} are taken as the battery's, and go without it (see --column)",)
