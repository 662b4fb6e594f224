"""The service's memory with four packs of 16 cells, over a simulated month: `python -m speed.bank`."""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from markdown_table import print_table

from edgecell_hil.proving.faulty import faulty_packs
from edgecell_hil.runs.bank.broker import Received, mosquitto, subscribed
from edgecell_hil.runs.bank.rig import NAME, Rig
from edgecell_hil.scenario import Bank
from edgecell_runtime.cell.presets import preset_path
from edgecell_runtime.service.diagnosis.history import ROWS, row_of, write_rows
from speed.service import peak_mb

BANK = Bank(capacities_ah=(280, 230, 304, 250), cells=16, step_s=120)
DAYS = (1, 10, 20, 30)


def peaks_mb(days: tuple[int, ...]) -> list[float]:
    """With the LFP preset, the state, the log, the page and a Mosquitto on loopback, and a report for each round."""
    received, peaks = Received(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(mosquitto(folder))
        stack.enter_context(subscribed(port, received))
        rig = stack.enter_context(closing(Rig(BANK, 0, folder, port)))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            page_port = probe.getsockname()[1]
        with (folder / "bank.toml").open("a") as config:
            config.write(f"\n[page]\nport = {page_port}\n")
        rig.start()
        for day in days:
            while rig.time_s < day * 86400:
                rig.answer_round()
                rig.advance(BANK.step_s)
            last = received.reports[NAME][-1]
            assert len(last["packs"]) == 4 and last["failing"] == [] and last["time_s"] > (day - 0.5) * 86400
            with urlopen(f"http://127.0.0.1:{page_port}/") as page:
                assert b"Findings" in page.read()
            peaks.append(peak_mb(rig.service))
        assert last["findings"] is not None
    return peaks


def child_cost() -> tuple[float, float, float]:
    """The peak in MB and the seconds of the process that diagnoses a full history of 16 cells, and that file's MB."""
    pack = next(each for each in faulty_packs(range(8), rows=2 * ROWS) if each.log.cells == 16)
    log, module = pack.log, "edgecell_runtime.service.diagnosis.judging"
    charge_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
    rows = [
        row_of(0, *each)
        for each in zip(log.time_s, charge_ah, log.current_a, [25.0] * len(log), log.voltage_v, strict=True)
    ]
    script = f"import runpy; runpy.run_module('{module}', run_name='__main__'); print(open('/proc/self/status').read())"
    with tempfile.TemporaryDirectory() as folder:
        write_rows(path := Path(folder, "history"), rows)
        request = {"model_path": str(preset_path(pack.chemistry)), "capacity_ah": pack.nameplate_ah, "battery": 0}
        request |= {"history": str(path), "cells": 16, "time_s": log.time_s[-1]}
        start_s = time.perf_counter()
        said = subprocess.check_output([sys.executable, "-c", script], input=json.dumps(request), text=True)
        took_s = time.perf_counter() - start_s
        return int(re.findall(r"VmHWM:\s+(\d+)", said)[0]) / 1024, took_s, path.stat().st_size / 1e6


if __name__ == "__main__":
    print_table(["After day", *map(str, DAYS)], [["Peak, MB", *(f"{each:.1f}" for each in peaks_mb(DAYS))]])
    print("A diagnosis: {:.1f} MB for {:.1f} s, from a history of {:.1f} MB".format(*child_cost()))
