"""The part of a voltage model that runs free: Gaussian nodes on the counted charge, weighting filters of the current.

No voltage is fed back, so an error does not grow. core/predictors/ec_free_run.c is the same in integers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from edgecell_runtime.arrays import Floats, check_shape
from edgecell_runtime.bridge.layout import Function, Layout, Nested, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps.rbf import Rbf
from edgecell_runtime.maps.scaling import INT32_MAX
from edgecell_runtime.model import Signal

# The limits of core/predictors/ec_voltage.h and core/predictors/ec_free_run.c.
FILTERS = 3
MOST_CURRENT = 4.0  # in units of `FreeRun.unit_a`
MOST_LOSS = 0.25
LONGEST_S = 2**30 / 1e3
_MOST_UNEXPLAINED = 4.0  # of `FreeRun.radius_v`
_HALVINGS = 14
_ALIKE, _RESTING = 1 / 64, 1 / 16  # of the unit of current

# A state is a row of these. All but the charge are drives: each adds to the voltage in proportion.
STATE = (
    Signal("charge", "1", 0.0, 1.0),
    Signal("current", "1", -MOST_CURRENT, MOST_CURRENT),
    *(Signal(f"filter_{number + 1}", "1", -MOST_CURRENT, MOST_CURRENT) for number in range(FILTERS)),
    Signal("hysteresis", "1", -1.0, 1.0),
)
DRIVES = len(STATE) - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeRun:
    """Charge is a share of `span_ah`, current is in units of `unit_a`, and the curves are in units of `radius_v`."""

    middle_v: float  # of the trained range
    radius_v: float  # half its width
    span_ah: float  # what the training logs covered, with a margin at each end
    unit_a: float
    pause_s: float  # a longer step is a pause
    time_constants_s: Floats  # (FILTERS,)
    hysteresis_span: float  # the charge that moves the hysteresis by 1 - 1/e
    losses: Floats  # (2,): the share of the charge moved, either way, that is lost at a charge of 0 and of 1
    leads: Floats  # (DRIVES,): how far each drive puts the electrodes' surface ahead of the count
    guesses: Floats  # (DRIVES - 1,): each later drive for a unit of current, where nothing is known of the past
    hysteresis_guess: float  # added to that at the highest voltage, since a full cell was last charged
    curves: Rbf  # from the surface's charge to the voltage at rest, then to what a unit of each drive adds

    def __post_init__(self) -> None:
        check_shape("time_constants_s", self.time_constants_s, FILTERS)
        check_shape("losses", self.losses, 2)
        check_shape("leads", self.leads, DRIVES)
        check_shape("guesses", self.guesses, DRIVES - 1)
        spans = (self.radius_v, self.span_ah, self.hysteresis_span)
        if not min(*spans, self.unit_a, self.pause_s, *self.time_constants_s) > 0:
            raise InputError("the spans, the unit of current and the times of a free run must be positive")
        if (
            np.abs(self.losses).max() > MOST_LOSS
            or np.abs([*self.leads, *self.guesses, self.hysteresis_guess]).max() > 1
        ):
            raise InputError(f"a free run's losses must be within ±{MOST_LOSS}, and its leads and guesses within ±1")
        if (len(self.curves.inputs), len(self.curves.outputs)) != (1, len(STATE)):
            raise InputError(f"a free run's curves must take one input and give {len(STATE)} outputs")

    @property
    def crossing_s(self) -> float:
        """How long a unit of current takes to cross the span."""
        return 3600 * self.span_ah / self.unit_a

    def voltage(self, states: Floats) -> Floats:
        """A voltage for each row of `STATE`."""
        drives = states[:, 1:]
        curves = self.curves.evaluate(states[:, :1] + drives @ self.leads[:, None])
        return self.middle_v + self.radius_v * (curves[:, 0] + (curves[:, 1:] * drives).sum(axis=1))


def run(
    model: FreeRun,
    past_v: Floats,
    past_a: Floats,
    current_a: Floats,
    elapsed_s: Floats,
    voltage: Callable[[Floats], Floats],
) -> Floats:
    """The voltage at each of `current_a`, after a history of measured voltages and currents.

    The history has no times, so it is taken to be sampled like the first step. `voltage` is the model's, or its graph.
    """
    units = np.clip(np.append(past_a, current_a) / model.unit_a, -MOST_CURRENT, MOST_CURRENT)
    steps_s = np.append(np.full(len(past_a) - 1, elapsed_s[0]), elapsed_s)
    flowed = flowed_between(units, steps_s, model.pause_s)
    moved = np.clip(flowed * np.minimum(steps_s / model.crossing_s, 2.0), -1.0, 1.0)
    first, level = model.guesses * units[0], np.clip((past_v[0] - model.middle_v) / model.radius_v, -1.0, 1.0)
    first[-1] = np.clip(first[-1] + model.hysteresis_guess * level, -1.0, 1.0)
    filters = (
        _follow(start, flowed, steps_s / seconds)
        for start, seconds in zip(first[:-1], model.time_constants_s, strict=True)
    )
    hysteresis = _follow(first[-1], np.sign(moved), np.abs(moved) / model.hysteresis_span)
    drives = np.column_stack([units, *filters, hysteresis])
    # The sample nearest to rest says most about the charge. Of several that are much alike, the newest is taken.
    sizes = np.abs(units[: len(past_a)])
    calm = np.flatnonzero(sizes <= sizes.min() + _ALIKE)[-1]
    charge = _count(model, _starting_charge(past_v[calm], drives[calm], voltage), moved[calm:])
    voltage_v = voltage(np.column_stack([charge, drives[calm:]])[-len(current_a) - 1 :])
    # What the model does not explain of the newest voltage fades like the slowest filter.
    fading = np.exp(-np.cumsum(elapsed_s) / model.time_constants_s[-1])
    most_v = _MOST_UNEXPLAINED * model.radius_v
    return voltage_v[1:] + np.clip(past_v[-1] - voltage_v[0], -most_v, most_v) * fading


def flowed_between(units: Floats, steps_s: Floats, pause_s: float) -> Floats:
    """The current over each step. Over a pause it is the one before, or none if that may be a sensor's offset."""
    before = np.where(np.abs(units[:-1]) > _RESTING, units[:-1], 0.0)
    return np.where(steps_s > pause_s, before, units[1:])


def _follow(start: float, targets: Floats, rates: Floats) -> list[float]:
    """`start`, then a first-order filter's value after each step."""
    steps = zip(targets.tolist(), (-np.expm1(-rates)).tolist(), strict=True)
    return list(accumulate(steps, lambda value, step: value + (step[0] - value) * step[1], initial=float(start)))


def _count(model: FreeRun, start: float, moved: Floats) -> list[float]:
    """A loss that rises with the charge draws a wrong count back, and so do the ends of the span."""
    empty, full = model.losses.tolist()

    def step(charge: float, change: float) -> float:
        return min(max(charge + change - abs(change) * (empty + (full - empty) * charge), 0.0), 1.0)

    return list(accumulate(moved.tolist(), step, initial=start))


def _starting_charge(known_v: float, drives: Floats, voltage: Callable[[Floats], Floats]) -> float:
    """The charge at which the model gives the known voltage, by bisection."""
    charge = 0.5
    for halving in range(_HALVINGS):
        too_low = voltage(np.append(charge, drives)[None])[0] < known_v
        charge += (0.25 if too_low else -0.25) / 2**halving
    return charge


def _check_tables(tables: Tables) -> None:
    if (tables["curves"]["inputs"], tables["curves"]["outputs"]) != (1, len(STATE)):
        raise InputError("the free run's curves do not match its drives; export the model again")


_POSITIVE, _ONE_Q30 = (1, INT32_MAX), 2**30
_SHARE, _VOLTAGE = (-_ONE_Q30, _ONE_Q30), (1 - _ONE_Q30, _ONE_Q30 - 1)
_LOSS = (-round(MOST_LOSS * _ONE_Q30), round(MOST_LOSS * _ONE_Q30))
LAYOUT = Layout(
    "ec_free_run_model_t",
    "ec_free_run.h",
    (
        Scalar("middle_voltage", "int32_t", "of the trained range", _VOLTAGE),
        Scalar("radius_voltage", "int32_t", "half its width, which the curves count as 1", _POSITIVE),
        Scalar("unit_current", "int32_t", "the current that the drives count as 1", _POSITIVE),
        Scalar("crossing_ms", "int32_t", "how long that takes to cross the span of charge", _POSITIVE),
        Scalar("pause_ms", "int32_t", "a longer step is a pause", _POSITIVE),
        Scalar("hysteresis_span_q30", "int32_t", "the charge that moves the hysteresis by 1 - 1/e", _POSITIVE),
        Scalar("empty_loss_q30", "int32_t", "the share of the charge moved that is lost when empty", _LOSS),
        Scalar("full_loss_q30", "int32_t", "and when full", _LOSS),
        Scalar("hysteresis_guess_q30", "int32_t", "at a first sample of the highest voltage", _SHARE),
        Table("time_constants_ms", "int32_t", "of the filters of the current", lambda _: (FILTERS,), _POSITIVE),
        Table("leads_q30", "int32_t", "surface charge for each drive", lambda _: (DRIVES,), _SHARE),
        Table("guesses_q30", "int32_t", "later drives for a first current", lambda _: (DRIVES - 1,), _SHARE),
        Nested("curves", "from the surface's charge to the voltage at rest and for each drive", ("rbf",)),
        Nested("network", "from the lagged values to the voltage's change", ("rbf",)),
        Function("step", "ec_free_run_step"),
    ),
    _check_tables,
)
