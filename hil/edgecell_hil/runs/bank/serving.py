"""The service's own process: `python -m edgecell_hil.runs.bank.serving CONFIG CLOCK`."""

import os
import sys
import threading
from dataclasses import replace

import numpy as np

from edgecell_runtime.devices import transport
from edgecell_runtime.devices.bms import jk_pb
from edgecell_runtime.service.config import load_config
from edgecell_runtime.service.loop import serve


def main(config_path: str, clock_path: str) -> None:
    """It ends with its standard input, so that it never outlives the harness."""
    # A real bus needs these pauses, and weeks of them would take hours.
    jk_pb.PACE, transport.POLL_S = replace(jk_pb.PACE, quiet_s=0.0, listen_s=0.0), 0.0002
    clock, stop = np.memmap(clock_path, np.float64, "r"), threading.Event()

    def wait() -> None:
        os.read(0, 1)
        stop.set()

    threading.Thread(target=wait, daemon=True).start()
    serve(load_config(config_path), None, stop, clock=clock.item)


if __name__ == "__main__":
    main(*sys.argv[1:])
