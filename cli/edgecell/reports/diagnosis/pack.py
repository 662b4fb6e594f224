"""The report on one pack."""

from collections.abc import Iterator

from edgecell.reports.diagnosis import plots, words
from edgecell.reports.page import Card, Marked, Notes, Page, Section, Table
from edgecell_runtime.cell.diagnosis.results import Diagnosis, Kind
from edgecell_runtime.formats.notes import merged

_MOST_SHOWN = 8  # findings with a plot of their own
_HOW_TO_READ: dict[Kind, str] = {
    "sense_wire": "Two cells share each sense wire. A loose one raises one reading by as much as it lowers the other.",
    "leak": "A leaking cell falls further behind the rest as the days pass. Sound cells stay level.",
    "high_resistance": "Each point is a step of the current. Extra resistance makes a cell's voltage step further than "
    "the others', so its points lie on a slope.",
    "low_capacity": "A small cell falls further behind the rest as the pack empties, so its line slopes. One that is "
    "only out of balance is as far behind at every state of charge.",
    "imbalance": "A cell that is out of balance is apart from the rest at full charge too, which balancing mends.",
}


def diagnosis_page(name: str, found: Diagnosis, model_ah: float) -> Page:
    columns, capacity_ah = words.columns_of(found), found.capacity_ah or model_ah
    side_by_side = [plots.side_by_side(each, found, capacity_ah) for each in columns if each.kind]
    key = "Each cell is set against the pack's middle cell, and its bar spans two sigmas either way."
    key += " Where there is no dot, the logs cannot tell." * any("?" in each.texts for each in columns if each.kind)
    sections = [
        Section("Findings", [*_cards(found), words.ADVICE_ONLY]),
        *(Section(title, [Notes(items)]) for title, items in words.limits_of(found).items()),
        Section("The cells side by side", [key, *side_by_side] if side_by_side else []),
        Section("Over time", plots.over_time(found, capacity_ah)),
        *(
            Section(f"Evidence: {words.title_of(finding).lower()}", [_HOW_TO_READ[finding.kind], plot])
            for finding in found.findings[:_MOST_SHOWN]
            if (plot := plots.evidence_for(finding, found))
        ),
        Section("The figures", [words.key_to(found), _table(found, columns)] if columns else []),
        Section("Notes", [Notes(merged(found.notes))] if found.notes else []),
    ]
    return Page(f"Diagnosis of {name}", words.about_the_pack(found), sections)


def _cards(found: Diagnosis) -> Iterator[Card]:
    for note in found.notes:
        if note.startswith("warning: "):
            yield Card("A doubt about these logs", note.removeprefix("warning: "), "open")
    for finding in found.findings:
        yield Card(words.title_of(finding), finding.advice, "fault" if finding.is_fault else "care")
    if found.cannot_tell:
        yield Card(found.summary, "What would tell is listed below.", "open")
    elif not found.findings:
        yield Card(found.summary, "No cell differs from the rest by enough to act on.", "sound")


def _table(found: Diagnosis, columns: list[words.Column]) -> Table:
    marked = {(cell, each.kind) for each in found.findings for cell in words.cells_of(each)}
    cells, rows = {cell for cell, _ in marked}, list[list[str | Marked]]()
    for cell in range(1, len(found.cells) + 1):
        texts = [(str(cell), cell in cells), *((each.texts[cell - 1], (cell, each.kind) in marked) for each in columns)]
        rows.append([Marked(text) if is_marked else text for text, is_marked in texts])
    return Table(rows, ["Cell", *(each.heading for each in columns)], dense=True)
