"""The time and memory of `diagnose` and `fleet` on simulated packs: `python -m speed.diagnosing`."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import LocalCluster, get_task_stream
from markdown_table import print_table

import edgecell
from edgecell_hil.plants.lithium import LithiumPack
from edgecell_hil.plants.solar import solar_days
from edgecell_hil.proving.faulty import faulty_packs
from edgecell_runtime.formats.columns import write_columns
from speed.long_logs import measure
from speed.ratios import target_text

CELLS, WEEKS_S, STEP_S = 16, 8 * 7 * 86400, 10
FLEETS, KINDS = (100, 1000), 20
CELL = "--chemistry", "lfp", "--capacity-ah", 3
_PLANT_STEP_S = 120
_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
_FLAT = 1.1  # the larger fleet's memory, over the smaller's


def write_weeks(path: Path) -> None:
    """An LFP pack on solar panels with one small cell. The plant takes longer steps, which are interpolated."""
    random = np.random.default_rng(0)
    capacity_ah = random.normal(3, 0.05, CELLS) * np.where(np.arange(CELLS) == 6, 0.88, 1)
    pack = LithiumPack(capacity_ah=capacity_ah, soc=0.9, ambient_c=20.0, chemistry="lfp")
    steps = [(*now, *pack.voltage_v) for now in solar_days(pack, WEEKS_S * 3 // 2, _PLANT_STEP_S, random)]
    awake_s, time_s = _PLANT_STEP_S * np.arange(len(steps)), np.arange(0, WEEKS_S, STEP_S)
    current_a, *voltages_v = (np.interp(time_s, awake_s, each) for each in np.transpose(steps)[1:])
    columns = {"time_s": time_s, "current_a": random.normal(current_a, 0.002).round(3)}
    columns |= {f"voltage_{i + 1}_v": random.normal(each, 5e-4).round(3) for i, each in enumerate(voltages_v)}
    write_columns(columns, path)


def write_fleets(folder: Path) -> None:
    """Of a few different packs, again and again."""
    seeds = [seed for seed in range(4 * KINDS) if seed // 8 % 2 == 0][:KINDS]  # those of LFP
    for number, pack in enumerate(faulty_packs(seeds, weeks_s=7 * 86400, rows=1000)):
        log = edgecell.Log(pack.log.time_s, pack.log.voltage_v.round(3), pack.log.current_a * 3 / pack.nameplate_ah)
        edgecell.write_bdf(log, folder / f"{number}.csv")
    for count in FLEETS:
        (folder / f"fleet{count}").mkdir()
        for number in range(count):
            os.link(folder / f"{number % KINDS}.csv", folder / f"fleet{count}" / f"{number}.csv")


def measure_fleet(*arguments: object) -> tuple[float, float]:
    """Seconds, and the sum of the peak MB of the command and its workers."""
    process = psutil.Popen([sys.executable, "-m", "edgecell", "fleet", *map(str, (*arguments, *CELL))], **_QUIET)
    started, peaks_mb = time.perf_counter(), {}
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for each in (process, *process.children(recursive=True)):
                peaks_mb[each.pid] = max(peaks_mb.get(each.pid, 0), each.memory_info().rss / 1e6)
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"fleet {arguments} failed")
    return time.perf_counter() - started, sum(peaks_mb.values())


def dask_agrees(fleet: Path, expected: Path) -> bool:
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, cluster.get_client() as client, get_task_stream(client) as stream:
        measure_fleet(fleet, "-o", fleet.with_name("dask.html"), "--dask", cluster.scheduler_address)
    return bool(stream.data) and fleet.with_name("dask.csv").read_bytes() == expected.read_bytes()


def main(folder: Path) -> bool:
    subprocess.run([sys.executable, "-m", "speed.diagnosing", folder], check=True)
    weeks, model = folder / "weeks.csv", folder / "cell.json"
    edgecell.save_model(edgecell.preset("lfp", capacity_ah=3), model)
    estimate = measure("estimate", model, weeks, "-o", folder / "soc.csv")
    diagnose = measure("diagnose", weeks, "--model", model, "-o", folder / "weeks.html")
    few, many = (measure_fleet(folder / f"fleet{count}", "-o", folder / f"ranks{count}.html") for count in FLEETS)
    same = dask_agrees(folder / f"fleet{FLEETS[1]}", folder / f"ranks{FLEETS[1]}.csv")
    runs = {"`estimate`": estimate, "`diagnose`, with its report": diagnose}
    runs |= {f"`fleet` of {count:,}": run for count, run in zip(FLEETS, (few, many), strict=True)}
    print_table(
        ["Command", "Time, s", "Peak memory, MB"], [[name, f"{s:.1f}", f"{mb:.0f}"] for name, (s, mb) in runs.items()]
    )
    targets = [
        ("`diagnose` over `estimate`, time", diagnose[0] / estimate[0], 2),
        ("`diagnose`, GB", diagnose[1] / 1000, 1),
        ("1,000 packs over 100, time", many[0] / few[0], 11),
        ("1,000 packs over 100, memory", many[1] / few[1], _FLAT),
    ]
    print_table(
        ["", "Measured", "At most"],
        [[name, f"{value:.2f}", target_text(f"{most:g}", value <= most)] for name, value, most in targets],
    )
    print(f"On a local Dask cluster, the ranking is {'the same' if same else 'NOT the same'}.")
    return same and all(value <= most for _, value, most in targets)


if __name__ == "__main__":
    if len(sys.argv) > 1:  # a child writes the logs, since every later child starts with its parent's peak
        write_weeks(Path(sys.argv[1], "weeks.csv"))
        write_fleets(Path(sys.argv[1]))
        sys.exit()
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not main(Path(name)))
