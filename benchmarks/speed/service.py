"""The service's start-up and memory, with 96 cells over a simulated month: `python -m speed.service`."""

import compileall
import itertools
import json
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from markdown_table import print_table

import edgecell
import edgecell_runtime
from edgecell_hil import LithiumPack, emulate, simulated_logs

CELLS, DAYS, STEP_S = 96, 30, 10
BMS_SAMPLES = 1000
PROGRAM = [sys.executable, "-c", "import sys; from edgecell_runtime.service.program import main; sys.exit(main())"]


def seconds_to_first_line(command: list[str]) -> float:
    started = time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stderr is not None and b"ready" in process.stderr.readline()
        return time.perf_counter() - started


def day_of_rows() -> list[str]:
    """Two balanced cycles, without their times."""
    pack = LithiumPack(soc=np.linspace(0.75, 0.85, CELLS))
    currents = np.repeat([-0.4, 0, 0.4, 0] * 2, 86400 // STEP_S // 8)
    return [f",{each},25," + ",".join(f"{v:.3f}" for v in pack.step(each, STEP_S)) + "\n" for each in currents]


def resident_mb_by_day(config: Path) -> list[float]:
    header = "time_s,current_a,temperature_c," + ",".join(f"voltage_{i + 1}_v" for i in range(CELLS)) + "\n"
    rows, resident_mb = day_of_rows(), []
    with subprocess.Popen([*PROGRAM, config], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as service:
        assert service.stdin is not None
        service.stdin.write(header)
        for day in range(DAYS):
            service.stdin.writelines(f"{day * 86400 + i * STEP_S}{row}" for i, row in enumerate(rows))
            resident_mb.append(peak_mb(service))
    assert service.returncode == 0
    return resident_mb


def resident_mb_on_a_bms(folder: str) -> float:
    """As `setup` leaves it, with a shunt and a Mosquitto on loopback, and a report for each sample."""
    with closing(socket.create_server(("127.0.0.1", 0))) as free:
        port = str(free.getsockname()[1])
    config, quiet = Path(folder, "edgecell.toml"), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with emulate("jk") as bms, emulate("vedirect") as shunt, ExitStack() as stack:
        stack.callback(stack.enter_context(subprocess.Popen(["/usr/sbin/mosquitto", "-p", port], **quiet)).terminate)
        options = ["--shunt", shunt.port, "--mqtt-host", "127.0.0.1", "--mqtt-port", port]
        subprocess.run([*PROGRAM, "setup", bms.port, "-o", config, *options], check=True, **quiet)
        config.write_text("report_s = 0\n" + config.read_text().replace("[source]", "[source]\nsample_s = 0.01"))
        service = stack.enter_context(subprocess.Popen([*PROGRAM, config, "--json"], stdout=subprocess.PIPE))
        stack.callback(service.terminate)
        *_, last = itertools.islice(service.stdout, BMS_SAMPLES)
        assert json.loads(last)["failing"] == []
        return peak_mb(service)


def peak_mb(process: subprocess.Popen) -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) / 1024


if __name__ == "__main__":
    compileall.compile_dir(edgecell_runtime.__path__[0], quiet=1)  # as pip does on install
    with tempfile.TemporaryDirectory() as folder:
        print(f"On an emulated JK and a shunt, with MQTT: {resident_mb_on_a_bms(folder):.1f} MB\n", flush=True)
    model, table = edgecell.fit_cell(simulated_logs()), []
    for backend, each in (("fixed", edgecell.quantise(model)), ("float", model)):
        with tempfile.TemporaryDirectory() as folder:
            edgecell.save_model(each, Path(folder, "cell.json"))
            config = Path(folder, "config.toml")
            config.write_text('model = "cell.json"\n[state]\npath = "state.json"\n[log]\nfolder = "logs"\nfiles = 2\n')
            numpy = [sys.executable, "-c", "import numpy, sys; print('ready', file=sys.stderr)"]
            pairs = [[seconds_to_first_line(c) for c in ([*PROGRAM, str(config)], numpy)] for _ in range(15)]
            ready_s, numpy_s = (statistics.median(column) for column in zip(*pairs, strict=True))
            peaks = resident_mb_by_day(config)
        times = [f"{1e3 * ready_s:.0f}", f"{1e3 * numpy_s:.0f}", f"{ready_s / numpy_s:.2f}"]
        table.append([f"`{backend}`", *times, f"{peaks[0]:.1f}", f"{peaks[-1]:.1f}"])
    print_table(
        ["Backend", "Ready, ms", "`import numpy`, ms", "Ratio", "Peak after a day, MB", "After 30 days, MB"], table
    )
