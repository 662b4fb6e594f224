import json
import signal
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Any

import typer

from edgecell import terminal
from edgecell.commands.options import Json, panel
from edgecell_runtime.errors import InputError

_FASTEST = 1000  # the plants keep up with this
_CATCH_UP_S = 0.2
_SIZES = (1.0, 0.82, 1.1, 0.9)  # of a bank's packs, over --capacity-ah
_battery = panel("The battery behind a BMS")


def command(
    device: Annotated[
        str, typer.Argument(help="keithley2400, batlab, masterflex, modbus-pump, jk, jk-pb, jbd, daly or vedirect.")
    ],
    speed: Annotated[float, typer.Option(help="Simulated seconds in each real one.")] = 1.0,
    cells: Annotated[int | None, _battery("In series; 16 by default.")] = None,
    chemistry: Annotated[str | None, _battery("lfp, the default, or nmc.")] = None,
    capacity_ah: Annotated[float | None, _battery("280 by default.")] = None,
    soc: Annotated[float | None, _battery("At the start, from 0 to 1; 0.6 by default.")] = None,
    current_a: Annotated[float | None, _battery("A steady current, in place of a house's. Positive charges.")] = None,
    temperature_c: Annotated[float | None, _battery("21 by default.")] = None,
    packs: Annotated[int | None, _battery("Unequal packs in parallel, on one bus of a jk-pb or a daly.")] = None,
    master: Annotated[bool, typer.Option("--master", help="The first jk-pb leads its bus, and polls it.")] = False,
    as_json: Json = False,
) -> None:
    """Serve an instrument or a BMS with a simulated battery on a serial port, until stopped."""
    from edgecell_hil.emulators import emulate
    from edgecell_hil.emulators.terminal import BMSS

    wanted: dict[str, Any] = {"cells": cells, "chemistry": chemistry, "capacity_ah": capacity_ah, "soc": soc}
    wanted |= {"current_a": current_a, "temperature_c": temperature_c, "packs": packs}
    given = {name: value for name, value in wanted.items() if value is not None}
    if given and device not in BMSS:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} applies to a BMS only: {', '.join(BMSS)}")
    plant = _plant(**given) if given else None
    if not 0 < speed <= _FASTEST:
        raise InputError(f"--speed must be above 0 and at most {_FASTEST}, not {speed:g}")
    # SIGINT too, since a shell starts a background job with it ignored.
    handlers = {each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            suppress(KeyboardInterrupt),
            emulate(device, clock=lambda: speed * time.monotonic(), plant=plant, master=master) as emulator,
        ):
            config = {name: value for name, value in asdict(emulator.config).items() if value is not None}
            result = {"port": emulator.port, "device": device, "speed": speed, "config": config}
            if packs or master:
                result["addresses"] = [each.address for each in emulator.configs]
            terminal.say(json.dumps(result) if as_json else emulator.port, sys.stdout)
            if sys.stderr.isatty():
                terminal.say(f"Emulating a {device}; Ctrl-C stops it.", sys.stderr)
            while True:
                time.sleep(_CATCH_UP_S)
                emulator.catch_up()
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)


def _plant(packs: int | None = None, capacity_ah: float = 280.0, **battery: Any) -> Any:
    from edgecell_hil import HouseBattery, ParallelPacks

    if packs is None:
        return HouseBattery(capacity_ah=capacity_ah, **battery)
    if not 1 <= packs <= 16:
        raise InputError(f"--packs must be from 1 to 16, not {packs}")
    return ParallelPacks([float(f"{capacity_ah * _SIZES[i % len(_SIZES)]:.3g}") for i in range(packs)], **battery)
