"""`read_log` beside `pandas.read_csv` on a long, clean CSV: `python -m speed.reading`.

Each reading has a process of its own, so that its peak memory is its own. pandas and pyarrow must be installed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow
from markdown_table import print_table
from pyarrow import csv

REPEATS = 5
_OURS = "from edgecell_trainer.reading import read_log as read"
READERS = {
    "`pandas.read_csv`": "from pandas import read_csv as read",
    "`read_log`": _OURS,
    "`read_log` without pyarrow": f"import sys; sys.modules['pyarrow'] = None; {_OURS}",
}
_TIMED = """
import re, sys, time
start_s, start_cpu_s = time.perf_counter(), time.process_time()
assert len(read(sys.argv[1])) == int(sys.argv[2])
print(time.perf_counter() - start_s, time.process_time() - start_cpu_s)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_log(path: Path, rows: int, *, dated: bool) -> None:
    """Simulated pulses of a minute each at 10 Hz, with noise."""
    rng = np.random.default_rng(0)
    current_a = np.repeat(rng.uniform(-3, 3, rows // 600 + 1), 600)[:rows] + rng.normal(0, 0.002, rows)
    ticks = np.arange(rows)
    dates = np.datetime64("2025-01-06T08:00:00.000") + 100 * ticks[: rows * dated]
    columns = {"Date Time": dates.astype(str).tolist()} if dated else {"Test Time / s": (ticks / 10).round(1)}
    columns |= {
        "Voltage / V": (3.7 + 0.03 * current_a + rng.normal(0, 0.001, rows)).round(5),
        "Current / A": current_a.round(5),
        "Surface Temperature / degC": rng.normal(25, 0.1, rows).round(2),
    }
    with path.open("wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        csv.write_csv(pyarrow.table(columns), file, csv.WriteOptions(include_header=False, quoting_style="none"))


def measure(reader: str, path: Path, rows: int) -> list[float]:
    """Seconds on the clock, seconds of CPU, and peak kB."""
    command = [sys.executable, "-c", reader + _TIMED, str(path), str(rows)]
    return [float(word) for word in subprocess.run(command, check=True, capture_output=True).stdout.split()]


if __name__ == "__main__":
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for rows, dated in ((1_000_000, False), (10_000_000, False), (10_000_000, True)):
            write_log(path := Path(folder, "log.csv"), rows, dated=dated)
            runs = [[measure(reader, path, rows) for reader in READERS.values()] for _ in range(REPEATS)]
            medians = np.median(runs, axis=0)
            for name, (time_s, cpu_s, peak_kb) in zip(READERS, medians, strict=True):
                figures = f"{time_s:.2f}", f"{time_s / medians[0, 0]:.2f}", f"{cpu_s:.2f}", f"{peak_kb * 1.024e-3:.0f}"
                table.append([f"{rows:,}", "ISO dates" if dated else "seconds", name, *figures])
    print_table(["Rows", "Time as", "Reader", "Time, s", "× pandas", "CPU, s", "Peak memory, MB"], table)
