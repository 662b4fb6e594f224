"""A day's course as SVG. Its labels are HTML, so that they keep their size on a phone."""

import math
from collections.abc import Sequence

from edgecell_runtime.service.page.day import DAY_S, Point

_WIDTH, _HEIGHT = 1000, 100


def charts_of(points: Sequence[Point], gap_s: float) -> str:
    """The last point is now. The line breaks where points are over `gap_s` apart."""
    points = [each for each in points if points[-1].time_s - each.time_s <= DAY_S]
    ages_s = [points[-1].time_s - each.time_s for each in points]
    charts = _chart("State of charge", ages_s, [each.soc for each in points], (0, 1), ("100%", "50%", "0%"), gap_s)
    powers_w = [each.power_w for each in points]
    if sizes_w := [abs(each) for each in powers_w if each is not None]:
        top_w = _round_above(max(*sizes_w, 1e-3))
        top = f"{top_w / 1000:g} kW" if top_w >= 1000 else f"{top_w:g} W"
        charts += _chart("Power into the battery", ages_s, powers_w, (-top_w, top_w), (top, "0", f"-{top}"), gap_s)
    return f'<div class="charts">{charts}</div>'


def _round_above(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return next((each * power for each in (1, 2, 3, 5) if each * power >= size), 10 * power)


def _chart(
    title: str,
    ages_s: Sequence[float],
    values: Sequence[float | None],
    span: tuple[float, float],
    labels: Sequence[str],
    gap_s: float,
) -> str:
    path, last_s = [], math.inf
    for age_s, value in zip(ages_s, values, strict=True):
        if value is not None:
            place = f"{_WIDTH * (1 - age_s / DAY_S):.1f} {_HEIGHT * (span[1] - value) / (span[1] - span[0]):.1f}"
            path.append(f"M{place}h0" if last_s - age_s > gap_s else f"L{place}")
        last_s = math.inf if value is None else age_s
    grid = "".join(f"M0 {_HEIGHT * each // 2}H{_WIDTH}" for each in range(3))
    grid += "".join(f"M{_WIDTH * each // 4} 0V{_HEIGHT}" for each in range(5))
    return (
        f'<figure><figcaption>{title}</figcaption><div class="y">{_spans(labels)}</div>'
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" role="img" aria-label="{title}, over a day">'
        f'<path class="grid" d="{grid}"/><path class="line" d="{"".join(path)}"/></svg>'
        f'<div class="x">{_spans(("24 h ago", "12 h ago", "now"))}</div></figure>'
    )


def _spans(labels: Sequence[str]) -> str:
    return "".join(f"<span>{each}</span>" for each in labels)
