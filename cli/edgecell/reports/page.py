"""A report is sections of text, lists, tables and plots, written as one HTML file that opens offline."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import jinja2

import edgecell
from edgecell.reports.plot import Plot, printable, svg
from edgecell_runtime.formats.files import PathLike, atomic_text


@dataclass(frozen=True)
class Badge:
    """A coloured word, in a table or beside the title."""

    outcome: Literal["passed", "failed", "skipped"]


@dataclass(frozen=True)
class Marked:
    """Text that stands out in a table."""

    text: str


@dataclass(frozen=True)
class Card:
    """What the reader must not miss."""

    title: str
    text: str
    tone: Literal["fault", "care", "sound", "open"]


@dataclass(frozen=True)
class Table:
    """With no header, each row's first cell is its heading."""

    rows: Sequence[Sequence[str | float | Badge | Marked]]
    header: Sequence[str] = ()
    dense: bool = False  # so that it fits a phone


@dataclass(frozen=True)
class Notes:
    items: Sequence[str]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Card | Notes | Table | Plot]


@dataclass(frozen=True)
class Page:
    title: str
    summary: str
    sections: Sequence[Section]
    badge: Badge | None = None


def write_page(page: Page, path: PathLike) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(text=_text, image=_image, kind=lambda block: type(block).__name__)
    html = environment.get_template("page.html.j2").render(page=page, version=edgecell.__version__)
    with atomic_text(path) as file:
        file.write(html)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def _image(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg(plot)).decode()
