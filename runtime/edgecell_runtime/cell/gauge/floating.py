"""The gauge in floating point."""

import math
from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell import status as bits
from edgecell_runtime.cell.filter.covariance import RESISTANCE
from edgecell_runtime.cell.filter.window import Kalman
from edgecell_runtime.cell.gauge.limits import limit_c_rate
from edgecell_runtime.cell.gauge.outlook import Outlook
from edgecell_runtime.cell.gauge.remaining import mean_voltage_v, time_to_full_s, usable_span
from edgecell_runtime.cell.gauge.settings import GaugeSettings, voltage_limits
from edgecell_runtime.cell.gauge.usage import WEEK_S, Usage, share
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sample import Sample
from edgecell_runtime.cell.tuned import TUNED

_REACH = 1024  # no time is given for a current that takes more averaging times than this over the whole capacity
_FALSE_CURRENT = bits.BAD_CURRENT | bits.NO_CURRENT | bits.REVERSED_CURRENT | bits.MISSIZED_CURRENT
_OWN_RESISTANCE_SIGMA = 1 / 8  # of a cell from its pack
_CAUTION = 1 / 4
_USUAL_DISCHARGE_C_RATE, _USUAL_CHARGE_C_RATE = 2.0, 1.0  # the ceilings where none is given
_TAPER, _USUAL_TAPER = 64, 16  # the most C-rate for each unit of SOC that is left, with a given ceiling and without
_TAPER_SIGMAS = 1 / 8  # counted as left, so that a SOC that is wrong does not bar the way to the end


class FloatGauge:
    def __init__(self, model: CellModel, cells: int, settings: GaugeSettings) -> None:
        self._model, self._settings = model, settings
        self._min_v, self._max_v = voltage_limits(settings, model)
        self._cell_status = np.zeros(cells, int)
        self.usage = Usage(model, settings)

    def step(self, sample: Sample) -> None:
        self._cell_status = sample.status
        self.usage.step(sample)

    def read(self, kalman: Kalman) -> Floats:
        """The fields of `Gauge`."""
        belief, usage, capacity_ah = kalman.belief, self.usage, self._model.capacity_ah
        each = self._cell_status | belief.frozen[0] * bits.FROZEN
        status = int(np.bitwise_or.reduce(each)) | usage.status | belief.verdict.item()
        soc, sigma, display, health = (values[0, ~bits.left_out(each)] for values in kalman.read())
        shown = (display * health).min()
        whole = shown + ((1 - display) * health).min()
        low, high = whole * self._settings.min_soc, whole * self._settings.max_soc

        def look(sign: int, room: Floats, spare: float) -> Outlook:
            """From the cell that gets to an end first, where the usable window leaves a spare charge."""
            i = np.argmin(room * health)
            window = max(room[i] - spare / health[i], 0) if spare else 1.0
            return Outlook(self._model, usage, sign, soc[i], sigma[i], health[i], 1 + belief.resistance.item(), window)

        weakest, fullest = look(-1, soc, low), look(1, 1 - soc, whole - high)
        span = usable_span(weakest, self._min_v)
        charge, mean_v = span * weakest.health, max(mean_voltage_v(weakest, soc.mean(), span), 0)
        c_rate = 0 if status & _FALSE_CURRENT or weakest.sigma >= 0.5 else self._net(belief.offset.item())
        margin = self._margin(kalman)
        return np.array(
            [
                charge * capacity_ah,
                charge * capacity_ah * mean_v * kalman.cells,
                3600 * charge / -c_rate if c_rate < 0 else math.nan,
                time_to_full_s(fullest, self._max_v, c_rate) if c_rate > 0 else math.nan,
                *(
                    self._limit_a(replace(end, resistance=end.resistance + margin), status)
                    for end in (weakest, fullest)
                ),
                share(shown - low, high - low),
                *usage.totals / [1, 1, 1, 1000, 1000],
            ]
        )

    def _net(self, offset: float) -> float:
        """The mean current less the sensor's offset, or 0 where no time can be told from it."""
        mean = self.usage.steady
        net = mean - min(max(offset, -abs(mean)), abs(mean))
        average_s = min(max(self._settings.average_s, self.usage.age_s), WEEK_S)
        return net if abs(net) * _REACH * average_s > 3600 else 0.0

    def _margin(self, kalman: Kalman) -> float:
        """The share of the resistance that is in doubt."""
        belief, tuning = kalman.belief, self._model.tuning
        learned = TUNED["report"] * tuning.sigma_scale * math.sqrt(belief.covariance[0, 0, RESISTANCE, RESISTANCE])
        outside = belief.outside(np.array(self.usage.coldest_c)).item()
        return learned + outside + _OWN_RESISTANCE_SIGMA * (kalman.cells > 1)

    def _limit_a(self, outlook: Outlook, status: int) -> float:
        settings, usage, charge = self._settings, self.usage, outlook.sign > 0
        blind = status & (bits.BAD_VOLTAGE | bits.BAD_TEMPERATURE * charge) or not usage.high_v
        if blind or usage.stops.stopped or (charge and usage.stops.charge_stopped):
            return 0.0
        limit_v, ceiling_a = (self._max_v, settings.max_charge_a) if charge else (self._min_v, settings.max_discharge_a)
        left = outlook.room + _TAPER_SIGMAS * outlook.sigma
        usual = min(_USUAL_TAPER * left, _USUAL_CHARGE_C_RATE if charge else _USUAL_DISCHARGE_C_RATE)
        c_rate = min(limit_c_rate(outlook, limit_v, settings.horizon_s), usual if ceiling_a is None else _TAPER * left)
        limit_a = min(c_rate * self._model.capacity_ah, math.inf if ceiling_a is None else ceiling_a)
        return limit_a * (_CAUTION if status else 1)
