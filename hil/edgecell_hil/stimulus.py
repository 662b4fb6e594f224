"""What the firmware is shown, and the truth that it is not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from edgecell_hil.plants.lithium import LithiumPack, drive_cycle
from edgecell_hil.plants.radio_node import radio_wakes
from edgecell_hil.plants.solar import solar_days
from edgecell_hil.scenario import MAX_CELLS, Criteria, Pack, Replay, Scenario, Sensors
from edgecell_runtime.arrays import Floats
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log

LogReader = Callable[..., Log]  # takes a path, and these keywords where the scenario sets them
_READER_KEYS = ("columns", "units", "current_sign", "temperature_c", "run")


@dataclass(frozen=True, eq=False)
class Stimulus:
    log: Log  # as the sensors read it
    soc_true: Floats | None  # (rows, cells)
    truth: str  # where that came from
    discharged_ah: Floats | None = None  # the true total at each row, of a simulated duty


def stimulus_of(scenario: Scenario, read_log: LogReader) -> Stimulus:
    random = np.random.default_rng(scenario.seed)
    if scenario.pack is not None:
        stimulus = _simulated(scenario.pack, random)
    elif scenario.log is not None:
        options = {key: value for key in _READER_KEYS if (value := getattr(scenario.log, key)) is not None}
        stimulus = _replayed(scenario.log, read_log(scenario.log.path, **options))
    else:
        raise InputError(f"{scenario.name} has neither a log nor a pack")
    _check_judgeable(stimulus, scenario.criteria)
    return replace(stimulus, log=sensed(stimulus.log, scenario.sensors, random))


def plant_of(pack: Pack, random: np.random.Generator) -> LithiumPack:
    capacity, soc, temperature = random.uniform(-1, 1, (3, pack.cells))
    return LithiumPack(
        capacity_ah=pack.capacity_ah + pack.capacity_spread_ah * capacity,
        soc=np.clip(pack.soc + pack.soc_spread * soc, 0, 1),
        ambient_c=pack.temperature_c + pack.temperature_spread_c * temperature,
        chemistry=pack.chemistry,
    )


def _simulated(pack: Pack, random: np.random.Generator) -> Stimulus:
    plant = plant_of(pack, random)
    if pack.duty == "solar":
        duty = solar_days(plant, pack.duration_s, pack.step_s, random)
    elif pack.duty == "sleep":
        duty = radio_wakes(plant, pack.duration_s, pack.step_s, pack.sleep_current_a or 0.0, random)
    else:
        duty = _drive(plant, pack, random)
    rows = [(0.0, 0.0, plant.voltage_v, plant.temperature_c, plant.soc)]
    rows += [(time_s, current_a, plant.voltage_v, plant.temperature_c, plant.soc) for time_s, current_a in duty]
    time_s, current_a, voltage_v, temperature_c, soc_true = map(np.array, zip(*rows, strict=True))
    early = pack.duty != "solar" and time_s[-1] <= pack.duration_s - pack.step_s
    notes = (f"a cell was empty after {time_s[-1]:g} s, which ended the drive",) * bool(early)
    log = Log(time_s, voltage_v, current_a, temperature_c, name="simulated pack", notes=notes)
    discharged_ah = np.cumsum(np.maximum(-current_a, 0) * np.diff(time_s, prepend=0)) / 3600
    return Stimulus(log, soc_true, "the simulated cells", discharged_ah)


def _drive(plant: LithiumPack, pack: Pack, random: np.random.Generator) -> Iterator[tuple[float, float]]:
    drive_a = drive_cycle(pack.duration_s, seed=int(random.integers(2**32)), capacity_ah=pack.capacity_ah)
    for row, current_a in enumerate(drive_a[:: pack.step_s], 1):
        if plant.voltage_v.min() <= plant.chemistry.empty_v:
            return
        plant.step(current_a, pack.step_s)
        yield row * pack.step_s, current_a


def _replayed(replay: Replay, log: Log) -> Stimulus:
    if log.cells > MAX_CELLS:
        raise InputError(f"{log.name} has {log.cells} cells; the harness takes {MAX_CELLS}, so split it")
    if replay.initial_soc is not None and replay.capacity_ah is not None:
        charge_ah = log.charge_ah
        if charge_ah is None:
            charge_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
        soc = replay.initial_soc + (charge_ah - charge_ah[0]) / replay.capacity_ah
        truth = f"the log's charge, counted from SOC {replay.initial_soc:g} over {replay.capacity_ah:g} Ah"
    elif column := next((name for name in ("soc_true", "soc") if name in log.extra), None):
        soc, truth = log.extra[column], f"the log's column {column}"
        if not ((soc > -0.5) & (soc < 1.5)).all():
            raise InputError(
                f"the SOC column of {log.name} does not run from 0 to 1; "
                "mend it, or give log.initial_soc and log.capacity_ah"
            )
    else:
        return Stimulus(log, None, "none")
    return Stimulus(log, np.broadcast_to(soc.reshape(len(log), -1), (len(log), log.cells)), truth)


def _check_judgeable(stimulus: Stimulus, criteria: Criteria | None) -> None:
    log = stimulus.log
    if stimulus.soc_true is None:
        if criteria is not None:
            raise InputError(f"{log.name} has no SOC column for [criteria]; give log.initial_soc and log.capacity_ah")
    elif (duration_s := log.time_s[-1] - log.time_s[0]) < (criteria or Criteria()).settle_s:
        raise InputError(f"{log.name} lasts {duration_s:g} s, less than criteria.settle_s; lower that")


def sensed(log: Log, sensors: Sensors, random: np.random.Generator) -> Log:
    def noisy(values: Floats, deviation: float) -> Floats:
        return values + random.normal(0, deviation, values.shape)

    temperature_c = log.temperature_c
    voltage_v = noisy(log.voltage_v + sensors.voltage_offset_v, sensors.voltage_noise_v)
    current_a = noisy(log.current_a * sensors.current_gain + sensors.current_offset_a, sensors.current_noise_a)
    return replace(
        log,
        voltage_v=voltage_v,
        current_a=np.where(np.abs(current_a) < sensors.current_dead_band_a, 0.0, current_a),
        temperature_c=None if temperature_c is None else noisy(temperature_c, sensors.temperature_noise_c),
        charge_ah=None,  # a board has no cycler's counter
    )
