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
    as_json: Json = False,
) -> None:
    """Serve an instrument or a BMS with a simulated battery on a serial port, until stopped."""
    from edgecell_hil.emulators import emulate
    from edgecell_hil.plants.house_battery import HouseBattery
    from edgecell_runtime.devices.bms.base import BMS_KINDS

    wanted: dict[str, Any] = {"cells": cells, "chemistry": chemistry, "capacity_ah": capacity_ah, "soc": soc}
    wanted |= {"current_a": current_a, "temperature_c": temperature_c}
    given = {name: value for name, value in wanted.items() if value is not None}
    if given and device not in BMS_KINDS:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} applies to a BMS only: {', '.join(BMS_KINDS)}")
    plant = HouseBattery(**given) if given else None
    if not 0 < speed <= _FASTEST:
        raise InputError(f"--speed must be above 0 and at most {_FASTEST}, not {speed:g}")
    # SIGINT too, since a shell starts a background job with it ignored.
    handlers = {each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            suppress(KeyboardInterrupt),
            emulate(device, clock=lambda: speed * time.monotonic(), plant=plant) as emulator,
        ):
            config = {name: value for name, value in asdict(emulator.config).items() if value is not None}
            result = {"port": emulator.port, "device": device, "speed": speed, "config": config}
            terminal.say(json.dumps(result) if as_json else emulator.port, sys.stdout)
            if sys.stderr.isatty():
                terminal.say(f"Emulating a {device}; Ctrl-C stops it.", sys.stderr)
            while True:
                time.sleep(_CATCH_UP_S)
                emulator.catch_up()
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
