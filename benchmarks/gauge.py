"""The fuel gauge on the measured cells: `python benchmarks/gauge.py [--fit-logs]`.

`--fit-logs` scores the logs that the models were fitted to, which are the ones to choose settings on.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from in_service import life
from markdown_table import print_table
from soc_cases import DATA, LG, SETTLING_S, by_second

import edgecell
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.log import Log

CUT_OFFS_V = {"samsung_20r": 2.5, "leaf": 3.0, "cs2_35_ageing": 2.7}
FULL_V, LG_CUT_OFF_V = 4.2, 2.8
NO_CEILING_A = 1000.0  # so that the voltages decide the limits


@dataclass(frozen=True)
class Discharge:
    """Mean absolute errors, as shares of all that it delivered and of its duration."""

    log: str
    energy: float
    baseline: float
    time: float | None  # on a constant current
    baseline_time: float | None
    left_at_cut_off: float


def logs_of(name: str, role: str) -> list[Log]:
    return [edgecell.read_log(path) for path in sorted((DATA / "more_cells" / name / role).iterdir())]


def _discharge_rows(log: Log, cut_off_v: float) -> Iterator[Ints]:
    """From the last row at full to the first at the cut-off."""
    full = np.flatnonzero((log.voltage_v > FULL_V - 0.03) & (log.current_a >= 0))
    drawn_ah, after = np.cumsum(-log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600, 0
    close_v = np.r_[np.full(len(log) - 1, 0.005), 0.02]  # a log may end a moment before its cut-off
    for end in np.flatnonzero((log.voltage_v <= cut_off_v + close_v) & (log.current_a < 0)):
        if (since := full[(full >= after) & (full < end)]).size:
            fullest = since[drawn_ah[since].argmin()]
            yield np.arange(fullest + np.argmax(log.current_a[fullest:] < -0.02) - 1, end + 1)
            after = end


def discharges(model: CellModel, log: Log, cut_off_v: float, health: Floats) -> Iterator[Discharge]:
    settings = edgecell.GaugeSettings(min_voltage_v=cut_off_v, max_voltage_v=FULL_V)
    gauge, soc = edgecell.gauge(model, log, settings, backend="fixed"), edgecell.estimate(model, log).soc
    rested_wh = model.capacity_ah * model.ocv(np.linspace(0, 1, 201), model.default_temperature_c).mean()
    drawn_wh = np.cumsum(-log.voltage_v * log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
    for rows in _discharge_rows(log, cut_off_v):
        left_wh, left_s = drawn_wh[rows[-1]] - drawn_wh[rows], log.time_s[rows[-1]] - log.time_s[rows]
        scored = left_s <= left_s[0] - SETTLING_S
        if not scored.any() or health[rows].min() < 0.8:
            continue

        def error(found: Floats, truth: Floats, rows: Ints = rows[scored]) -> float:
            return float(np.abs(found[rows] - truth[-len(rows) :]).mean() / truth[0])

        current_a = np.median(log.current_a[rows])
        constant = np.ptp(log.current_a[rows[scored]]) < -0.05 * current_a
        yield Discharge(
            log.name,
            error(gauge.remaining_wh, left_wh),
            error(soc * rested_wh, left_wh),
            error(gauge.time_to_empty_s, left_s) if constant else None,
            error(3600 * soc * model.capacity_ah / -current_a, left_s) if constant else None,
            gauge.remaining_wh[rows[-1]] / left_wh[0],
        )


def cell_discharges(name: str, role: str = "test") -> list[Discharge]:
    model = edgecell.fit_cell(logs_of(name, "fit"))
    if (name, role) == ("cs2_35_ageing", "test"):
        episode, health = life()
        return list(discharges(model, replace(episode.log, name="life"), CUT_OFFS_V[name], health))
    return [each for log in logs_of(name, role) for each in discharges(model, log, CUT_OFFS_V[name], np.ones(len(log)))]


def time_to_full_error(model: CellModel, log: Log) -> tuple[float, float, float]:
    """For the gauge and for the SOC that is lacking over the current, and the cell's temperature at the start."""
    settings = edgecell.GaugeSettings(min_voltage_v=LG_CUT_OFF_V, max_voltage_v=FULL_V)
    start = np.argmax(log.current_a > LG.capacity_ah / 20)
    end = start + np.argmax(log.current_a[start:] <= LG.capacity_ah / 20)
    rows, lacking_ah = np.s_[start + 2 : end + 1], (1 - edgecell.estimate(model, log).soc) * model.capacity_ah
    found = edgecell.gauge(model, log, settings, backend="fixed").time_to_full_s[rows]
    left_s, duration_s = log.time_s[end] - log.time_s[rows], log.time_s[end] - log.time_s[start]
    ours, plain = (np.abs(each - left_s).mean() for each in (found, 3600 * lacking_ah[rows] / log.current_a[rows]))
    assert log.temperature_c is not None
    return ours / duration_s, plain / duration_s, log.temperature_c[start]


def true_limits(log: Log, sign: int, limit_v: float) -> Iterator[tuple[float, float, bool]]:
    """For each set of pulses: when it starts, the current that would end one at the limit, and whether one got there.

    The current lies on the line through the two strongest pulses that lasted their 10 s within the limit.
    """
    edges = np.flatnonzero(np.diff(np.abs(log.current_a) > 0.05))
    pulses = np.column_stack([edges[:-1:2], edges[1::2]])
    seconds = np.diff(log.time_s[pulses])[:, 0]
    for number in np.unique(np.cumsum(seconds > 30)[seconds <= 30]):
        within = (np.cumsum(seconds > 30) == number) & (seconds <= 30)
        rest, ours = pulses[within][0, 0], within & (sign * log.current_a[pulses[:, 1]] > 0)
        before, end = pulses[ours & (seconds > 9.5) & (sign * (limit_v - log.voltage_v[pulses[:, 1]]) > 0.002)].T
        if len(end):
            amperes, volts = np.r_[0, np.abs(log.current_a[end])], np.r_[0, log.voltage_v[end] - log.voltage_v[before]]
            beyond_v = limit_v - log.voltage_v[rest] - volts[-1]
            limit_a = amperes[-1] + beyond_v * np.diff(amperes)[-1] / np.diff(volts)[-1]
            yield log.time_s[rest], limit_a, len(end) < ours.sum()


def limit_ratios(logs: list[Log], left_out: Log, *, booted: bool = False) -> dict[str, tuple[Floats, Floats]]:
    """The gauge's limits over the true ones, by direction, and which sets reached the voltage limit.

    With `booted`, the gauge has seen only the last minute of rest before each set.
    """
    model, log = edgecell.fit_cell([each for each in logs if each is not left_out]), by_second(left_out)[0]
    settings = edgecell.GaugeSettings(min_voltage_v=LG_CUT_OFF_V, max_voltage_v=FULL_V, min_charge_temperature_c=-60)
    settings = replace(settings, max_discharge_a=NO_CEILING_A, max_charge_a=NO_CEILING_A)
    gauge, ratios = edgecell.gauge(model, log, settings, backend="fixed"), {}
    for name, sign, limit_v in (("discharge", -1, LG_CUT_OFF_V), ("charge", 1, FULL_V)):
        time_s, true_a, reached = np.array(list(true_limits(left_out, sign, limit_v))).T
        rows = np.searchsorted(log.time_s, time_s - 1) - 1
        limits_a = getattr(gauge, f"{name}_limit_a")[rows]
        if booted:
            gauges = (edgecell.gauge(model, _rested_minute(log, row), settings, backend="fixed") for row in rows)
            limits_a = np.array([getattr(each, f"{name}_limit_a")[-1] for each in gauges])
        ratios[name] = limits_a / true_a, reached
    return ratios


def _rested_minute(log: Log, row: int) -> Log:
    """The cycler logs a rest slowly, so its last readings stand for a minute of them."""
    return replace(log.select(np.full(61, row)), time_s=np.arange(61.0))


def _percent(values: list[float | None]) -> str:
    known = [100 * each for each in values if each is not None]
    return f"{np.mean(known):.1f} ({max(known):.1f})" if known else ""


def _safety(ratios: Floats) -> str:
    return f"{np.sum(ratios <= 1.05)} of {len(ratios)}, {np.median(ratios):.0%}" if len(ratios) else ""


def main(fit_logs: bool) -> None:
    rows = []
    for name in CUT_OFFS_V:
        found = cell_discharges(name, "fit" if fit_logs else "test")
        for log in ["all", *sorted({each.log for each in found})]:
            some = [vars(each) for each in found if log in ("all", each.log)]
            rows.append(
                [name, log, str(len(some)), *(_percent([each[key] for each in some]) for key in [*some[0]][1:])]
            )
    print_table(["Cell", "Log", "Discharges", "Energy, %", "Baseline", "Time, %", "Baseline", "Left at cut-off"], rows)
    logs, rows = LG.fit_logs(), []
    model, charges = edgecell.fit_cell(logs), [each for each in logs if "Charge" in each.name]
    for log in charges if fit_logs else map(edgecell.read_log, LG.files("test_charge")):
        ours, plain, start_c = time_to_full_error(model, by_second(log)[0])
        rows.append([log.name, f"{start_c:.0f}", f"{100 * ours:.1f}", f"{100 * plain:.1f}"])
    print_table(["LG charge", "Starts at, °C", "Time to full, %", "Baseline"], rows)
    if not fit_logs:
        rows = []
        for log in (each for each in logs if "HPPC" in each.name):
            sides = limit_ratios(logs, log).values()
            rows.append([log.name, *(_safety(some) for ratios, hit in sides for some in (ratios, ratios[hit > 0]))])
            rows[-1].append(_safety(limit_ratios(logs, log, booted=True)["discharge"][0]))
        sets = ["Discharge", "Sets that reach 2.8 V", "Charge", "Sets that reach 4.2 V"]
        print_table(["Safe, and median", *sets, "Discharge, after a boot"], rows)


if __name__ == "__main__":
    main("--fit-logs" in sys.argv)
