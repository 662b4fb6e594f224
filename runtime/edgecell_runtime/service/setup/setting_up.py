"""`edgecell-runtime setup`: from a port to a configuration that runs."""

import argparse
import importlib.util
import json
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from edgecell_runtime.cell.presets import CHEMISTRIES, preset_path
from edgecell_runtime.cell.resizing import check_capacity_ah
from edgecell_runtime.devices.bms.base import BMS_KINDS, BmsConfig, BmsReading
from edgecell_runtime.devices.bms.opening import find_bms, open_bms
from edgecell_runtime.devices.transport import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import atomic_text
from edgecell_runtime.formats.schema import build
from edgecell_runtime.service.config import FORMAT_VERSION, Config
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.setup import nameplate

_STABLE_NAMES = Path("/dev/serial/by-id")
_COMMENTS = {
    "chemistry": "After some weeks, `edgecell fit cell` fits a closer model to the log. Give it as\n"
    'model = "cell.json" in place of the next two keys, and restart: the SOC and the totals go on.',
    "gauge": "The limits are advice, and no protection. Give your own, for one cell and for the whole pack:\n"
    "min_voltage_v, max_voltage_v, max_discharge_a and max_charge_a.",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "edgecell-runtime setup",
        description="Find which BMS answers on a port, and write a configuration for it. No other port is tried, "
        "and nothing is sent that changes a setting.",
    )
    add = parser.add_argument
    add("given_port", nargs="?", metavar="PORT", help="such as /dev/ttyUSB0")
    add("--port", help="the same")
    add("-o", "--out", default="edgecell.toml", help="the file to write (edgecell.toml)")
    add("--force", action="store_true", help="replace that file")
    add("--name", default="battery", help="in topics and file names (battery)")
    add("--folder", default=".", help="for the state and the log, from the file's own folder")
    add("--chemistry", help=f"{', '.join(CHEMISTRIES)}; where the BMS does not show it")
    add("--capacity-ah", type=float, help="the nameplate's, in place of the BMS's")
    add("--cells", type=int, help="how many are in series, for a shunt")
    add("--kind", choices=BMS_KINDS, help="try only this one")
    add("--baud", type=int, help="where it is not the usual one")
    add("--address", type=int, help="of a jk-pb, if it is not 1")
    add("--shunt", metavar="PORT", help="take the current from a Victron shunt there")
    add("--mqtt-host", help="the broker that Home Assistant uses")
    add("--mqtt-port", type=int)
    add("--mqtt-tls", action="store_true", default=None)
    add("--mqtt-username")
    add("--mqtt-password-file")
    add("--mqtt-password-env", help="the environment variable that will hold the password")
    add("--json", action="store_true", help="print the result as JSON")
    return parser


def set_up(arguments: Sequence[str]) -> int:
    options = _parser().parse_args(arguments)
    port, out, say = options.port or options.given_port, Path(options.out), Alerts().say
    if not port:
        raise InputError("give the BMS's port, as in `edgecell-runtime setup /dev/ttyUSB0`")
    if out.exists() and not options.force:
        raise InputError(f"{out} exists; give --force to replace it, or another name with -o")
    _check_before_asking(options, port)
    try:
        found, reading = find_bms(port, options.kind, options.baud, options.address, say)
        if options.shunt:
            with closing(open_bms(BmsConfig("vedirect", options.shunt))) as shunt:
                say(f"the shunt reads {shunt.read().current_a:g} A")
    except DeviceError as error:
        raise InputError(str(error)) from error
    show = say if options.json else print
    for line in _described(found, reading):
        show(line)
    cells = nameplate.cells_of(reading, options.cells)
    chemistry, why_chemistry = nameplate.chemistry_of(reading, cells, options.chemistry)
    capacity_ah, why_capacity = nameplate.capacity_of(reading, options.capacity_ah)
    document = _document(options, found, {"chemistry": chemistry, "capacity_ah": capacity_ah, "cells": cells})
    build(Config, document)
    with atomic_text(out) as file:
        file.writelines(f"{line}\n" for line in _toml({"format_version": FORMAT_VERSION, **document}))
    show(f"Chemistry {chemistry}, {why_chemistry}")
    show(f"Capacity {capacity_ah:g} Ah, {why_capacity}")
    if "mqtt" in document and not importlib.util.find_spec("paho"):
        say("note: MQTT needs paho-mqtt; install the runtime's extra `mqtt`")
    show(f"Wrote {out}. Start it with: {shlex.join([sys.argv[0], str(out)])}")
    if options.json:
        print(json.dumps({"output": str(out), "config": document, "reading": asdict(reading)}))
    return 0


def _check_before_asking(options: argparse.Namespace, port: str) -> None:
    """A slip in an option is refused at once, and not after a search."""
    if options.chemistry:
        preset_path(options.chemistry)
    if options.capacity_ah is not None:
        check_capacity_ah(options.capacity_ah)
    build(Config, _document(options, BmsConfig("jk", port), {"chemistry": "lfp", "capacity_ah": 1}))


def _described(config: BmsConfig, reading: BmsReading) -> Iterator[str]:
    own = "" if reading.soc is None else f", and its own SOC is {reading.soc:.0%}"
    yield f"Found a {config.device} on {config.port}: {reading.voltage_v:.2f} V, {reading.current_a:+.2f} A{own}"
    volts = [f"{number:4}: {each:.3f} V" for number, each in enumerate(reading.cell_voltages_v, 1)]
    yield from ("".join(volts[first : first + 4]) for first in range(0, len(volts), 4))
    probes = ", ".join(f"{each:g} C" for each in reading.temperatures_c)
    yield f"Temperatures: {probes or 'none, so a frost goes unseen'}"


def _document(options: argparse.Namespace, found: BmsConfig, battery: dict[str, Any]) -> dict[str, Any]:
    folder, port = Path(options.folder), _stable(found.port or "")
    source = {"kind": found.device, "port": port, "baud": found.baud, "address": found.address}
    mqtt = {name.removeprefix("mqtt_"): value for name, value in vars(options).items() if name.startswith("mqtt_")}
    if mqtt["password_file"]:
        mqtt["password_file"] = str(Path(mqtt["password_file"]).absolute())
    tables: dict[str, dict[str, Any]] = {
        "source": source | {"listen": found.listen or None},
        "shunt": {"port": options.shunt and _stable(options.shunt)},
        "state": {"path": str(folder / f"{options.name}-state.json")},
        "log": {"folder": str(folder / "logs"), "every_s": 10},
        "mqtt": mqtt,
    }
    given = {name: {key: each for key, each in table.items() if each is not None} for name, table in tables.items()}
    return {"name": options.name, **battery, "gauge": {}, **{name: table for name, table in given.items() if table}}


def _stable(port: str) -> str:
    """The same device, by a name that survives replugging."""
    with suppress(OSError):
        if Path(port).exists():
            aliases = _STABLE_NAMES.iterdir() if _STABLE_NAMES.is_dir() else ()
            return str(
                next((each for each in aliases if each.resolve() == Path(port).resolve()), Path(port).absolute())
            )
    return port


def _toml(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        comment = [f"# {line}" for line in _COMMENTS.get(key, "").splitlines()]
        if isinstance(value, dict):
            yield from ("", f"[{key}]", *comment, *_toml(value))
        else:
            yield from (*comment, f"{key} = " + json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f"))
