"""Plots described as data, and drawn as SVG."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from edgecell_runtime.arrays import Floats

_BINS = 450  # about two pixels each
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c6d31")
_TIME_UNITS_S = {"days": 86400, "h": 3600, "min": 60}
_LEGEND_CHARACTERS = 125  # in a row above a wide plot
_GREY = "#444444"
_TONES = {"marked": "#cf222e", "muted": "#9aa4af"}
_MOST_TICKS = 17  # each of so many cells has its number
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "edgecell",  # the same plot gives the same bytes
    "font.size": 9,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.2,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
}


@dataclass(frozen=True, eq=False)
class Series:
    """`y` is a value for each `x`, or a column of them for each cell.

    A reference is dashed and grey. A band lies between two columns, in the colour of the line before it.
    Errors are two columns at whole `x`: a value, and how far its bar reaches either way.
    """

    label: str
    x: Floats
    y: Floats
    style: Literal["line", "reference", "points", "band", "errors"] = "line"
    tone: Literal["marked", "muted"] | None = None  # in place of the next colour


@dataclass(frozen=True, eq=False)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    y_range: tuple[float, float] | None = None
    wide: bool = True  # or two side by side
    large_type: bool = False  # of a narrow one, to be read on a phone


def time_axis(time_s: Floats) -> tuple[str, Floats]:
    unit = next((name for name, seconds in _TIME_UNITS_S.items() if time_s[-1] - time_s[0] > 4 * seconds), "min")
    return f"time, {unit}", (time_s - time_s[0]) / _TIME_UNITS_S[unit]


def printable(text: str) -> str:
    """Text without control characters or the undecodable bytes of a file name."""
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def svg(plot: Plot) -> bytes:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the fonts
        size = (10, 2.9) if plot.wide else (4.2, 2.6) if plot.large_type else (5, 2.9)
        figure = Figure(figsize=size, layout="constrained")
        axes = figure.add_subplot(xlabel=printable(plot.x_label), ylabel=printable(plot.y_label))
        _draw(axes, plot.series, _LEGEND_CHARACTERS // (1 if plot.wide else 2))
        if plot.y_range:
            axes.set_ylim(plot.y_range)
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def _draw(axes: Axes, series: Sequence[Series], room: int) -> None:
    labelled: dict[str, Artist] = {}
    coloured = 0
    for one in series:
        if one.style == "band":
            shade = _TONES[one.tone] if one.tone else _COLOURS[(coloured - 1) % len(_COLOURS)]
            labelled[printable(one.label)] = axes.fill_between(
                *_hull(one.x, one.y), color=shade, alpha=0.2, linewidth=0
            )
            continue
        colour = _GREY if one.style == "reference" else _COLOURS[coloured % len(_COLOURS)]
        colour = _TONES[one.tone] if one.tone else colour
        coloured += one.style != "reference" and not one.tone
        if one.style == "errors":
            dots = _draw_errors(axes, one, colour)
            labelled |= {printable(one.label): dots} if one.label else {}
            continue
        shape = {"line": "-", "reference": "--", "points": "."}[one.style]
        columns = one.y.T if one.y.ndim == 2 else [one.y]
        for y in columns:
            width = 1.8 if one.tone == "marked" else 1.1 if len(columns) == 1 else 0.6
            (line,) = axes.plot(*_thinned(one.x, y), shape, color=colour, linewidth=width, markersize=3)
            if one.label:
                labelled[printable(one.label)] = line
    if labelled:
        # Matplotlib hides a label that starts with an underscore.
        labels = [f" {label}" for label in labelled]
        columns_wanted = max(min(len(labels), room // (max(map(len, labels)) + 5)), 1)
        axes.legend(
            labelled.values(),
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns_wanted,
            frameon=False,
        )


def _draw_errors(axes: Axes, one: Series, colour: str) -> Artist:
    values, errors = one.y.T
    size = 7 if one.tone == "marked" else 4 if len(one.x) <= 2 * _MOST_TICKS else 2
    axes.vlines(one.x, values - errors, values + errors, color=colour, linewidth=size / 4)
    axes.axhline(0, color=_GREY, linewidth=0.6, zorder=1.9)
    axes.update_datalim(np.column_stack([one.x, 0 * one.x]))  # one without a value keeps its place
    axes.autoscale_view()
    many = axes.dataLim.width >= _MOST_TICKS
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]) if many else MultipleLocator(1))
    return axes.plot(one.x, values, "o", color=colour, markersize=size)[0]


def _hull(x: Floats, edges: Floats) -> tuple[Floats, Floats, Floats]:
    """A band's lowest and highest edge in each stretch."""
    starts = np.unique(np.linspace(0, len(x) - 1, 2 * _BINS).astype(int))
    return x[starts], np.minimum.reduceat(edges[:, 0], starts), np.maximum.reduceat(edges[:, 1], starts)


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Keep the lowest and highest point of each stretch, so that no spike is lost."""
    if len(x) <= 2 * _BINS:
        return x, y
    size = -(-len(y) // _BINS)
    stretches = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    extremes = [[0, len(y) - 1], starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    rows = np.unique(np.concatenate(extremes))
    return x[rows], y[rows]
