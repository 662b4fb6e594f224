"""`edgecell-runtime setup`: from a port to a configuration that runs."""

import argparse
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.cell.resizing import check_capacity_ah
from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.opening import find_packs, open_bms
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError, one_line
from edgecell_runtime.formats.files import atomic_text
from edgecell_runtime.formats.schema import build
from edgecell_runtime.service.config import FORMAT_VERSION, Config, load_config
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.setup import nameplate, nearby
from edgecell_runtime.service.setup.document import Battery, document_of, pack_name, toml_lines
from edgecell_runtime.service.setup.login import login_problem
from edgecell_runtime.service.setup.options import parser_of_setup

Say = Callable[[str], None]
_RADIO = "bluetooth"


def set_up(arguments: Sequence[str]) -> int:
    options, say = parser_of_setup().parse_intermixed_args(arguments), Alerts().say
    show: Say = say if options.json else lambda line: print(one_line(line), flush=True)
    ports, addresses = _places(options)
    try:
        result = _configure(options, ports, addresses or [], say, show) if ports or addresses else _list(say, show)
    except DeviceError as error:
        raise InputError(str(error)) from error
    if options.json:
        print(json.dumps(result))
    return 0


def _places(options: argparse.Namespace) -> tuple[list[str], list[str] | None]:
    """The serial ports, and the addresses if Bluetooth is asked for."""
    words = [options.port] if options.port else options.ports
    if options.kind == _RADIO:
        return [], [each for each in words if each != _RADIO]
    if _RADIO in words:
        ports, addresses = words[: words.index(_RADIO)], words[words.index(_RADIO) + 1 :]
        if ports and not addresses:
            raise InputError("give an address after `bluetooth`; `edgecell-runtime setup bluetooth` lists them")
        return ports, addresses
    if not any(words):
        raise InputError("give the BMS's port, as in `edgecell-runtime setup /dev/ttyUSB0`, or `bluetooth`")
    if options.make or options.release or options.password_env:
        raise InputError("--make, --release and --password-env apply to `setup bluetooth` only")
    return words, None


def _list(say: Say, show: Say) -> dict[str, Any]:
    devices = nearby.heard(say)
    for line in nearby.listed(devices):
        show(line)
    show(f"Choose yours, or several for a bank: {shlex.join([*_program(), 'setup', _RADIO])} ADDRESS...")
    return {"heard": [asdict(each) for each in devices]}


def _configure(
    options: argparse.Namespace, ports: list[str], addresses: list[str], say: Say, show: Say
) -> dict[str, Any]:
    out = Path(options.out)
    if out.exists() and not options.force:
        raise InputError(f"{out} exists; give --force to replace it, or another name with -o")
    _check_before_asking(options, (ports or addresses)[0])
    found = _found(options, ports, addresses, say)
    names = [pack_name(options.name, number) for number in range(1, len(found) + 1)] if found[1:] else [""]
    batteries = [_battery(name, *each, options, show) for name, each in zip(names, found, strict=True)]
    if len({each.cells for each in batteries}) > 1:
        say("warning: packs that differ in their cells cannot be in parallel; set up each alone, with -o and --name")
    document = document_of(options, batteries)
    build(Config, document)
    with atomic_text(out) as file:
        file.writelines(f"{line}\n" for line in toml_lines({"format_version": FORMAT_VERSION, **document}))
    config = load_config(out.absolute())
    readings = [asdict(reading) for _, reading in found]
    result: dict[str, Any] = {"output": str(out), "config": document, "reading": readings[0], "readings": readings}
    if config.mqtt:
        if problem := login_problem(config.mqtt):
            say(f"warning: {problem}")
        else:
            show("The broker accepts the login")
        result["mqtt_problem"] = problem
    show(f"Wrote {out}. Start it with: {shlex.join([*_program(), str(out)])}")
    return result | _write_unit(config, out.absolute(), options.force, say, show)


def _check_before_asking(options: argparse.Namespace, port: str) -> None:
    """A slip in an option is refused at once, and not after a search."""
    if options.chemistry:
        preset_path(options.chemistry)
    if options.capacity_ah is not None:
        check_capacity_ah(options.capacity_ah)
    if options.mqtt_ca_file and not os.access(options.mqtt_ca_file, os.R_OK):
        raise InputError(f"cannot read {options.mqtt_ca_file}; check --mqtt-ca-file")
    build(Config, document_of(options, [Battery(BmsConfig("jk", port), "lfp", 1, 1)]))


def _found(
    options: argparse.Namespace, ports: list[str], addresses: list[str], say: Say
) -> list[tuple[BmsConfig, BmsReading]]:
    found = []
    for port in {os.path.realpath(each): each for each in ports}.values():
        found += find_packs(port, options.kind, options.baud, options.address, say)
    found += nearby.chosen(addresses, options, say)
    if options.shunt:
        with closing(open_bms(BmsConfig("vedirect", options.shunt))) as shunt:
            say(f"the shunt reads {shunt.read().current_a:g} A")
    return found


def _battery(name: str, bms: BmsConfig, reading: BmsReading, options: argparse.Namespace, show: Say) -> Battery:
    if name:
        show(f"Pack {name}")
    for line in _described(bms, reading):
        show(line)
    cells = nameplate.cells_of(reading, options.cells)
    chemistry, why_chemistry = nameplate.chemistry_of(reading, cells, options.chemistry)
    capacity_ah, why_capacity = nameplate.capacity_of(reading, options.capacity_ah)
    show(f"Chemistry {chemistry}, {why_chemistry}")
    show(f"Capacity {capacity_ah:g} Ah, {why_capacity}")
    return Battery(bms, chemistry, capacity_ah, cells, reading.serial)


def _described(config: BmsConfig, reading: BmsReading) -> Iterator[str]:
    own = "" if reading.soc is None else f", and its own SOC is {reading.soc:.0%}"
    place = f"{config.port}{'' if config.address is None else f' at address {config.address}'}"
    kind = config.make or config.device
    yield f"Found a {kind} on {place}: {reading.voltage_v:.2f} V, {reading.current_a:+.2f} A{own}"
    volts = [f"{number:4}: {each:.3f} V" for number, each in enumerate(reading.cell_voltages_v, 1)]
    yield from ("".join(volts[first : first + 4]) for first in range(0, len(volts), 4))
    probes = ", ".join(f"{each:g} C" for each in reading.temperatures_c)
    yield f"Temperatures: {probes or 'none, so a frost goes unseen'}"
    if reading.alarms:
        yield f"Alarms: {', '.join(reading.alarms)}"


def _program() -> list[str]:
    """How this very installation is started, from any folder."""
    script = Path(sys.argv[0]).absolute()
    return [str(script)] if script.stem == "edgecell-runtime" else [sys.executable, "-m", "edgecell_runtime"]


def _write_unit(config: Config, config_path: Path, force: bool, say: Say, show: Say) -> dict[str, Any]:
    """The configuration is of use without it, so nothing here is an error."""
    if sys.platform != "linux":
        return {}
    from edgecell_runtime.service.setup import unit

    path = unit.unit_path(config_path, config.name)
    try:
        if path == config_path or (path.exists() and not force):
            raise InputError(f"{path} exists; --force replaces it")
        text = unit.unit_text(config, config_path, _program())
        with atomic_text(path) as file:
            file.write(text)
    except InputError as error:
        say(f"note: no systemd unit was written: {error}")
        return {}
    commands = list(unit.commands(config, path))
    show(f"Wrote {path}. To run it for good:")
    for command in commands:
        show(f"    {command}")
    return {"unit": str(path), "commands": commands}
