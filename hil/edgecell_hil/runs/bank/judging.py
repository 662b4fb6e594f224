"""Judge a bank's service by what the broker received."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from edgecell_hil.runs.bank.broker import Received
from edgecell_hil.runs.bank.rig import NAME, pack_names
from edgecell_hil.runs.bank.truth import TOTALS, Truth
from edgecell_hil.scenario import Bank, Criteria, Mishap
from edgecell_hil.verdicts import Verdict, at_most
from edgecell_runtime.arrays import Floats

_COUNT_ERROR = 0.03  # unless the scenario says; the emulated sensors are up to 2% off
_SLACK = 0.01  # of the capacity, that a total may be off besides


def column(reports: list[dict[str, Any]], key: str) -> Floats:
    return np.array([each.get(key) for each in reports], dtype=np.float64)


def judge_soc(received: Received, truth: Truth, criteria: Criteria) -> Verdict:
    name, reports = "bank's SOC", received.reports.get(NAME, [])
    time_s = column(reports, "time_s")
    points = 100 * np.abs(column(reports, "soc") - truth.soc(time_s))
    if not (judged := (time_s >= truth.first_full_s) & np.isfinite(points)).any():
        return Verdict(name, "failed", "no SOC was reported after a full charge")
    worst = int(np.argmax(np.where(judged, points, -1)))
    detail = (
        f"at most {points[worst]:.2f} points off, on day {time_s[worst] / 86400:.1f}, in {judged.sum():,} reports "
        f"after the first full charge on day {truth.first_full_s / 86400:.1f}; limit {criteria.max_error_points:g}"
    )
    return at_most(name, points[worst], criteria.max_error_points, detail)


def judge_totals(received: Received, truth: Truth, bank: Bank, criteria: Criteria) -> Iterator[Verdict]:
    """Weeks of a sensor's error would hide a lost hour, so each mishap is judged by itself too."""
    share = _COUNT_ERROR if criteria.max_count_error is None else criteria.max_count_error
    totals = [_Totals(name, received, truth, bank) for name in (NAME, *pack_names(bank))]
    spans = {"totals of the whole run": (0.0, float(bank.duration_s))}
    spans |= {f"totals across {_title(each)}": (each.at_s, each.until_s) for each in bank.mishaps}
    for name, (from_s, to_s) in spans.items():
        used, detail = max(each.across(from_s, to_s, share) for each in totals)
        yield at_most(name, used, 1, detail) if used < np.inf else Verdict(name, "failed", detail)
    fall, which = max(each.largest_fall() for each in totals)
    detail = f"{which} fell by {fall:.2%} of the capacity; limit {_SLACK:.0%}" if fall else "none ever fell"
    yield at_most("no total goes back", fall, _SLACK, detail)


def judge_announcements(received: Received, bank: Bank) -> Iterator[Verdict]:
    for mishap in bank.mishaps:
        name = f"{_title(mishap)} is announced"
        during = [each for each in received.reports.get(NAME, []) if mishap.at_s < each["time_s"] < mishap.until_s]
        if mishap.pack:
            pack = pack_names(bank)[mishap.pack - 1]
            known = [each for each in during if each["soc"] is not None]
            named = sum(each["left_out_packs"].get(pack) == "switched off" for each in known)
            passed, detail = 0 < named == len(known), f"{named} of {len(known)} reports name {pack} as switched off"
        else:
            passed = any(mishap.at_s <= each <= mishap.until_s for each in received.offline_s.get(NAME, []))
            detail = f"the bank was {'' if passed else 'not '}marked offline"
        yield Verdict(name, "passed" if passed else "failed", detail)


def _title(mishap: Mishap) -> str:
    return f"the {mishap.kind} on day {mishap.at_s / 86400:.1f}"


class _Totals:
    """Those of a pack or of the bank, reported and true, as (reports, TOTALS)."""

    def __init__(self, name: str, received: Received, truth: Truth, bank: Bank) -> None:
        reports = [each for each in received.reports.get(name, []) if each["soc"] is not None]
        packs = [name in (NAME, each) for each in pack_names(bank)]
        self._name, self._time_s = name, column(reports, "time_s")
        self._true = truth.totals(self._time_s)[:, packs].sum(axis=1)
        self._reported = self._table(reports)
        self._every = self._table(received.reports.get(name, []))
        capacity_ah, voltage_v = np.sum(bank.capacities_ah, where=packs), reports[0]["voltage_v"] if reports else 1
        self._capacities = capacity_ah * np.array([1, 1, voltage_v / 1000, voltage_v / 1000])

    @staticmethod
    def _table(reports: list[dict[str, Any]]) -> Floats:
        return np.column_stack([column(reports, key) for key in TOTALS])

    def across(self, from_s: float, to_s: float, share: float) -> tuple[float, str]:
        """How much of its tolerance the worst total uses, from the last report before to the first after."""
        first, last = max(int((self._time_s < from_s).sum()) - 1, 0), int((self._time_s < to_s).sum())
        if last == len(self._time_s) or first == last:
            return np.inf, f"{self._name} was not reported both before and after"
        counted, true = (each[last] - each[first] for each in (self._reported, self._true))
        allowed = share * true + _SLACK * self._capacities
        worst = int(np.argmax(used := np.abs(counted - true) / allowed))
        figures = f"rose by {counted[worst]:.2f}, and truly by {true[worst]:.2f}; limit {allowed[worst]:.2f} off"
        return float(used[worst]), f"the worst is {TOTALS[worst]} of {self._name}, which {figures}"

    def largest_fall(self) -> tuple[float, str]:
        falls = ((np.maximum.accumulate(self._every) - self._every) / self._capacities).max(axis=0, initial=0)
        return float(falls.max()), f"{TOTALS[falls.argmax()]} of {self._name}"
