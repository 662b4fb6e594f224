"""The service's configuration. docs/service.md lists the keys."""

import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.devices.bms.base import ADDRESSES, BMS_KINDS, BmsConfig, BmsKind
from edgecell_runtime.devices.instruments import CyclerConfig, Limits, PumpConfig
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.schema import build
from edgecell_runtime.formats.settings import check_ranges, load_toml

FORMAT_VERSION = 1
MAX_CELLS = 1024


@dataclass(frozen=True, kw_only=True)
class Source:
    kind: Literal["lines", "board", "keithley2400", "batlab", BmsKind] = "lines"
    port: str | None = None  # lines come from standard input without one
    baud: int | None = None
    sample_s: float = 1.0  # how often a device is asked
    channel: int = 0
    four_wire: bool = True  # these two are for a keithley2400
    terminals: Literal["front", "rear"] = "front"
    address: int | None = None  # of a jk-pb or a daly
    listen: bool = False  # for a jk-pb
    make: str | None = None  # these three are for bluetooth
    release: bool = False
    password_env: str | None = None
    limits: Limits | None = None  # with these, a cycler is switched on at 0 A, so that it can measure
    clock: Literal["local", "source"] | None = None  # by default a port's lines are timed here
    current_sign: Literal["charge", "discharge"] = "charge"
    dead_band_a: float | None = None  # the largest current that reads zero; by default, as is usual for the kind

    def __post_init__(self) -> None:
        check_ranges("source.", self, sample_s=(0.001, 20), dead_band_a=(0, 100), baud=(50, 10**7))
        if self.kind != "lines" and self.clock == "source":
            raise InputError(f"source.clock must be local for a {self.kind}")
        if self.limits and not self.cycler():
            raise InputError("source.limits applies to a cycler only")
        if self.kind not in ADDRESSES and self.address is not None:
            raise InputError("source.address applies to a jk-pb or a daly only")
        if self.kind != "jk-pb" and self.listen:
            raise InputError("source.listen applies to a jk-pb only")
        if self.kind != "bluetooth" and (self.make or self.release or self.password_env):
            raise InputError("source.make, source.release and source.password_env apply to bluetooth only")
        if self.kind != "keithley2400" and not (self.four_wire and self.terminals == "front"):
            raise InputError("source.four_wire and source.terminals apply to a keithley2400 only")
        self.cycler(), self.bms()

    @property
    def has_own_clock(self) -> bool:
        """Whether a line's own time counts, where it has one."""
        return (self.clock or ("local" if self.port else "source")) == "source"

    def cycler(self) -> CyclerConfig | None:
        if self.kind == "keithley2400" or self.kind == "batlab":
            return CyclerConfig(self.kind, self.port, self.baud, self.channel, self.four_wire, terminals=self.terminals)
        return None

    def bms(self) -> BmsConfig | None:
        if self.kind not in BMS_KINDS:
            return None
        radio = (self.make, self.release, self.password_env)
        return BmsConfig(self.kind, self.port, self.baud, self.address, self.listen, None, *radio)


@dataclass(frozen=True, kw_only=True)
class Shunt:
    """A Victron shunt, whose current takes the place of the source's."""

    port: str
    current_sign: Literal["charge", "discharge"] = "charge"


@dataclass(frozen=True, kw_only=True)
class State:
    path: str
    save_s: float = 60.0

    def __post_init__(self) -> None:
        check_ranges("state.", self, save_s=(0, 86400))


@dataclass(frozen=True, kw_only=True)
class Logbook:
    folder: str
    file_mb: float = 20.0
    files: int = 10  # the log may take the room of so many full files
    days: float = 730.0
    every_s: float = 0.0  # a row holds the means over this long

    def __post_init__(self) -> None:
        check_ranges("log.", self, file_mb=(0.001, 2000), files=(1, 100_000), days=(1, 1e5), every_s=(0, 600))


@dataclass(frozen=True, kw_only=True)
class Mqtt:
    host: str
    port: int | None = None  # 1883, or 8883 with TLS
    tls: bool = False
    ca_file: str | None = None  # in place of the system's authorities
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    discovery_prefix: str = "homeassistant"
    allow_set_soc: bool = False
    client_id: str | None = None

    def __post_init__(self) -> None:
        check_ranges("mqtt.", self, port=(1, 65535))
        if not self.host or not re.fullmatch(r"[\w-]+(/[\w-]+)*", self.discovery_prefix):
            raise InputError("mqtt.host must not be empty, and mqtt.discovery_prefix must be a plain topic")
        if self.ca_file and not self.tls:
            raise InputError("mqtt.ca_file has no effect without mqtt.tls = true")
        if self.password_file and self.password_env:
            raise InputError("give mqtt.password_file or mqtt.password_env, not both")
        if (self.password_file or self.password_env) and not self.username:
            raise InputError("a password needs mqtt.username")


@dataclass(frozen=True, kw_only=True)
class Page:
    host: str = "127.0.0.1"
    port: int = 8765

    def __post_init__(self) -> None:
        from ipaddress import ip_address

        check_ranges("page.", self, port=(1, 65535))
        try:
            ip_address(self.host)
        except ValueError:
            raise InputError(f"page.host must be an address, such as 127.0.0.1 or 0.0.0.0, not {self.host!r}") from None


@dataclass(frozen=True, kw_only=True)
class Pack:
    """One of a bank's packs. What it leaves out, it takes from the keys and tables above it."""

    name: str
    model: str | None = None
    chemistry: str | None = None
    capacity_ah: float | None = None
    cells: int | None = None
    initial_soc: float | None = None
    serial: str | None = None
    made_on: str | None = None
    in_service_on: str | None = None
    source: dict[str, Any] = field(default_factory=dict)
    gauge: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Config:
    name: str = "battery"
    model: str | None = None
    chemistry: str | None = None  # its preset, in place of a model
    capacity_ah: float | None = None  # a preset's, or where it is not the model's
    cells: int | None = None  # by default, as many as the first sample has
    method: Literal["kalman", "counting", "voltage"] = "kalman"
    initial_soc: float | None = None  # used only while there is no saved state
    flow_model: str | None = None
    report_s: float = 10.0
    source: Source = field(default_factory=Source)
    shunt: Shunt | None = None
    gauge: GaugeSettings | None = None  # kalman has one anyway, with the defaults
    pump: PumpConfig | None = None
    state: State | None = None
    log: Logbook | None = None
    mqtt: Mqtt | None = None
    serial: str | None = None  # the BMS's own; by default, the first that is seen
    packs: tuple[Pack, ...] = ()  # in parallel
    page: Page | None = None
    made_on: str | None = None  # these two are only passed on, with the life figures
    in_service_on: str | None = None

    def __post_init__(self) -> None:
        check_ranges("", self, cells=(1, MAX_CELLS), capacity_ah=(1e-6, 1e6), initial_soc=(0, 1), report_s=(0, 86400))
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", self.name):
            raise InputError("name goes into topics, so it may have only letters, digits, _ and -")
        for key in ("made_on", "in_service_on"):
            _check_date(key, getattr(self, key))
        if self.packs:
            self._check_bank()
            return
        if self.chemistry is not None:
            preset_path(self.chemistry)
            if self.model or not self.capacity_ah:
                raise InputError("chemistry needs capacity_ah, and takes the place of the key 'model'")
        cell = self.model or self.chemistry
        if not (cell or self.flow_model):
            raise InputError("key 'model' is missing; give a cell model or a chemistry, a flow_model, or both")
        if self.pump and not (self.flow_model and self.pump.port):
            raise InputError("a [pump] needs flow_model and pump.port")
        if self.capacity_ah and not cell:
            raise InputError("capacity_ah resizes a cell model, and there is no key 'model' or 'chemistry'")
        if self.gauge and not (cell and self.method == "kalman"):
            raise InputError('[gauge] needs a cell model or a chemistry, and method = "kalman"')
        if self.source.kind == "vedirect" and self.cells is None:
            raise InputError("a shunt gives no cell voltages, so key 'cells' must say how many are in series")
        if self.shunt and self.shunt.port == self.source.port:
            raise InputError("shunt.port is the source's port; for a shunt alone, leave out [shunt]")
        if self.mqtt and self.mqtt.allow_set_soc and not cell:
            raise InputError("mqtt.allow_set_soc needs a cell model or a chemistry")
        if self.state and not cell:
            raise InputError("[state] keeps a cell model's estimates, and there is no key 'model' or 'chemistry'")

    @property
    def needs_current(self) -> bool:
        return self.method != "voltage" or self.flow_model is not None

    def of_packs(self) -> list["Config"]:
        """Each pack, as if it had a service of its own. Its state lies beside the bank's."""
        return [self._of_pack(each) for each in self.packs]

    def _of_pack(self, pack: Pack) -> "Config":
        own = {key: value for key, value in vars(pack).items() if value is not None}
        try:
            own["source"] = build(Source, asdict(self.source) | _in_lower_case(pack.source), "source")
            own["gauge"] = self.gauge
            if pack.gauge:
                own["gauge"] = build(
                    GaugeSettings, (asdict(self.gauge) if self.gauge else {}) | _in_lower_case(pack.gauge), "gauge"
                )
            if pack.model:  # which has its own capacity
                own = {"chemistry": None, "capacity_ah": None} | own
            elif pack.chemistry:
                own["model"] = None
            if self.state:
                path = Path(self.state.path).with_name(f"{pack.name}-state.json")
                own["state"] = replace(self.state, path=str(path))
            return replace(self, packs=(), shunt=None, **own)
        except InputError as error:
            raise InputError(f"pack {pack.name!r}: {error}") from error

    def _check_bank(self) -> None:
        if self.flow_model or self.pump or self.method != "kalman" or self.serial:
            raise InputError(
                "a bank of [[packs]] takes no flow_model, [pump] or other method, and serial is a pack's key"
            )
        packs, seen = self.of_packs(), set[object]([self.name.lower()])
        on_port: dict[str, Source] = {}
        for pack in packs:
            source = pack.source
            if source.kind not in BMS_KINDS or not source.port:
                raise InputError(f"pack {pack.name!r} needs source.port, and a BMS as source.kind")
            first = on_port.setdefault(source.port, source)
            if (first.kind, first.baud, first.sample_s) != (source.kind, source.baud, source.sample_s):
                raise InputError(f"the packs on {source.port} must agree in source.kind, baud and sample_s")
            place = (source.port, 1 if source.address is None else source.address)
            for what, key in (("name", pack.name.lower()), ("port and address", place), ("serial", (pack.serial,))):
                if key in seen and key != (None,):
                    raise InputError(f"pack {pack.name!r} needs a {what} of its own")
                seen.add(key)
        if self.shunt and self.shunt.port in on_port:
            raise InputError("shunt.port is a pack's port; the shunt needs its own")


def _check_date(key: str, text: str | None) -> None:
    with suppress(ValueError):
        if text is None or date.fromisoformat(text).isoformat() == text:
            return
    raise InputError(f'{key} must be a date such as "2025-03-31", not {text!r}')


def _in_lower_case(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}


def load_config(path: PathLike, *, port: str | None = None) -> Config:
    """Paths in the file are relative to it. `port` replaces the source's."""
    config = load_toml(Config, path, FORMAT_VERSION)
    source = replace(config.source, port=port or config.source.port)
    if source.kind != "lines" and not (source.port or config.packs):
        raise InputError(f"{path}: key 'source.port' is missing; a {source.kind} needs it, or --port")

    def located(name: str | None) -> str | None:
        return name and str(Path(path).parent / Path(name).expanduser())

    mqtt = config.mqtt
    return replace(
        config,
        source=source,
        model=located(config.model),
        packs=tuple(replace(each, model=located(each.model)) for each in config.packs),
        flow_model=located(config.flow_model),
        state=config.state and replace(config.state, path=located(config.state.path) or ""),
        log=config.log and replace(config.log, folder=located(config.log.folder) or ""),
        mqtt=mqtt and replace(mqtt, ca_file=located(mqtt.ca_file), password_file=located(mqtt.password_file)),
    )
