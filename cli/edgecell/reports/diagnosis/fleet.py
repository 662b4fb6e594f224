"""The report on a fleet."""

from collections import Counter
from collections.abc import Sequence

from edgecell.reports.diagnosis import words
from edgecell.reports.page import Card, Notes, Page, Section, Table
from edgecell_trainer.diagnosis.ranking import FleetPack

_STATUSES = {
    "fault": "with a fault",
    "imbalance": "out of balance",
    "cannot tell": "whose logs cannot tell everything",
    "nothing found": "with nothing found",
    "unreadable": "unreadable",
}


def fleet_summary(packs: Sequence[FleetPack]) -> str:
    counts = Counter(pack.status for pack in packs)
    parts = [f"{counts[status]:,} {text}" for status, text in _STATUSES.items() if counts[status]]
    return f"{len(packs):,} pack{'s' * (len(packs) > 1)}: {', '.join(parts)}."


def fleet_page(name: str, packs: Sequence[FleetPack]) -> Page:
    cards = [_card(rank, pack) for rank, pack in enumerate(packs, 1) if pack.findings]
    kinds = Counter(kind for pack in packs for kind in {each.kind for each in pack.findings})
    counts = [(title, f"{kinds[kind]:,}") for kind, title in words.TITLES.items() if kinds[kind]]
    unread = [f"{pack.name}: {pack.error}" for pack in packs if pack.error]
    doubts = [f"{pack.name}: {note}" for pack in packs for note in pack.warnings]
    rest = [_in_brief(pack) for pack in packs if not (pack.findings or pack.error)]
    more = f"For one pack's cells and the evidence, run edgecell diagnose. {words.ADVICE_ONLY}"
    sections = [
        Section("Overview", [*[Table(counts, ["Finding", "Packs"])] * bool(counts), more]),
        Section("The most urgent first", cards),
        Section("Unreadable", [Notes(unread)] if unread else []),
        Section("Nothing found", [Notes(rest)] * bool(rest)),
        Section("Doubts about the logs", [Notes(doubts)] if doubts else []),
    ]
    return Page(f"Fleet {name}", fleet_summary(packs), sections)


def _card(rank: int, pack: FleetPack) -> Card:
    first, *rest = pack.findings
    also = f" Also: {'; '.join(words.title_of(each).lower() for each in rest)}." * bool(rest)
    doubt = " Its logs raised a doubt, which is given below." * bool(pack.warnings)
    title = f"{rank}. {pack.name}: {words.title_of(first).lower()}"
    return Card(title, first.advice + also + doubt, "fault" if pack.status == "fault" else "care")


def _in_brief(pack: FleetPack) -> str:
    usable = "" if pack.usable_ah is None else f", {words.in_ah(pack.usable_ah)} usable"
    unknown = ", ".join(words.TITLES[kind].lower() for kind in pack.cannot_tell)
    return f"{pack.name}: {words.in_days(pack.days or 0)}{usable}." + f" Cannot tell: {unknown}." * bool(unknown)
