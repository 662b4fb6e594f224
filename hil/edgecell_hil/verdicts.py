"""Judge what the firmware answered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgecell_hil.scenario import Criteria
from edgecell_hil.stimulus import Stimulus
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.gauge.reading import GAUGE_FIELDS

# The last axis of the firmware's answers.
FIELDS = ("soc", "soc_sigma", "soc_display", "health", "status")


@dataclass(frozen=True)
class Verdict:
    name: str
    outcome: Literal["passed", "failed", "skipped"]
    detail: str
    measured: float | None = None
    limit: float | None = None


def at_most(name: str, measured: float, limit: float, detail: str) -> Verdict:
    return Verdict(name, "passed" if measured <= limit else "failed", detail, float(measured), limit)


def at_least(name: str, measured: float, limit: float, detail: str) -> Verdict:
    return Verdict(name, "passed" if measured >= limit else "failed", detail, float(measured), limit)


def judge_link(answered: int, samples: int, retries: int, failure: str) -> Verdict:
    detail = f"{answered} of {samples} samples answered, with {retries} retries"
    return at_most(
        "serial link", max(samples - answered, bool(failure)), 0, f"{detail}: {failure}" if failure else detail
    )


def judge_lateness(lateness_s: Floats, criteria: Criteria) -> Verdict:
    worst_s = float(lateness_s.max(initial=0))
    detail = f"the latest sample was {worst_s:.3f} s late; limit {criteria.max_lateness_s:g}"
    return at_most("on time", worst_s, criteria.max_lateness_s, detail)


def judge_agreement(answers: Ints, expected: Ints) -> Verdict:
    """Compare arrays of (rows, cells, FIELDS), as far as the firmware answered."""
    return _judge_bits(
        "firmware equals fixed", answers, expected, lambda cell, field: f"{FIELDS[field]} of cell {cell + 1}"
    )


def judge_gauge(answers: Ints, expected: Ints) -> Verdict:
    return _judge_bits("gauge equals fixed", answers, expected, lambda field: GAUGE_FIELDS[field])


def judge_records(records: Sequence[tuple[bytes, bytes]]) -> Verdict:
    """Each is the firmware's, with the `fixed` backend's."""
    name = "record equals fixed"
    if not records:
        return Verdict(name, "skipped", "the run ended before a record was saved")
    differing = sum(saved != expected for saved, expected in records)
    return at_most(name, differing, 0, f"{differing} of {len(records)} records differ")


def judge_restores(outcomes: Sequence[str]) -> Verdict:
    name = "restored after a reset"
    if not outcomes:
        return Verdict(name, "skipped", "the board was not reset")
    failed = [each for each in outcomes if each != "restored"]
    detail = f"{len(outcomes) - len(failed)} of {len(outcomes)} resets went on from a record"
    return at_most(name, len(failed), 0, f"{detail}: {failed[0]}" if failed else detail)


def judge_count(discharged_ah: Floats, stimulus: Stimulus, limit: float) -> Verdict:
    """The gauge's total at the last sample that was answered."""
    name = "charge counted"
    if stimulus.discharged_ah is None or len(discharged_ah) < 2:
        return Verdict(name, "skipped", "the run ended before any charge had flowed")
    counted_ah, true_ah = discharged_ah[-1], stimulus.discharged_ah[len(discharged_ah) - 1]
    detail = f"{counted_ah:.4g} Ah of a true {true_ah:.4g} Ah; limit {limit:.0%} off"
    return at_most(name, abs(counted_ah - true_ah) / max(true_ah, 1e-9), limit, detail)


def _judge_bits(name: str, answers: Ints, expected: Ints, named: Callable[..., str]) -> Verdict:
    """`named` takes a value's indices after its row."""
    if not len(answers):
        return Verdict(name, "skipped", "the firmware gave no answer")
    differing = np.argwhere(answers != expected[: len(answers)])
    detail = f"all {answers.size} values are equal bit for bit"
    if len(differing):
        first = tuple(differing[0])
        detail = (
            f"{len(differing)} values differ, first {named(*first[1:])} at row {first[0] + 1}: "
            f"{answers[first]} from the firmware, {expected[first]} from fixed"
        )
    return at_most(name, len(differing), 0, detail)


def judge_accuracy(soc: Floats, stimulus: Stimulus, criteria: Criteria) -> list[Verdict]:
    time_s = stimulus.log.time_s
    settled = time_s[: len(soc)] - time_s[0] >= criteria.settle_s
    limits = {"SOC RMSE": criteria.rmse_points, "largest SOC error": criteria.max_error_points}
    if stimulus.soc_true is None:
        reason = "no true SOC: the log has no SOC column, and the scenario no log.initial_soc"
        return [Verdict(name, "skipped", reason) for name in limits]
    if not settled.any():
        return [Verdict(name, "skipped", "the run ended before it had settled") for name in limits]
    points = 100 * np.abs(soc - stimulus.soc_true[: len(soc)])[settled]
    verdicts = []
    scores = np.sqrt(np.mean(points**2, axis=0)), points.max(axis=0)
    for (name, limit), cells in zip(limits.items(), scores, strict=True):
        where = f" in the worst cell ({cells.argmax() + 1})" if len(cells) > 1 else ""
        detail = f"{cells.max():.2f} points{where} after the first {criteria.settle_s:g} s; limit {limit:g}"
        verdicts.append(at_most(name, cells.max(), limit, detail))
    return verdicts


def judge_coverage(soc: Floats, sigma: Floats, stimulus: Stimulus, criteria: Criteria) -> list[Verdict]:
    """Whether sigma is honest, where the scenario asks."""
    if criteria.min_coverage is None or stimulus.soc_true is None:
        return []
    name, time_s = "truth within two sigma", stimulus.log.time_s
    settled = time_s[: len(soc)] - time_s[0] >= criteria.settle_s
    within = (np.abs(soc - stimulus.soc_true[: len(soc)]) <= 2 * sigma)[settled]
    if not len(within):
        return [Verdict(name, "skipped", "the run ended before it had settled")]
    share = float(within.mean(axis=0).min())
    detail = f"at {share:.1%} of samples in the worst cell; at least {criteria.min_coverage:.0%}"
    return [at_least(name, share, criteria.min_coverage, detail)]
