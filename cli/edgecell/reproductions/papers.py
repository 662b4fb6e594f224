"""Run the reproductions, and set them side by side in one report."""

import importlib
from collections.abc import Callable
from pathlib import Path

from edgecell.outputs import check_outputs
from edgecell.reports.page import Notes, Page, Section, Table, write_page
from edgecell.reproductions.findings import Reproduction
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike

PAPERS = {"zhang": ("zhang",), "shen": ("shen",), "jusoh": ("jusoh",), "jamlouie": ("jamlouie_soc", "jamlouie_load")}
REPORT = "report.html"


def reproduce(
    directory: PathLike,
    *,
    paper: str | None = None,
    data: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
) -> list[Reproduction]:
    """Repeat one paper's experiments or all, and write `report.html`. `data` is the folder of measured data."""
    if paper is not None and paper.lower() not in PAPERS:
        raise InputError(f"no paper named {paper!r}; choose {', '.join(PAPERS)}, or none for all")
    if data is not None and not Path(data).is_dir():
        raise InputError(f"the data folder {data} does not exist; mend or unset it")
    path = Path(directory, REPORT)
    check_outputs([path])
    names = PAPERS[paper.lower()] if paper else [name for some in PAPERS.values() for name in some]
    modules = (importlib.import_module(f"edgecell.reproductions.{name}") for name in names)
    results = [module.reproduce(Path(data) if data else None, progress or (lambda _: None)) for module in modules]
    summary = "Each paper's figure beside ours. No paper's data is public in full, so each part says what stood in."
    write_page(Page("The papers, reproduced", summary, [_section(result) for result in results]), path)
    return results


def _section(result: Reproduction) -> Section:
    rows = [(finding.quantity, finding.paper, finding.ours, finding.data) for finding in result.findings]
    table = Table(rows, header=("Quantity", "Paper", "Ours", "Measured on"))
    return Section(result.title, [table, Notes(result.notes), *result.blocks])
