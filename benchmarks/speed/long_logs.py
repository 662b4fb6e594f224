"""The memory and time of `fit cell` and `estimate` on a simulated week of 16 cells: `python -m speed.long_logs`.

Each command has a process of its own, so that its peak memory is its own.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from markdown_table import print_table

from edgecell_hil.plants.lithium import LithiumPack
from edgecell_hil.plants.solar import solar_days
from edgecell_runtime.formats.columns import write_columns

CELLS, ROWS = 16, 7 * 86400
REPEATS = 5
_PLANT_STEP_S = 30


def write_week(path: Path, cells: int = CELLS, rows: int = ROWS) -> None:
    """An LFP pack on solar panels, logged every second. The plant takes longer steps, which are interpolated."""
    random = np.random.default_rng(0)
    pack = LithiumPack(capacity_ah=random.normal(3, 0.05, cells), soc=0.6, ambient_c=20.0, chemistry="lfp")
    steps = [
        (*now, pack.temperature_c[0], *pack.voltage_v) for now in solar_days(pack, 2 * rows, _PLANT_STEP_S, random)
    ]
    awake_s, time_s = _PLANT_STEP_S * np.arange(len(steps)), np.arange(rows)
    current_a, temperature_c, *voltages_v = (np.interp(time_s, awake_s, each) for each in np.transpose(steps)[1:])
    columns = {
        "time_s": time_s,
        "current_a": (current_a + random.normal(0.01, 0.002, rows)).round(3),
        "temperature_c": temperature_c.round(1),
        **{f"voltage_{i + 1}_v": random.normal(each, 5e-4).round(3) for i, each in enumerate(voltages_v)},
    }
    write_columns(columns, path)


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak MB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "edgecell", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1.024e-3


if __name__ == "__main__":
    if len(sys.argv) > 1:  # a child writes the logs, since every later child starts with its parent's peak
        write_week(Path(sys.argv[1], "week.csv"))
        write_week(Path(sys.argv[1], "one.csv"), 1, 1_000_000)
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        week, one, model, out = (Path(folder, name) for name in ("week.csv", "one.csv", "cell.json", "soc.csv"))
        subprocess.run([sys.executable, __file__, folder], check=True)
        fit = measure("fit", "cell", week, "--chemistry", "lfp", "--capacity-ah", 3, "-o", model)
        estimate = measure("estimate", model, week, "-o", out)
        pairs = [
            [measure("estimate", model, one, "-o", out, *more)[0] for more in ((), ("--backend", "fixed"))]
            for _ in range(REPEATS)
        ]
    default_s, fixed_s = map(statistics.median, zip(*pairs, strict=True))
    rows = [("`fit cell`, with its report", *fit, 1000), ("`estimate`", *estimate, 500)]
    print_table(
        [f"{ROWS:,} rows of {CELLS} cells", "Time, s", "Peak memory, MB", "Target, MB"],
        [[name, f"{seconds:.0f}", f"{peak_mb:.0f}", f"{most_mb:,}"] for name, seconds, peak_mb, most_mb in rows],
    )
    print(f"A million rows of one cell: {default_s:.1f} s by default, and {fixed_s:.1f} s on `fixed`.")
    sys.exit(any(peak_mb > most_mb for _, _, peak_mb, most_mb in rows) or default_s > 1.5 * fixed_s)
