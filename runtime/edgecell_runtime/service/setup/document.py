"""The configuration that `setup` writes."""

import argparse
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgecell_runtime.devices.bms.base import BmsConfig

_STABLE_NAMES = Path("/dev/serial/by-id")
_RELEASED_SAMPLE_S = 20  # the longest there is, so that a phone finds the board free
_COMMENTS = {
    "chemistry": "After some weeks, `edgecell fit cell` fits a closer model to the log. Give it as\n"
    'model = "cell.json" in place of the next two keys, and restart: the SOC and the totals go on.',
    "gauge": "The limits are advice, and no protection. Give your own, for one cell and for the whole pack:\n"
    "min_voltage_v, max_voltage_v, max_discharge_a and max_charge_a.",
}


@dataclass(frozen=True)
class Battery:
    bms: BmsConfig
    chemistry: str
    capacity_ah: float
    cells: int
    serial: str | None = None


def document_of(options: argparse.Namespace, batteries: Sequence[Battery]) -> dict[str, Any]:
    """Several batteries are the packs of a bank."""
    folder = Path(options.folder)
    mqtt = {name.removeprefix("mqtt_"): value for name, value in vars(options).items() if name.startswith("mqtt_")}
    mqtt |= {key: str(Path(mqtt[key]).absolute()) for key in ("password_file", "ca_file") if mqtt[key]}
    tables = {
        "shunt": _given(port=options.shunt and _stable(options.shunt)),
        "state": {"path": str(folder / f"{options.name}-state.json")},
        "log": {"folder": str(folder / "logs"), "every_s": 10},
        "mqtt": _given(**mqtt),
    }
    shared = {name: table for name, table in tables.items() if table}
    if len(batteries) == 1:
        (battery,) = batteries
        return {"name": options.name, **_nameplate(battery), "gauge": {}, "source": _source(battery.bms), **shared}
    serials = [each.serial for each in batteries]
    packs = [
        _given(
            name=pack_name(options.name, number),
            serial=each.serial if serials.count(each.serial) == 1 else None,
            **_nameplate(each),
            source=_source(each.bms),
        )
        for number, each in enumerate(batteries, 1)
    ]
    return {"name": options.name, "gauge": {}, **shared, "packs": packs}


def pack_name(bank: str, number: int) -> str:
    return f"{bank}-{number}"


def _nameplate(battery: Battery) -> dict[str, Any]:
    return {"chemistry": battery.chemistry, "capacity_ah": battery.capacity_ah, "cells": battery.cells}


def _source(bms: BmsConfig) -> dict[str, Any]:
    return _given(
        kind=bms.device,
        port=bms.port if bms.device == "bluetooth" else _stable(bms.port or ""),
        baud=bms.baud,
        address=bms.address,
        listen=bms.listen or None,
        make=bms.make,
        release=bms.release or None,
        sample_s=_RELEASED_SAMPLE_S if bms.release else None,
        password_env=bms.password_env,
    )


def _given(**table: Any) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _stable(port: str) -> str:
    """The same device, by a name that survives replugging."""
    with suppress(OSError):
        if Path(port).exists():
            aliases = _STABLE_NAMES.iterdir() if _STABLE_NAMES.is_dir() else ()
            return str(
                next((each for each in aliases if each.resolve() == Path(port).resolve()), Path(port).absolute())
            )
    return port


def toml_lines(document: dict[str, Any]) -> Iterator[str]:
    return _lines(document, "", dict(_COMMENTS))


def _lines(table: dict[str, Any], within: str, unsaid: dict[str, str]) -> Iterator[str]:
    for key, value in table.items():
        comment = [f"# {line}" for line in unsaid.pop(key, "").splitlines()]
        if isinstance(value, list):
            for each in value:
                yield from ("", f"[[{key}]]", *_lines(each, f"{key}.", unsaid))
        elif isinstance(value, dict):
            yield from ("", f"[{within}{key}]", *comment, *_lines(value, "", unsaid))
        else:
            yield from (*comment, f"{key} = " + json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f"))
