"""What `inspect` shows of a log, as lines and as a page."""

import re
from collections.abc import Sequence

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.log import Log
from edgecell_trainer.reading.summary import Range, Summary, net_charge_ah, summarise

_UNIT_TWICE = re.compile(r"(\([^()]+\)) \1")  # a label's own, then the one recognised
_TIME_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))


def log_page(runs: Sequence[Log]) -> Page:
    sections = []
    for number, run in enumerate(runs, 1):
        summary = summarise(run)
        title = "The log" if len(runs) == 1 else run_title(number, len(runs)).capitalize()
        notes = [Notes(summary.notes)] if summary.notes else []
        sections.append(Section(title, [Table(summary_rows(summary)), *notes, *_plots(run, summary)]))
    return Page(runs[0].name, "As edgecell reads it: positive current charges.", sections)


def run_title(number: int, runs: int) -> str:
    return f"run {number} of {runs}"


def summary_rows(summary: Summary) -> list[tuple[str, str]]:
    """Headings with their text. A row with no heading continues the one above."""
    columns = [f"{quantity}: " + _UNIT_TWICE.sub(r"\1", label) for quantity, label in summary.columns.items()]
    prefix, scale = _prefix(summary.current_range_a)
    charge_prefix, charge_scale = _prefix((summary.charged_ah, summary.discharged_ah))
    charged, discharged = (
        f"{ah / charge_scale:.4g} {charge_prefix}Ah" for ah in (summary.charged_ah, summary.discharged_ah)
    )
    return [
        ("Format", summary.format or "not stated"),
        *(("" if index else "Columns", text) for index, text in enumerate(columns)),
        ("Rows", f"{summary.rows:,}"),
        ("Cells", str(summary.cells)),
        ("Duration", _duration(summary.duration_s)),
        ("Sampling", _sampling(summary)),
        ("Gaps", _gaps(summary)),
        ("Voltage", _span(summary.voltage_range_v, "V")),
        ("Current", _span(summary.current_range_a, f"{prefix}A", scale)),
        ("Temperature", _span(summary.temperature_range_c, "°C") if summary.temperature_range_c else "none"),
        ("Charge", f"{charged} in, {discharged} out"),
    ]


def _plots(log: Log, summary: Summary) -> list[Plot]:
    unit, unit_s = _time_unit(summary.duration_s)
    elapsed = (log.time_s - summary.start_s) / unit_s
    prefix, scale = _prefix(summary.current_range_a)
    charge_ah = net_charge_ah(log)
    charge_prefix, charge_scale = _prefix((charge_ah.min(), charge_ah.max()))
    signals = [
        ("Voltage" if log.cells == 1 else f"Voltage of each of the {log.cells} cells", "V", log.voltage_v),
        ("Current", f"{prefix}A", log.current_a / scale),
        ("Net charge taken in", f"{charge_prefix}Ah", charge_ah / charge_scale),
        ("Temperature", "°C", log.temperature_c),
    ]
    return [
        Plot(title, f"time since the first row, {unit}", y_label, [Series("", elapsed, values)])
        for title, y_label, values in signals
        if values is not None
    ]


def _prefix(extremes: Range) -> tuple[str, float]:
    """The SI prefix that suits a coin cell or a pack, and its factor."""
    size = max(map(abs, extremes))
    return ("", 1.0) if size >= 0.1 or size == 0 else ("m", 1e-3) if size >= 1e-4 else ("µ", 1e-6)


def _time_unit(duration_s: float) -> tuple[str, float]:
    return next((unit for unit in _TIME_UNITS if duration_s >= 3 * unit[1]), _TIME_UNITS[-1])


def _duration(duration_s: float) -> str:
    unit, unit_s = _time_unit(duration_s)
    return f"{duration_s / unit_s:.4g} {unit}"


def _span(extremes: Range, unit: str, scale: float = 1.0) -> str:
    return " to ".join(dict.fromkeys(f"{value / scale + 0.0:.4g}" for value in extremes)) + f" {unit}"


def _sampling(summary: Summary) -> str:
    if summary.interval_s is None or summary.interval_range_s is None:
        return "one time only"
    usual, least, most = map(_duration, (summary.interval_s, *summary.interval_range_s))
    return f"every {usual}" if least == most else f"every {usual} at the median, from {least} to {most}"


def _gaps(summary: Summary) -> str:
    if not summary.gaps:
        return "none"
    longest = max(summary.gaps, key=lambda gap: gap.duration_s)
    where = f"{_duration(longest.duration_s)}, starting {_duration(longest.start_s - summary.start_s)} into the log"
    if len(summary.gaps) == 1:
        return f"1 of {where}"
    total = _duration(sum(gap.duration_s for gap in summary.gaps))
    return f"{len(summary.gaps):,}, {total} in all; the longest is {where}"
