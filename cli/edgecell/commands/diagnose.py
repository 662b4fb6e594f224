import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import edgecell
from edgecell import terminal
from edgecell.commands.diagnosing import BALANCER_A, Balancer, Cell, takes_cell
from edgecell.commands.options import Json, reads_logs
from edgecell.outputs import check_outputs

if TYPE_CHECKING:
    from edgecell_runtime.cell.diagnosis.results import Diagnosis
    from edgecell_trainer.reading import ReadOptions

_WIDTH = 100


@reads_logs
@takes_cell
def command(
    logs: Annotated[list[Path], typer.Argument(help="One pack's logs, with the voltage of each cell.")],
    out: Annotated[Path | None, typer.Option("--out", "-o", help="The HTML report to write.")] = None,
    balancer_a: Balancer = BALANCER_A,
    as_json: Json = False,
    *,
    cell: Cell,
    reading: "ReadOptions",
) -> None:
    """Tell which cell of a pack is small, leaks, is out of balance or has a bad joint or wire, and what to do."""
    check_outputs([out] if out else [], [*logs, *cell.files])
    with terminal.progress("reading") as progress:
        read = []
        for path in logs:
            progress(f"reading {path.name}")
            read.append(edgecell.read_log(path, options=reading))
        progress(f"diagnosing {sum(map(len, read)):,} rows")
        found = edgecell.diagnose(cell.model, read, balancer_a=balancer_a)
        if out:
            progress("writing the report")
            from edgecell.reports.diagnosis.pack import diagnosis_page
            from edgecell.reports.page import write_page
            from edgecell_runtime.cell.resizing import capacity_of

            name = logs[0].name + f" and {len(logs) - 1} more" * (len(logs) > 1)
            write_page(diagnosis_page(name, found, capacity_of(cell.model)), out)
    terminal.finish(found.as_json(), [*_lines(found), *[f"Report: {out}"] * bool(out)], found.notes, as_json=as_json)


def _lines(found: "Diagnosis") -> Iterator[str]:
    from edgecell.reports.diagnosis import words

    yield from (found.summary, words.about_the_pack(found))
    for number, finding in enumerate(found.findings, 1):
        yield ""
        yield from textwrap.wrap(f"{number}. {finding.advice}", _WIDTH, subsequent_indent="   ")
    if columns := words.columns_of(found):
        rows = [["Cell", *(each.heading for each in columns), ""]]
        for at, cell in enumerate(found.cells):
            kinds = [words.TITLES[each.kind].lower() for each in found.findings if cell.cell in words.cells_of(each)]
            rows.append([str(cell.cell), *(each.texts[at] for each in columns), ", ".join(kinds)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
        yield ""
        yield from ("  ".join(map(str.rjust, row, [*widths, 0])).rstrip() for row in rows)
        yield words.key_to(found)
    for title, items in words.limits_of(found).items():
        yield from ("", f"{title}:", *(f"  {item}" for item in items))
    yield from ("", words.ADVICE_ONLY)
