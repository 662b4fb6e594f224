"""Refuse logs that cannot be of one kind of cell, and leave out readings that no cell gives."""

from collections.abc import Sequence

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.sample import TEMPERATURES_C
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.cell.preparing.joining import joined
from edgecell_trainer.cell.preparing.spikes import without_spikes
from edgecell_trainer.cell.preparing.windows import Windows, windows_of

_LEAST_WINDOWS = 30
_OUTSIZED = 30
_DEAD_V = 0.1
_PLAUSIBLE = (0.4, 1.7)  # of a log's typical voltage: an LFP cell from 1.3 V, a 12 V battery up to 21 V


def screened(logs: Sequence[Log], notes: list[str]) -> list[Windows]:
    """The usable logs, in an order that depends on content alone. What was left out is added to `notes`."""
    if not logs:
        raise InputError("no logs were given")
    usable, typical_v = [], []
    for log in sorted(joined(logs), key=lambda log: (len(log), float(log.voltage_v.sum()), float(log.current_a.sum()))):
        _check_temperature(log)
        middle_v = _typical_v(log)
        plausible_v = (_PLAUSIBLE[0] * middle_v, _PLAUSIBLE[1] * middle_v)
        windows = windows_of(
            without_spikes(_without_dead_ends(log, plausible_v, notes), plausible_v, notes), plausible_v
        )
        if np.count_nonzero(windows.counted_s) < 2:
            notes.append(f"{log.name} lasts under 20 s, and was not used")
        else:
            usable.append(windows)
            typical_v.append(middle_v)
    if sum(int(each.valid.sum()) for each in usable) < _LEAST_WINDOWS:
        raise InputError(f"the logs are too short: a fit needs {_LEAST_WINDOWS} samples that lie 10 s or more apart")
    if max(typical_v) > 1.6 * min(typical_v) and np.ptp(typical_v) > 1:
        low, high = usable[int(np.argmin(typical_v))].log, usable[int(np.argmax(typical_v))].log
        raise InputError(
            f"{low.name} lies near {min(typical_v):.3g} V and {high.name} near {max(typical_v):.3g} V; "
            "give logs of one kind of working cell, and check their units"
        )
    if not any(np.ptp(each.voltage_v, axis=0).max() > 1e-3 for each in usable):
        raise InputError("the voltage never changes in these logs; check that the right column was read")
    _check_sizes(usable)
    return usable


def _check_temperature(log: Log) -> None:
    values = log.temperature_c
    if values is not None and not TEMPERATURES_C[0] <= values.min() <= values.max() <= TEMPERATURES_C[1]:
        raise InputError(
            f"{log.name}: its temperature runs from {values.min():g} to {values.max():g} °C; "
            "check that column and its unit"
        )


def _check_sizes(logs: Sequence[Windows]) -> None:
    """A log in mA among logs in A would set the capacity, and leave the rest nothing to contradict."""
    sizes = np.array([(np.abs(each.current_a).max(), np.ptp(each.charge_ah)) for each in logs])
    largest = int(np.argmax(sizes[:, 1]))
    others, spans_v = np.delete(sizes, largest, axis=0), np.array([np.ptp(each.voltage_v) for each in logs])
    if (
        others.any()
        and np.delete(spans_v, largest).max() > spans_v[largest] / 2
        and (sizes[largest] > _OUTSIZED * others).all()
    ):
        raise InputError(
            f"{logs[largest].log.name} reaches {sizes[largest, 0]:.4g} A, "
            f"and the other logs only {others[:, 0].max():.4g} A; check their currents' units"
        )


def _typical_v(log: Log) -> float:
    some = log.voltage_v[:: 1 + len(log) // 50_000]
    if not (some > _DEAD_V).any():
        raise InputError(f"{log.name}: its voltage is never above {_DEAD_V} V; check that column and its sign")
    return float(np.median(some[some > _DEAD_V]))


def _without_dead_ends(log: Log, plausible_v: tuple[float, float], notes: list[str]) -> Log:
    """Dead readings in the middle keep their rows, whose current still counts."""
    voltage_v: Floats = log.voltage_v.reshape(len(log), -1)
    dead = (voltage_v < plausible_v[0]) | (voltage_v > plausible_v[1])
    if not dead.any():
        return log
    row, cell = np.unravel_index(np.argmax(dead), dead.shape)
    where = f"row {row + 1:,}" + f", cell {cell + 1}" * (log.cells > 1)
    notes.append(
        f"{log.name}: left out {dead.sum():,} voltages that no such cell gives, "
        f"from {voltage_v[row, cell]:g} V at {where}"
    )
    live = np.flatnonzero(~dead.all(axis=1))
    return log.select(np.s_[live[0] : live[-1] + 1])
