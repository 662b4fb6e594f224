"""Settle whether positive current charges or discharges."""

from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.columns.vendors import Vendor
from edgecell_trainer.reading.options import CurrentSign
from edgecell_trainer.reading.quantities.counter import integrated_steps_ah

_STEP = 0.2  # of the peak current: more than a constant-voltage phase tapers between two rows
_LOADED = 0.05  # of the peak current; below it the voltage relaxes against the charge just passed
_RESPONSE_V = 0.001  # the least answer to a step that counts
_TREND_V = 0.005
_CLEAR_TREND_V = 0.1  # more than a resting cell still drifts after the first third of its rest
_IDLE_A = 0.02  # a sensor's offset and noise
_STRETCH = 1 << 15  # rows searched for steps at once, within the processor's cache
_ENOUGH = 200_000  # steps, or rows of a trend: more would only take longer
_OPTION = "--current-sign charge or discharge"

# Labels, in lower case, whose format says that positive current charges.
_DEFINED_BY = {
    "current / a": "the Battery Data Format",
    "current_ampere": "the Battery Data Format",
}
_OWN_LABEL = "current_a"  # edgecell's own traces, though loggers of either sign use it too


@dataclass(frozen=True)
class Evidence:
    sign: int  # +1: positive current charges
    source: str
    clear: bool = True  # enough to overrule a format


def find_evidence(
    time_s: Floats, voltage_v: Floats, current_a: Floats, charged_steps_ah: Floats | None, elsewhere: Evidence | None
) -> Evidence | None:
    """The best that the data says.

    `charged_steps_ah` is from separate charge and discharge counters, and `elsewhere` from the file's other batteries.
    """
    if len(time_s) < 2 or not current_a.any():
        return None
    if found := step_evidence(voltage_v, current_a) or elsewhere:
        return found
    if charged_steps_ah is not None:
        agreement = _agreement(charged_steps_ah, integrated_steps_ah(time_s, current_a))
        if abs(agreement) > 0.9:
            return Evidence(int(np.sign(agreement)), "the charge and discharge counters")
    rows = slice(None, None, 1 + len(time_s) // _ENOUGH)
    return _from_trend(voltage_v[rows], current_a[rows], integrated_steps_ah(time_s[rows], current_a[rows]))


def step_evidence(voltage_v: Floats, current_a: Floats) -> Evidence | None:
    return _from_steps(voltage_v, current_a, span=1) or _from_steps(voltage_v, current_a, span=2)


def refuse_unsigned(time_s: Floats, current_a: Floats, charged_steps_ah: Floats | None, name: str) -> None:
    """Refuse a current of one sign that the counters show to flow both ways."""
    if charged_steps_ah is None or current_a.min() < 0 or not current_a.any():
        return
    passed_ah = integrated_steps_ah(time_s, current_a)
    ways_ah = [np.minimum(passed_ah, np.maximum(way * charged_steps_ah, 0)).sum() for way in (1, -1)]
    if min(ways_ah) > 0.1 * passed_ah.sum():
        raise InputError(
            f"{name}: the current has no sign, but the counters show both charge and discharge; "
            "name the column that says which with --column mode=NAME, or give --skip-check unsigned"
        )


def is_bdf(current_label: str) -> bool:
    return current_label.lower() in _DEFINED_BY


def settle_sign(
    evidence: Evidence | None, current_a: Floats, *, label: str, asked: CurrentSign, vendor: Vendor | None, name: str
) -> tuple[int, str]:
    """The factor that makes positive current charge, and a note that says why."""
    standard = _DEFINED_BY.get(label.lower())
    if asked != "auto":
        sign = 1 if asked == "charge" else -1
        doubt = f", against {evidence.source}" if evidence and evidence.sign != sign else ""
        return sign, _note(sign, f"as asked{doubt}")
    if vendor and not (vendor.often_unsigned and evidence and current_a.min() >= 0):
        against = evidence.source if evidence and evidence.clear and evidence.sign < 0 else ""
        return 1, _note(1, f"as {vendor.name} defines" + (against and f", against {against} (see --current-sign)"))
    if standard and not (evidence and evidence.clear and evidence.sign < 0):
        return 1, _note(1, f"as {standard} defines")
    if evidence:
        conflict = f", although {standard} defines the opposite" if standard else ""
        return evidence.sign, _note(evidence.sign, f"judged by {evidence.source}{conflict}")
    if np.abs(current_a).mean() < _IDLE_A:
        return 1, "too little current flows to show its sign; it is kept as recorded"
    if label.lower() == _OWN_LABEL:
        return 1, (
            "the data does not show the current's sign; positive is taken to charge, as in edgecell's "
            "own files (if not, give --current-sign discharge)"
        )
    raise InputError(
        f"{name}: the data does not show whether positive current charges or discharges; say which with {_OPTION}"
    )


def _note(sign: int, reason: str) -> str:
    if sign > 0:
        return f"positive current charges, {reason}"
    return f"positive current discharges in the file, {reason}; its sign was reversed (see --current-sign)"


def _agreement(a: Floats, b: Floats) -> float:
    """From -1, always of opposite sign, to +1, weighted by size."""
    product = a * b
    total = np.abs(product).sum()
    return float(product.sum() / total) if total else 0.0


def _from_steps(voltage_v: Floats, current_a: Floats, span: int) -> Evidence | None:
    """Resistance is positive. A span of two rows serves loggers whose voltage is a row late."""
    step_a, step_v, usual_v = _steps(voltage_v, current_a, span)
    if not step_a.size:
        return None
    agreement = _agreement(step_a, step_v)
    large = np.median(np.abs(step_v)) > max(4 * usual_v, _RESPONSE_V)
    consistent = abs(np.sign(step_a * step_v).sum()) > 5 * np.sqrt(len(step_a))  # five sigma of coin tosses
    if abs(agreement) > 0.7 and (large or consistent):
        return Evidence(int(np.sign(agreement)), "the voltage's response to current steps")
    return None


def _steps(voltage_v: Floats, current_a: Floats, span: int) -> tuple[Floats, Floats, float]:
    """The changes of current and voltage at each step, and the mean change of voltage on the rows around them."""
    least_a = _STEP * max(current_a.max(), -current_a.min())
    steps_a, steps_v = [np.empty(0)], [np.empty(0)]
    found, calm_v, calm_rows = 0, 0.0, 0
    for start in range(0, len(current_a), _STRETCH):
        near_a, near_v = (values[start : start + _STRETCH + span] for values in (current_a, voltage_v))
        change_a = near_a[span:] - near_a[:-span]
        if (steps := np.abs(change_a) > least_a).any():
            change_v = near_v[span:] - near_v[:-span]
            steps_a.append(change_a[steps])
            steps_v.append(change_v[steps])
            calm_v += float(np.abs(change_v[~steps]).sum())
            calm_rows += len(steps) - len(steps_a[-1])
            if (found := found + len(steps_a[-1])) > _ENOUGH:
                break
    return np.concatenate(steps_a), np.concatenate(steps_v), calm_v / max(calm_rows, 1)


def _from_trend(voltage_v: Floats, current_a: Floats, steps_ah: Floats) -> Evidence | None:
    """Voltage rises with charge. The first third is skipped, since it may relax from what came before."""
    passed_ah = np.cumsum(np.abs(steps_ah))
    if abs(steps_ah.sum()) < 0.5 * passed_ah[-1]:  # it goes both ways, so resistance tells more than charge
        driver, response_v = current_a, voltage_v
    else:
        loaded = np.abs(current_a) > _LOADED * np.abs(current_a).max()
        loaded[: np.searchsorted(passed_ah, passed_ah[-1] / 3)] = False
        driver, response_v = np.concatenate([[0.0], np.cumsum(steps_ah)])[loaded], voltage_v[loaded]
    if len(driver) < 3 or np.ptp(driver) == 0 or np.ptp(response_v) == 0:
        return None
    correlation = float(np.corrcoef(driver, response_v)[0, 1])
    explained_v = abs(correlation) * response_v.std() / driver.std() * np.ptp(driver)
    significant = correlation**2 * (len(driver) - 2) > 16 * (1 - correlation**2)  # Student's t above 4
    if abs(correlation) < 0.5 or explained_v < _TREND_V or not significant:
        return None
    return Evidence(int(np.sign(correlation)), "the voltage's trend", clear=bool(explained_v > _CLEAR_TREND_V))
