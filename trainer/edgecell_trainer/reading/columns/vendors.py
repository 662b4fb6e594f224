"""Which cycler wrote a table, as its labels show. They survive being saved again, as a title may not."""

import re
from dataclasses import dataclass

from edgecell_runtime.formats.labels import squash
from edgecell_trainer.reading.table import Sheet


@dataclass(frozen=True)
class Vendor:
    """To every one of them, positive current charges."""

    name: str
    marks: tuple[str, ...]  # any one of these: patterns apart by spaces, each of which a squashed label must match
    time_unit: str | None = None  # of a time column that states none
    often_unsigned: bool = False  # so a current that is never negative proves nothing
    restarts_afresh: bool = False  # a second header means that the test above it was given up


MACCOR = Vendor("Maccor", ("rec cyc|cycle[cp]?|md|state", "dpttime"), often_unsigned=True)
_VENDORS = (
    MACCOR,
    Vendor("Novonix", ("runtimeh potentialv stepnumber|steptimeh",), restarts_afresh=True),
    Vendor("Digatron", ("prog(?:ram)?time.* step|status|steptime.*",)),
    Vendor("iCharger", ()),
    Vendor("Basytec", ("dataset line|command",)),
    Vendor("BioLogic", ("times e(?:we|cell)v ns|nschanges|oxred|mode|cyclenumber|qqo.*|controlv.*",)),
    Vendor("Landt", ("channelindex datetimeisostring", "record|index testtime.* systime")),
    Vendor("Arbin", ("datapoint testtime.*", "testtime.* steptime.* stepindex cycleindex"), time_unit="s"),
    Vendor(
        "Neware",
        ("datapoint steptype|(?:total|cumulative)time.*", "record(?:id|index|number) (?:real|absolute)time"),
    ),
)


def recognise_vendor(sheet: Sheet) -> Vendor | None:
    labels = [squash(label) for label in sheet.labels]

    def shown(mark: str) -> bool:
        return all(any(re.fullmatch(pattern, label) for label in labels) for pattern in mark.split())

    named = (vendor for vendor in _VENDORS if sheet.format.startswith(vendor.name))
    return next(named, None) or next((vendor for vendor in _VENDORS if any(map(shown, vendor.marks))), None)
