"""The options of `edgecell-runtime setup`."""

import argparse

from edgecell_runtime.cell.presets import CHEMISTRIES
from edgecell_runtime.devices.bms.base import BMS_KINDS


def parser_of_setup() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "edgecell-runtime setup",
        description="Find which BMSs answer on the ports that you give, and write a configuration and a systemd unit. "
        "Several make a bank. No other port is tried, and nothing is sent that changes a setting.",
        epilog="`setup bluetooth` lists what it hears, and `setup bluetooth ADDRESS...` takes those boards.",
    )
    add = parser.add_argument
    add("ports", nargs="*", metavar="PORT", help="such as /dev/ttyUSB0; or `bluetooth`, and then addresses")
    add("--port", help="one port, in place of those")
    add("-o", "--out", default="edgecell.toml", help="the file to write (edgecell.toml)")
    add("--force", action="store_true", help="replace that file, and the unit beside it")
    add("--name", default="battery", help="in topics and file names (battery)")
    add("--folder", default=".", help="for the state and the log, from the file's own folder")
    add("--chemistry", help=f"{', '.join(CHEMISTRIES)}; where the BMS does not show it")
    add("--capacity-ah", type=float, help="the nameplate's, in place of the BMS's; in a bank, each pack's")
    add("--cells", type=int, help="how many are in series, where the device gives no cell voltages")
    add("--kind", choices=BMS_KINDS, help="try only this one")
    add("--baud", type=int, help="where it is not the usual one")
    add("--address", type=int, help="take only this board of a bus: a jk-pb, or with --kind a daly")
    add("--make", help="on Bluetooth: aiobmsble's driver, such as jbd, for a board that is listed as unknown")
    add("--release", action="store_true", help="on Bluetooth: disconnect between readings, so that a phone can connect")
    add("--password-env", help="on Bluetooth: the environment variable that holds the board's password")
    add("--shunt", metavar="PORT", help="take the current from a Victron shunt there")
    add("--mqtt-host", help="the broker that Home Assistant uses")
    add("--mqtt-port", type=int)
    add("--mqtt-tls", action="store_true", default=None)
    add("--mqtt-ca-file", help="the authority of the broker's certificate, in place of the system's")
    add("--mqtt-username")
    add("--mqtt-password-file")
    add("--mqtt-password-env", help="the environment variable that will hold the password")
    add("--json", action="store_true", help="print the result as JSON")
    return parser
