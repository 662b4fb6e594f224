"""Forecast tomorrow's mean power in each zone of the day (Jamlouie 2018).

core/predictors/ec_load.c is the same in integers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgecell_runtime.arrays import Floats, Ints, Times, check_shape
from edgecell_runtime.bridge import native
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Layout, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import ann
from edgecell_runtime.maps.ann import Ann
from edgecell_runtime.maps.scaling import INT32_MAX, to_integers
from edgecell_runtime.model import Model, Signal
from edgecell_runtime.predictors.series import Days, Series, whole_days

MOST_ZONES = 24
HISTORY = ("yesterday", "recent", "level", "weekday_offset")
# A new day moves each running mean by its difference over these numbers. The level's starts small and
# grows by one a day, so that a history soon leaves the start that training gave it.
_RECENT_DAYS, _FIRST_LEVEL_DAYS, _LEVEL_DAYS, _OFFSET_WEEKS = 4, 8, 32, 8


@dataclass(frozen=True, eq=False)
class Regression:
    """forecast = weights @ history + weekday_kw[weekday] + month_kw[month]."""

    weights: Floats  # (zones, 4 * zones), on each part of HISTORY in turn
    weekday_kw: Floats  # (7, zones), from Monday
    month_kw: Floats  # (12, zones)
    start_level_kw: Floats  # (zones,); the history before any day is recorded
    start_offsets_kw: Floats  # (7, zones)


@dataclass(frozen=True, eq=False, kw_only=True)
class Load(Model):
    """Its inputs are one day's zones and its outputs the next day's. It has a regression or a network."""

    kind: ClassVar[str] = "load"
    regression: Regression | None = None
    network: Ann | None = None  # on yesterday's zones, the season and the day type

    def __post_init__(self) -> None:
        zones = len(self.outputs)
        if not 1 <= zones <= MOST_ZONES or len(self.inputs) != zones:
            raise InputError(f"a load model has an input and an output for each of 1 to {MOST_ZONES} zones")
        if (self.regression is None) == (self.network is None):
            raise InputError("a load model has either a regression or a network")
        if self.network and (len(self.network.inputs), len(self.network.outputs)) != (zones + 2, zones):
            raise InputError(f"the network must have {zones + 2} inputs and {zones} outputs")
        if self.regression:
            check_shape("weights", self.regression.weights, zones, len(HISTORY) * zones)
            check_shape("weekday_kw", self.regression.weekday_kw, 7, zones)
            check_shape("month_kw", self.regression.month_kw, 12, zones)
            check_shape("start_level_kw", self.regression.start_level_kw, zones)
            check_shape("start_offsets_kw", self.regression.start_offsets_kw, 7, zones)

    def features(self, days: Days) -> Floats:
        """A row for the day after each of these, from that one and those before it."""
        days = Days(days.dates, np.clip(days.power_kw, *limits_kw(self.inputs)))
        if self.regression is None:
            return network_features(days)
        past = history(days, self.regression.start_level_kw, self.regression.start_offsets_kw)
        return np.hstack([past, np.eye(7)[weekdays(days.dates + 1)], np.eye(12)[months(days.dates + 1) - 1]])

    def evaluate(self, features: Floats) -> Floats:
        if self.regression:
            power_kw = features @ feature_weights(self.regression)
        elif self.network:
            power_kw = self.network.evaluate(features)
        return np.clip(power_kw, *limits_kw(self.inputs))


@dataclass(frozen=True, eq=False)
class Forecast(Days):
    def columns(self) -> dict[str, NDArray[Any]]:
        """A row for each zone of each day, as `edgecell predict` writes them."""
        days, zones = self.power_kw.shape
        return {
            "date": np.datetime_as_string(self.dates).repeat(zones),
            "zone": np.tile(np.arange(1, zones + 1), days),
            "prediction": self.power_kw.ravel(),
        }


def predict(model: Load | FixedModel, series: Series, *, graph: Callable[[Floats], Floats] | None = None) -> Forecast:
    """The forecast for each day that follows a whole day of the series, from earlier days alone."""
    if not isinstance(series, Series):
        raise InputError(f"a load model takes a Series, not a {type(series).__name__}; see read_series")
    days = whole_days(series, len(model.outputs))
    if not len(days.dates):
        raise InputError(f"{series.name}: no day is whole; give readings from one midnight to the next")
    return forecast(model, days, graph=graph)


def forecast(model: Load | FixedModel, days: Days, *, graph: Callable[[Floats], Floats] | None = None) -> Forecast:
    """The forecast for the day after each of these."""
    if isinstance(model, FixedModel):
        power_kw = forecast_integers(model, integer_rows(model, days)) / np.array(model.output_scales)
    else:
        power_kw = (graph or model.evaluate)(model.features(days))
    return Forecast(days.dates + 1, power_kw)


def limits_kw(signals: tuple[Signal, ...]) -> tuple[float, float]:
    """What readings and forecasts are clamped to: the trained range, and its width again on each side.

    A load that never fed power back stops at zero.
    """
    low, high = min(signal.low for signal in signals), max(signal.high for signal in signals)
    return max(2 * low - high, 0.0) if low >= 0 else 2 * low - high, 2 * high - low


def weekdays(dates: Times) -> Ints:
    """0 for Monday to 6 for Sunday."""
    return (dates.astype(np.int64) + 3) % 7


def months(dates: Times) -> Ints:
    """1 to 12."""
    return dates.astype("datetime64[M]").astype(np.int64) % 12 + 1


def history(days: Days, level_kw: Floats, offsets_kw: Floats) -> Floats:
    """The parts of HISTORY, side by side, at the end of each day. A missing day changes none of them."""
    recent_kw, offsets_kw, rows = level_kw, offsets_kw.copy(), []
    for count, (weekday, power_kw) in enumerate(zip(weekdays(days.dates), days.power_kw, strict=True)):
        offsets_kw[weekday] += (power_kw - level_kw - offsets_kw[weekday]) / _OFFSET_WEEKS
        recent_kw = recent_kw + (power_kw - recent_kw) / _RECENT_DAYS
        level_kw = level_kw + (power_kw - level_kw) / min(_FIRST_LEVEL_DAYS + count, _LEVEL_DAYS)
        rows.append(np.concatenate([power_kw, recent_kw, level_kw, offsets_kw[(weekday + 1) % 7]]))
    return np.array(rows)


def network_features(days: Days) -> Floats:
    """Each day's zones, then the next day's season (1 for April to June, up to 4) and type (1 for a weekday)."""
    return np.column_stack([days.power_kw, (months(days.dates + 1) - 4) % 12 // 3 + 1, weekdays(days.dates + 1) < 5])


def feature_weights(regression: Regression) -> Floats:
    """(features, zones)."""
    return np.vstack([regression.weights.T, regression.weekday_kw, regression.month_kw])


def integer_rows(model: FixedModel, days: Days) -> Ints:
    """For each day: its weekday, the next day's month and weekday, and its zones."""
    calendar = weekdays(days.dates), months(days.dates + 1), weekdays(days.dates + 1)
    return np.column_stack([*calendar, to_integers(days.power_kw, model.input_scales)])


def forecast_integers(model: FixedModel, rows: Ints) -> Ints:
    """What the chip forecasts after recording each row, bit for bit."""
    zones = model.tables["zones"]
    if (rows.shape[1], len(model.outputs)) != (3 + zones, zones):
        raise InputError(f"the model's tables have {zones} zones, unlike its signals; export it again")
    outputs = np.empty((len(rows), zones), np.int32)
    struct = native.struct_of(Load.kind, model.tables)
    native.call("ec_host_load", struct, len(rows), np.ascontiguousarray(rows, np.int32), outputs)
    return outputs


def _check_ranges(tables: Tables) -> None:
    """Prove that no days overflow the core: every part of the history stays within `width` of zero."""
    zones, width = tables["zones"], tables["width"]
    if tables["low"] + width > INT32_MAX:
        raise InputError("the range of power does not fit 32 bits; give it a smaller scale")
    if tables["units"]:
        if (tables["inputs"], tables["outputs"]) != (zones + 2, zones):
            raise InputError(f"the network must have {zones + 2} inputs and {zones} outputs")
        if ann.LAYOUT.check:
            ann.LAYOUT.check(tables)
        return
    if min(tables["start_level"]) < 0 or max(map(abs, tables["start_level"] + tables["start_offsets"])) > width:
        raise InputError("the start of the history lies outside the range of power; fit the model again")
    calendar = sum(max(map(abs, tables[name])) for name in ("weekday_biases", "month_biases"))
    for row in np.reshape(tables["weights"], (zones, -1)).tolist():
        if calendar + sum((abs(weight) * width >> 20) + 1 for weight in row) > INT32_MAX:
            raise InputError("a forecast could overflow 32 bits; give power a smaller scale")


def _regression_table(name: str, note: str, rows: Callable[[Tables], int]) -> Table:
    return Table(name, "int32_t", note, lambda tables: (0 if tables["units"] else rows(tables), tables["zones"]))


MODEL = Load
LAYOUT = Layout(
    "ec_load_model_t",
    "ec_load.h",
    (
        Scalar("zones", "int16_t", "equal parts of a day", (1, MOST_ZONES)),
        Scalar("low", "int32_t", "the least power, in steps"),
        Scalar("width", "int32_t", "the greatest power less the least, in steps", (0, 2**29)),
        _regression_table("weights", f"[zone][{', '.join(HISTORY)}][zone], Q20", lambda t: len(HISTORY) * t["zones"]),
        _regression_table("weekday_biases", "[weekday][zone], steps", lambda _: 7),
        _regression_table("month_biases", "[month][zone], steps", lambda _: 12),
        _regression_table("start_level", "[zone], steps above low", lambda _: 1),
        _regression_table("start_offsets", "[weekday][zone], steps", lambda _: 7),
        # The network's fields, all empty in a regression.
        *(replace(field, bounds=(0, 4096)) for field in ann.LAYOUT.fields if isinstance(field, Scalar)),
        *(field for field in ann.LAYOUT.fields if isinstance(field, Table)),
    ),
    _check_ranges,
)
