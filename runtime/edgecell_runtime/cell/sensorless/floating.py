"""Run the circuit backwards: find the current that explains the voltage, and count it.

Beside the SOC go the two edges of a band, which see that voltage less and plus its doubt.
core/cell/ec_sensorless.c is the integer twin.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecell_runtime.arrays import Bools, Floats
from edgecell_runtime.cell.model import CellModel, Curve
from edgecell_runtime.cell.sample import TEMPERATURES_C
from edgecell_runtime.cell.sensorless import constants
from edgecell_runtime.cell.sensorless.circuit import Window, followed
from edgecell_runtime.cell.sensorless.state import State, initial_state, packed, unpacked
from edgecell_runtime.cell.sensorless.tables import DOUBT, HYSTERESIS, LOADS, doubts_of, merged_columns
from edgecell_runtime.cell.status import BAD_TEMPERATURE, BAD_VOLTAGE

_SIDES = np.array([[-1.0], [1.0]])
_HOUR_MS = 3.6e6


class FloatSensorless:
    def __init__(self, model: CellModel, initial_soc: Floats) -> None:
        self._model, self._state = model, initial_state(initial_soc)
        self._doubts = doubts_of(has_trust=bool(model.tuning.trust))
        self._middle_v, self._span_v = (each / 1000 for each in model.plausible_mv)
        self._units_per_v = 2**15 / self._span_v  # of a saved state
        self._table = merged_columns(model.circuit.table[..., 1:], self._span_v, self._doubts)

    def run(self, voltage_v: Floats, temperature_c: Floats | None, elapsed_ms: Floats) -> Floats:
        lowest_v, highest_v = self._model.plausible_voltage_v
        heard, room_c = (voltage_v >= lowest_v) & (voltage_v <= highest_v), self._model.default_temperature_c
        read_c = np.full(voltage_v.shape, room_c) if temperature_c is None else temperature_c
        plausible = (read_c >= TEMPERATURES_C[0]) & (read_c <= TEMPERATURES_C[1])
        offset_v, used_c = np.where(heard, voltage_v - self._middle_v, 0), np.where(plausible, read_c, room_c)
        results, reading = np.empty((6, *voltage_v.shape)), self._read()
        for row, step_ms in enumerate(np.minimum(elapsed_ms, constants.LONGEST_MS).tolist()):
            if (closes := self._add(offset_v[row], heard[row], step_ms)).any():
                self._close(closes, used_c[row])
                reading = self._read()
            results[:, row] = reading
        results[4] = ~heard * BAD_VOLTAGE + ~plausible * BAD_TEMPERATURE
        return results

    def set_soc(self, soc: Floats) -> None:
        was = self._state
        self._state = replace(initial_state(soc), branches=was.branches, rough_v=was.rough_v, started=soc >= 0)

    def save(self, model_id: int) -> list[bytes]:
        return packed(self._state, self._units_per_v, model_id)

    def restore(self, saved: Sequence[bytes], model_id: int) -> None:
        self._state = unpacked(saved, self._units_per_v, model_id)

    def _read(self) -> Floats:
        state = self._state
        sigma = constants.SIGMA_PER_WIDTH * state.reach.sum(axis=0) + constants.LEAST_SIGMA
        # A voltage beyond the curve's end looks like a current, which moves no SOC.
        rate = np.where(state.soc == (state.branches[0] > 0), 0, state.branches[0])
        known = np.where(state.given, [_reported(state), sigma, state.display], 0.5)
        return np.array([*known, np.ones(len(rate)), np.zeros(len(rate)), rate])

    def _add(self, offset_v: Floats, heard: Bools, elapsed_ms: float) -> Bools:
        """Returns the cells whose window closes. A first sample, or one after a long interval, stands alone."""
        state = self._state
        alone = (heard & ~state.started) | (elapsed_ms >= constants.WINDOW_MS)
        state.sum_v_ms = np.where(alone, offset_v, state.sum_v_ms + offset_v * elapsed_ms)
        state.heard_ms = np.where(alone, heard, state.heard_ms + heard * elapsed_ms)
        state.window_ms = state.window_ms + elapsed_ms
        return alone | (state.window_ms >= constants.WINDOW_MS)

    def _close(self, closes: Bools, temperature_c: Floats) -> None:
        was, curve = self._state, self._model.circuit.curve(temperature_c)
        hours, none = np.maximum(was.window_ms, 1) / _HOUR_MS, np.zeros(len(closes))
        heard, voltage_v = was.heard_ms > 0, self._middle_v + was.sum_v_ms / np.maximum(was.heard_ms, 1)
        young_ticks = np.maximum(was.young_ticks - was.window_ms // constants.TICK_MS, 0)
        state = replace(was, sum_v_ms=none, window_ms=none, heard_ms=none, young_ticks=young_ticks)
        # Soon after a start, a higher voltage is taken for a lighter load, and so for a better start.
        starts = ~state.started
        if young_ticks.any():
            starts = starts | (young_ticks > 0) & (curve.soc(voltage_v) > state.soc)
        if (cells := closes & heard & starts).any():
            self._take(cells, self._started(state, curve, voltage_v, temperature_c))
        if (cells := closes & heard & ~starts).any():
            window = Window(self._model.dynamics, curve, self._columns(state.soc, temperature_c), hours)
            self._take(cells, self._followed(state, window, voltage_v, temperature_c))
        if (cells := closes & ~heard).any():
            self._take(cells, self._widened(state, hours))

    def _take(self, cells: Bools, state: State) -> None:
        if not cells.all():
            state = State(*(np.where(cells, new, vars(self._state)[name]) for name, new in vars(state).items()))
        self._state = state

    def _columns(self, soc: Floats, temperature_c: Floats) -> Floats:
        return self._model.circuit.at(soc, temperature_c, self._table).T

    def _started(self, state: State, curve: Curve, voltage_v: Floats, temperature_c: Floats) -> State:
        """Takes the voltage for a rested one. It may be under a load, which nothing shows yet."""
        doubts, rested = self._doubts, curve.soc(voltage_v)
        columns = self._columns(rested, temperature_c)
        doubt_v = columns[DOUBT] + columns[HYSTERESIS]
        load_v = np.minimum(columns[LOADS].sum(axis=0) * doubts.boot_c_rate, doubts.boot_span * self._span_v)
        low, high = curve.soc(np.array([-doubt_v - doubts.boot_charge * load_v, doubt_v + load_v]) + voltage_v)
        kept = state.given & ~state.started & (state.soc >= low) & (state.soc <= high)
        low = np.where(state.started, np.minimum(low, _edges(state)[0]), low)  # a charger may have raised it
        soc, yes = np.where(kept, state.soc, rested), np.ones(len(rested), bool)
        found = replace(
            state,
            soc=soc,
            hysteresis=2 * soc - 1,  # a full cell was last charged
            reach=np.where(kept, state.reach, [rested - low, high - rested]),
            young_ticks=np.where(kept | state.started, state.young_ticks, constants.YOUNG_TICKS),
            given=yes,
            started=yes,
            rising=~yes,
        )
        return replace(found, display=np.where(kept, state.display, _reported(found)))

    def _followed(self, state: State, window: Window, voltage_v: Floats, temperature_c: Floats) -> State:
        doubts, curve = self._doubts, window.curve
        # A voltage that neither a rest nor the last current explains may be a burst's, unless samples are dense.
        strayed_v = np.abs(voltage_v - window.forward(state, state.branches[0] * [[0], [1]]).voltage_v).min(axis=0)
        rough_v = np.maximum(strayed_v * window.followed[0], state.rough_v * constants.ROUGH_KEPT)
        end = window.backward(state, voltage_v)
        outside_c = np.abs(temperature_c - temperature_c.clip(*self._model.temperatures_c[[0, -1]]))
        load_doubt_v = (doubts.load + doubts.outside * outside_c) * np.abs(end.load_v)
        edges_v = end.ocv_v + _SIDES * (window.columns[DOUBT] + load_doubt_v + doubts.rough * rough_v)
        # An edge moves with the charge counted. Then the voltage that it lacks drives a current through the whole
        # resistance, which carries it towards the SOC that has `edges_v`, and never past it.
        edges = (_edges(state) + end.charge).clip(0, 1)
        c_rates = doubts.pace * np.abs(edges_v - curve.ocv(edges)) / (window.columns[LOADS].sum(axis=0) + 1e-6)
        edges += (curve.soc(edges_v) - edges).clip(-c_rates * window.hours, c_rates * window.hours)
        reach, branches = np.maximum(_SIDES * (edges - end.soc), 0), np.array(end.branches)
        moved = replace(state, soc=end.soc, branches=branches, hysteresis=end.hysteresis, rough_v=rough_v, reach=reach)
        return _shown(moved, _reported(state), 2 * np.abs(end.charge) + constants.DISPLAY_PER_HOUR * window.hours)

    def _widened(self, state: State, hours: Floats) -> State:
        """With no voltage, a current may have flowed either way."""
        reach = np.minimum(state.reach + constants.BLIND_C_RATE * hours, [state.soc, 1 - state.soc])
        return replace(state, reach=reach, branches=state.branches * (1 - followed(self._model.dynamics, hours)))


def _edges(state: State) -> Floats:
    return (state.soc + _SIDES * state.reach).clip(0, 1)


def _reported(state: State) -> Floats:
    """It leans to the band's middle, by the square of the band's width."""
    below, above = state.reach
    return (state.soc + np.minimum(above + below, 1) ** 2 * (above - below) / 2).clip(0, 1)


def _shown(state: State, before: Floats, most: Floats) -> State:
    """The display falls only to a SOC that two windows in a row have reached, so one sample under a burst leaves it
    alone. It turns upwards only for more than noise."""
    now = _reported(state)
    rises = now > state.display + constants.TURN * ~state.rising
    falls = ~rises & (now <= before) & (before < state.display)
    move = (rises * (now - state.display) + falls * (before - state.display)).clip(-most, most)
    return replace(state, display=state.display + move, rising=rises | state.rising & ~falls)
