"""Run the filter in the integer core on stretches of labelled log, with simulated faults."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.fixed import Core, readings
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.cell.tables import cell_tables
from edgecell_runtime.log import Log
from edgecell_trainer.cell.labelling.labels import Run

_MOST_CELLS = 3
_SETTLING_S = 600.0
_SERVICE_OFFSET = 0.15  # of a fault's offset, since a BMS's log has its own, and weeks for it to add up


@dataclass(frozen=True)
class Fault:
    name: str
    weight: float
    gain: float = 1.0
    offset_c_rate: float = 0.0
    resistance: float = 1.0
    bias: float = 0.0  # of the voltage, as a share of it
    boot: float | None = None  # the share of the log that is missed, after which no SOC is given


AS_LOGGED = Fault("as logged", 1.0)
FAULTS = (
    AS_LOGGED,
    Fault("a start with no SOC", 0.7, boot=0.0),
    Fault("a late start with no SOC", 0.6, boot=0.25),
    Fault("a late start with no SOC", 0.6, boot=0.45),
    Fault("a sensor that reads high", 0.5, gain=1.01, offset_c_rate=0.03),
    Fault("a sensor that reads low", 0.5, gain=0.99, offset_c_rate=-0.03),
    Fault("10% less capacity", 0.8, gain=0.9),
    Fault("5% less capacity and 25% more resistance", 0.5, gain=0.95, resistance=1.25),
    Fault("a voltage that reads 0.15% high", 0.5, bias=0.0015),
)


@dataclass(frozen=True, eq=False)
class Episode:
    """One stretch of log under one fault. Its current is that of a cell of 1 Ah, which the core can always hold."""

    name: str
    fault: Fault
    model: int  # which of the models that are tried it is for
    time_s: Floats
    soc: Floats  # the labels, with a column for each cell
    readings: tuple[Ints, Ints, Ints, Ints]

    @property
    def scored(self) -> slice:
        settled = int(np.searchsorted(self.time_s, self.time_s[0] + _SETTLING_S * (self.fault.boot is not None)))
        return np.s_[min(settled, len(self.soc) // 2) :]


@dataclass(frozen=True, eq=False)
class Outcome:
    """Over the scored windows."""

    episode: Episode
    error: Floats
    sigma: Floats

    @property
    def hours(self) -> Floats:
        return self.episode.time_s[self.episode.scored] / 3600

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))


def evenly(count: int, most: int) -> list[int]:
    """At most this many indices, from the first to the last."""
    return sorted({round(place) for place in np.linspace(0, count - 1, min(count, most))})


def episodes_of(run: Run, stretch: slice, model: int) -> list[Episode]:
    windows, soc = run.windows, run.soc
    by_depth = np.argsort(soc.min(axis=0))
    cells = by_depth[evenly(len(by_depth), _MOST_CELLS)]
    c_rate = windows.current_a / run.capacity_ah
    ohmic_v = 1.5 * windows.step_resistance_ohm * windows.current_a  # the branches add about half to a step
    from_h = (windows.time_s[stretch.start] - windows.time_s[0]) / 3600
    name, episodes = run.log.name + f", from hour {from_h:.0f}" * (stretch.start > 0), []
    for fault in FAULTS:
        rows = np.s_[stretch.start + int((fault.boot or 0) * (stretch.stop - stretch.start)) : stretch.stop]
        offset = fault.offset_c_rate * (_SERVICE_OFFSET if run.count.in_service else 1)
        voltage_v = windows.voltage_v[rows, cells] * (1 + fault.bias) + (fault.resistance - 1) * ohmic_v[rows, None]
        log = Log(
            windows.time_s[rows],
            voltage_v * windows.valid[rows, cells],
            c_rate[rows] * fault.gain + offset,
            windows.temperature_c[rows, cells],
        )
        time_s = log.time_s - windows.time_s[0]
        episodes.append(Episode(name, fault, model, time_s, soc[rows, cells].clip(0, 1), readings(log)))
    return episodes


def outcomes(models: Sequence[CellModel], episodes: Sequence[Episode]) -> list[Outcome]:
    tables = [cell_tables(resized(each, 1.0), None) for each in models]
    found = []
    for each in episodes:
        start = each.soc[0] if each.fault.boot is None else np.full(each.soc.shape[1], np.nan)
        mv, ua, cdeg, ms = map(np.ascontiguousarray, each.readings)
        soc, sigma = Core(tables[each.model], start, counting=False).run(mv, ua, cdeg, ms)[:2, each.scored]
        found.append(Outcome(each, soc - each.soc[each.scored], sigma.copy()))
    return found
