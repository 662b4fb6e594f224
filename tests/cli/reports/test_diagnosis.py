import numpy as np
import pytest

from edgecell.reports.diagnosis.pack import diagnosis_page
from edgecell.reports.diagnosis.words import TITLES
from edgecell.reports.page import write_page
from edgecell_runtime.cell.diagnosis.results import CellFigures, Diagnosis, Evidence, Finding, Points


def with_findings(kinds, points=5):
    """The second of three cells has them all, and the last cell has no figures."""
    y = np.outer(np.arange(points), [0, 0.001, np.nan])
    evidence = Evidence(*[Points(np.linspace(0, 1, points), y, 0 * y + 0.01)] * 5)
    cells = (CellFigures(1, 100, 2, 1, 0.01, *[0, 1e-4] * 3), CellFigures(2, 90, 2, 0.9, 0.01, *[1e-3, 1e-4] * 3))
    findings = tuple(Finding(2, kind, "advice") for kind in kinds)
    return Diagnosis("", (*cells, CellFigures(3)), findings, {}, {}, 56, 100, 0.002, 90, evidence=evidence)


def test_each_finding_has_its_evidence_with_its_cell_marked():
    sections = diagnosis_page("pack", with_findings(TITLES), 100).sections
    plots = [section.blocks[-1] for section in sections if section.title.startswith("Evidence")]
    assert [next(each.label for each in plot.series if each.tone == "marked") for plot in plots] == ["cell 2"] * 5
    assert len({plot.title for plot in plots}) == 4  # a small cell and one out of balance share theirs


def test_evidence_without_points_has_no_plot():
    titles = [each.title for each in diagnosis_page("pack", with_findings(TITLES, 0), 100).sections if each.blocks]
    assert titles == ["Findings", "The cells side by side", "The figures"]


@pytest.mark.long
def test_every_kind_of_plot_shows_in_a_browser(browser, tmp_path):
    write_page(diagnosis_page("pack", with_findings(TITLES), 100), tmp_path / "pack.html")
    page = browser(tmp_path / "pack.html", 375)
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == 4 + 2 + 5
    assert page.evaluate("document.documentElement.scrollWidth") == 375
