"""The `edgecell-runtime` program, which `edgecell run` is too."""

import argparse
import json
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgecell_runtime.errors import InputError
from edgecell_runtime.service.process.outlet import Outlet, discard_unwritten

if TYPE_CHECKING:
    from edgecell_runtime.service.config import Config

_SET_SOC_WAIT_S = 5.0


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    # Nothing here gains from BLAS threads, and starting them costs time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        if arguments[:1] and arguments[0] == "setup" and not Path("setup").is_file():
            from edgecell_runtime.service.setup.setting_up import set_up

            return set_up(arguments[1:])
        options = _parser().parse_args(arguments)
        return serve(
            options.config, port=options.port, as_json=options.json, safe_flow=options.safe_flow, soc=options.set_soc
        )
    except InputError as error:
        from edgecell_runtime.service.process.alerts import Alerts

        Alerts().say(f"edgecell-runtime: {error}")
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "edgecell-runtime",
        description="Estimate each cell's SOC, and control the pump.",
        epilog="`edgecell-runtime setup PORT` finds the BMS on a port, and writes a configuration for it.",
    )
    parser.add_argument("config", help="a TOML file")
    parser.add_argument("--port", help="the source's serial port, in place of the file's")
    parser.add_argument("--json", action="store_true", help="print each report as a line of JSON")
    parser.add_argument("--safe-flow", action="store_true", help="only set the pump to its safe flow")
    parser.add_argument("--set-soc", type=float, metavar="SOC", help="only set the service's SOC, from 0 to 1")
    return parser


def serve(config: str, *, port: str | None, as_json: bool, safe_flow: bool, soc: float | None = None) -> int:
    """Returns the exit code."""
    from edgecell_runtime.service.config import load_config

    if soc is not None:
        from edgecell_runtime.service.state.requests import request_soc

        if (state := load_config(config, port=port or "unused").state) is None:
            raise InputError(f"{config} has no [state], beside which the service looks for a SOC; add one")
        taken = request_soc(state.path, soc, _SET_SOC_WAIT_S)
        later = "will be set at the service's next sample, if that comes within an hour and before a reboot"
        said = f"The SOC of {soc:.1%} {'was taken by the service' if taken else later}"
        print(json.dumps({"soc": soc, "taken": taken}) if as_json else said)
        return 0
    settings = load_config(config, port=port)
    safe = _set_safe_flow(settings) if safe_flow else _serve_and_show(settings, as_json)
    discard_unwritten()
    return 0 if safe else 1


def _set_safe_flow(config: "Config") -> bool:
    from edgecell_runtime.devices.signals import stop_signals
    from edgecell_runtime.service.loop import pumping_of
    from edgecell_runtime.service.process.alerts import Alerts

    with stop_signals(lambda _: None):  # this is the stop already
        if pumping := pumping_of(config, Alerts()):
            pumping.close()
    return pumping is None or pumping.left_safe


def _serve_and_show(config: "Config", as_json: bool) -> bool:
    from edgecell_runtime.service import loop

    stop = threading.Event()
    # Standard input can wait for the reader of the reports, and a device cannot.
    outlet = Outlet("stdout", patient=lambda: not (config.source.port or config.packs or stop.is_set()))
    return loop.serve(config, lambda report: outlet.write(json.dumps(report) if as_json else _line(report)), stop).safe


def _line(report: dict[str, Any]) -> str:
    start = f"{report['time_s']:.0f} s: " + (f"{report['name']}: " if "name" in report else "")
    failing = f"; failing: {', '.join(report['failing'])}" if report["failing"] else ""
    if report["soc"] is None:
        return f"{start}no reading{failing}"
    parts = [f"{start}SOC {report['soc']:.1%}"]
    if report.get("cannot_tell"):
        parts.append("but the voltage cannot tell")
    if report.get("bms_soc") is not None:
        parts.append(f"the BMS says {report['bms_soc']:.0%}")
    if len(cells := report.get("cell_soc", ())) > 1:
        parts.append(f"weakest cell {report['weakest_cell']} at {cells[report['weakest_cell'] - 1]:.1%}")
    parts += [
        f"{report[key]:.4g} {unit}"
        for key, unit in (("voltage_v", "V"), ("current_a", "A"), ("flow_l_s", "L/s"))
        if report.get(key) is not None
    ]
    if "remaining_wh" in report:
        parts.append(f"{report['remaining_wh']:.5g} Wh left")
    parts += [f"{s / 60:.0f} min to {end}" for end in ("empty", "full") if (s := report.get(f"time_to_{end}_s"))]
    parts += [f"{way} switched off" for way in ("charge", "discharge") if report.get(f"{way}_switch") is False]
    parts += [f"without {name} ({why})" for name, why in report.get("left_out_packs", {}).items()]
    if findings := report.get("findings"):
        parts.append(f"{len(findings)} finding{'s' * (len(findings) > 1)}")
    return ", ".join(parts) + failing
