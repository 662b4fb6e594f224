"""What a run feeds the firmware, and what it must achieve. docs/hil.md lists the keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, cast

from edgecell_hil.bench.characterising import Characterise
from edgecell_hil.bench.steps import Step, every_step
from edgecell_hil.faults import Fault
from edgecell_hil.plants.lithium import CAPACITY_AH, ChemistryName
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.devices.instruments import CyclerConfig, Limits, PumpConfig
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.settings import check_ranges, load_toml

FORMAT_VERSION = 1
MAX_CELLS = 256
# For each kind of scenario: the tables that it needs, those that it may have, and what its faults may be on.
_KINDS = {
    "log": ((), ("estimator", "gauge", "sensors", "criteria", "limits"), ("voltage", "current", "temperature")),
    "pack": ((), ("estimator", "gauge", "sensors", "criteria", "limits"), ("voltage", "current", "temperature")),
    "flow": ((), ("pump", "criteria"), ("voltage", "current", "flow", "pump")),
    "bank": ((), ("criteria",), ()),
    "cycler": (
        ("steps", "limits"),
        ("bench", "characterise", "estimator", "criteria"),
        ("voltage", "current", "temperature", "cycler"),
    ),
}
_BUILT_IN = Path(__file__).parent / "scenarios"


@dataclass(frozen=True, kw_only=True)
class Estimation:
    method: Literal["kalman", "counting"] = "kalman"
    initial_soc: float | None = None  # what the firmware is told, which need not be true
    sleep_current_a: float | None = None  # what it expects in each interval over 15 minutes
    save_interval_s: float | None = None  # the harness keeps its record, and gives that back after a reset

    def __post_init__(self) -> None:
        check_ranges("estimator.", self, initial_soc=(0, 1), sleep_current_a=(-1e3, 0), save_interval_s=(0, 1e9))
        if self.uses_battery and self.method != "kalman":
            raise InputError('estimator.sleep_current_a and estimator.save_interval_s need method = "kalman"')

    @property
    def uses_battery(self) -> bool:
        """Whether it needs the board's commands for a battery's sample or record."""
        return self.sleep_current_a is not None or self.save_interval_s is not None


@dataclass(frozen=True, kw_only=True)
class Replay:
    """A log. The true SOC at its first row and the true capacity turn its charge counter into a reference."""

    path: str
    initial_soc: float | None = None
    capacity_ah: float | None = None
    # For the reader, where the file does not say.
    columns: Mapping[str, str | tuple[str, ...]] | None = None
    units: Mapping[str, str] | None = None
    current_sign: str | None = None
    temperature_c: float | None = None
    run: str | None = None

    def __post_init__(self) -> None:
        check_ranges("log.", self, initial_soc=(0, 1), capacity_ah=(1e-6, 1e5))
        if (self.initial_soc is None) != (self.capacity_ah is None):
            raise InputError("give both log.initial_soc and log.capacity_ah, or neither")


@dataclass(frozen=True, kw_only=True)
class Pack:
    """Simulated cells in series. Each is drawn evenly from within ± its spread."""

    cells: int = 1
    capacity_ah: float = CAPACITY_AH
    capacity_spread_ah: float = 0.0
    soc: float = 0.95
    soc_spread: float = 0.0
    temperature_c: float = 25.0
    temperature_spread_c: float = 0.0
    duration_s: int = 3600
    step_s: int = 1
    chemistry: ChemistryName = "nmc"
    duty: Literal["drive", "solar", "limits", "sleep"] = "drive"
    sleep_current_a: float | None = None  # what a sleeping node really draws
    second_temperature_c: float | None = None  # at the limits, a second round at this ambient

    def __post_init__(self) -> None:
        longest_s = 86400 * (366 if self.duty in ("solar", "sleep") else 1)
        check_ranges(
            "pack.",
            self,
            cells=(1, MAX_CELLS),
            capacity_ah=(0.1, 10),
            soc=(0, 1),
            step_s=(1, {"solar": 600, "sleep": 86400}.get(self.duty, 60)),
        )
        check_ranges("pack.", self, temperature_c=(-20, 60), temperature_spread_c=(0, 20), soc_spread=(0, 1))
        check_ranges("pack.", self, capacity_spread_ah=(0, self.capacity_ah / 2), duration_s=(self.step_s, longest_s))
        check_ranges("pack.", self, second_temperature_c=(-20, 60), sleep_current_a=(-self.capacity_ah / 100, 0))
        if (self.sleep_current_a is not None) != (self.duty == "sleep"):
            raise InputError('duty = "sleep", and no other, takes pack.sleep_current_a')
        if self.second_temperature_c is not None and self.duty != "limits":
            raise InputError('pack.second_temperature_c applies to duty = "limits" only')


@dataclass(frozen=True, kw_only=True)
class Flow:
    """A simulated vanadium battery, whose pumps the firmware controls."""

    plant: Literal["cycle", "field", "drawn"] = "cycle"
    model: Literal["rbf"] | None = None  # for the fit, where no model is given
    identify_only: bool = False
    duration_s: float | None = None  # ends the run early, unscored
    least_share: float = 0.85  # of the ceiling's gain

    def __post_init__(self) -> None:
        check_ranges("flow.", self, least_share=(-1e3, 1e3), duration_s=(5, 1e9))


@dataclass(frozen=True, kw_only=True)
class Mishap:
    kind: Literal["switch-off", "drop-out", "kill"]  # of a pack, of the bus, and of the service
    at_s: int
    until_s: int
    pack: int | None = None  # from 1

    def __post_init__(self) -> None:
        if (self.pack is not None) != (self.kind == "switch-off"):
            raise InputError("a switch-off, and no other mishap, needs a pack")


@dataclass(frozen=True, kw_only=True)
class Bank:
    """Simulated packs in parallel behind JK-PBs on one bus, which the service reads."""

    capacities_ah: tuple[float, ...] = (280.0, 230.0, 304.0)
    cells: int = 16
    chemistry: ChemistryName = "lfp"
    soc: float = 0.6
    temperature_c: float = 21.0
    drift_a: float = 0.0  # of each BMS's own count
    duration_s: int = 7 * 86400
    step_s: int = 60
    save_s: float = 600.0  # the service's
    mishaps: tuple[Mishap, ...] = ()

    def __post_init__(self) -> None:
        check_ranges("bank.", self, step_s=(1, 600), duration_s=(self.step_s, 366 * 86400), save_s=(0, 86400))
        check_ranges("bank.", self, drift_a=(-10, 10))
        for each in self.mishaps:
            if not 0 < each.at_s < each.until_s < self.duration_s:
                raise InputError(f"a {each.kind} needs 0 < at_s < until_s < bank.duration_s")
            if each.pack is not None and not 1 <= each.pack <= len(self.capacities_ah):
                raise InputError(f"the bank has no pack {each.pack}; they count from 1")


@dataclass(frozen=True, kw_only=True)
class Cycling:
    sample_s: float = 1.0
    temperature_c: float | None = None  # of the room, for the log of a cycler that reads none


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """Errors between the battery and the firmware. A noise is a standard deviation."""

    current_gain: float = 1.0
    current_offset_a: float = 0.0
    current_noise_a: float = 0.0
    voltage_offset_v: float = 0.0
    voltage_noise_v: float = 0.0
    temperature_noise_c: float = 0.0
    current_dead_band_a: float = 0.0  # a smaller current reads zero

    def __post_init__(self) -> None:
        check_ranges("sensors.", self, current_gain=(-10, 10), current_offset_a=(-1e3, 1e3))
        check_ranges("sensors.", self, voltage_offset_v=(-10, 10), voltage_noise_v=(0, 10))
        check_ranges("sensors.", self, current_noise_a=(0, 1e3), temperature_noise_c=(0, 100))
        check_ranges("sensors.", self, current_dead_band_a=(0, 1e3))


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """Limits on the worst cell's error, in SOC points, once the estimator has had time to settle."""

    rmse_points: float = 3.0
    max_error_points: float = 6.0
    settle_s: float = 600.0
    max_lateness_s: float = 1.0  # on an instrument
    min_discharge_ah: float | None = None  # on a cycler
    min_coverage: float | None = None  # the share of samples at which the truth lies within two sigma
    max_overshoot_v: float = 0.03  # of a pack that is driven at its limits
    max_count_error: float | None = None  # of the gauge's discharged charge, as a share of a sleeping node's true one

    def __post_init__(self) -> None:
        check_ranges("criteria.", self, rmse_points=(0, 100), max_error_points=(0, 100), settle_s=(0, 1e9))
        check_ranges("criteria.", self, max_lateness_s=(0, 1e9), min_discharge_ah=(0, 1e9), min_coverage=(0, 1))
        check_ranges("criteria.", self, max_overshoot_v=(0, 10), max_count_error=(0, 1))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    name: str = "scenario"
    description: str = ""
    seed: int = 0
    model: str | None = None
    estimator: Estimation = field(default_factory=Estimation)
    gauge: GaugeSettings | None = None
    log: Replay | None = None
    pack: Pack | None = None
    flow: Flow | None = None
    pump: PumpConfig | None = None
    cycler: CyclerConfig | None = None
    bench: Cycling | None = None
    characterise: Characterise | None = None  # it gives the steps and the limits, where those are left out
    steps: tuple[Step, ...] = ()
    limits: Limits | None = None
    faults: tuple[Fault, ...] = ()
    sensors: Sensors = field(default_factory=Sensors)
    criteria: Criteria | None = None  # the defaults apply where there is a truth to judge by
    bank: Bank | None = None

    def __post_init__(self) -> None:
        check_ranges("", self, seed=(0, 2**63))
        kinds = [kind for kind in _KINDS if getattr(self, kind)]
        if len(kinds) != 1:
            raise InputError("give exactly one of [log], [pack], [flow], [bank] and [cycler]")
        if self.characterise and self.cycler:
            steps, limits = self.characterise.plan(self.cycler)
            object.__setattr__(self, "steps", self.steps or steps)
            object.__setattr__(self, "limits", self.limits or limits)
            if self.cycler.device == "batlab" and self.cycler.least_current_a is None:
                object.__setattr__(self, "cycler", replace(self.cycler, least_current_a=0.05))
        needed, allowed, places = _KINDS[kinds[0]]
        for name in ("pump", "bench", "characterise", "steps", "limits", "estimator", "gauge", "sensors", "criteria"):
            given = getattr(self, name) not in (None, (), Estimation(), Sensors())
            if given != (name in needed) and name not in allowed:
                raise InputError(f"a [{kinds[0]}] scenario {'takes no' if given else 'needs'} [{name}]")
        if self.bank and self.faults:
            raise InputError("a [bank] scenario takes [[bank.mishaps]], and no [[faults]]")
        for fault in self.faults:
            if fault.on not in (*places, "board") or (fault.on == "pump" and not self.pump):
                raise InputError(f"this scenario has no {fault.on} for a {fault.kind} fault to be on")
        if self.criteria and self.criteria.min_discharge_ah is not None and not self.cycler:
            raise InputError("criteria.min_discharge_ah applies to a [cycler] scenario only")
        if self.criteria and self.criteria.min_coverage is not None and not (self.log or self.pack):
            raise InputError("criteria.min_coverage applies to a [log] or [pack] scenario only")
        sleeps = self.pack is not None and self.pack.duty == "sleep"
        if self.criteria and self.criteria.max_count_error is not None and not (self.bank or (sleeps and self.gauge)):
            raise InputError('criteria.max_count_error needs pack.duty = "sleep" and a [gauge], or a [bank]')
        if self.estimator.uses_battery and not (self.log or self.pack):
            raise InputError("estimator.sleep_current_a and save_interval_s apply to a [log] or [pack] scenario only")
        if self.gauge and self.estimator.method != "kalman":
            raise InputError('[gauge] needs estimator.method = "kalman"')
        if self.pack and self.pack.duty == "limits" and not (self.gauge and self.gauge.horizon_s >= self.pack.step_s):
            raise InputError('duty = "limits" needs a [gauge] whose horizon_s is at least pack.step_s')

    def on_port(self, port: str | None) -> "Scenario":
        """The same scenario with its cycler or pump on this port."""
        if port and self.cycler:
            return replace(self, cycler=replace(self.cycler, port=port))
        if port and self.pump:
            return replace(self, pump=replace(self.pump, port=port))
        if port:
            raise InputError(f"{self.name} has no [cycler] or [pump] to put on {port}; a board's port is its --target")
        return self

    def for_cell(self, chemistry: str | None, capacity_ah: float | None, cycler: str | None) -> "Scenario":
        """The same characterisation of another cell, or on another cycler. None changes nothing."""
        cell: dict[str, Any] = {"chemistry": chemistry and preset_path(chemistry).stem, "capacity_ah": capacity_ah}
        given = {key: value for key, value in cell.items() if value is not None}
        if cycler is None and not given:
            return self
        if not (self.characterise and self.cycler):
            raise InputError(
                f"--chemistry, --capacity-ah and --cycler are for characterise; {self.name} has no such table"
            )
        if (self.steps, self.limits) != self.characterise.plan(self.cycler):
            raise InputError(f"{self.name} has steps or limits of its own, so change its cell or cycler in its file")
        config = (
            self.cycler if cycler in (None, self.cycler.device) else CyclerConfig(cast(Any, cycler), self.cycler.port)
        )
        return replace(self, characterise=replace(self.characterise, **given), cycler=config, steps=(), limits=None)

    def input_paths(self) -> list[str]:
        paths = [self.model, self.log.path if self.log else None, *(step.path for step in every_step(self.steps))]
        return [path for path in paths if path]


def built_in_scenarios() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(source: PathLike) -> Scenario:
    """Read a TOML file, or a built-in scenario by its name. Paths in a file are relative to it."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in built_in_scenarios():
            names = ", ".join(built_in_scenarios())
            raise InputError(f"no scenario {source}; give a TOML file or a built-in name: {names}")
        path = _BUILT_IN / f"{source}.toml"
    scenario = load_toml(Scenario, path, FORMAT_VERSION, name=path.stem)
    return replace(
        scenario,
        steps=_located(scenario.steps, path.parent),
        model=scenario.model and str(path.parent / scenario.model),
        log=scenario.log and replace(scenario.log, path=str(path.parent / scenario.log.path)),
    )


def _located(steps: tuple[Step, ...], folder: Path) -> tuple[Step, ...]:
    return tuple(
        replace(step, path=step.path and str(folder / step.path), steps=step.steps and _located(step.steps, folder))
        for step in steps
    )
