"""What ten times the logs or the cells cost, and a fit on a local Dask cluster: `python -m speed.scaling`."""

import sys
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import replace

import joblib
import numpy as np
from distributed import Client, LocalCluster, get_task_stream
from markdown_table import print_table
from soc_cases import LG, by_second

from edgecell_export import quantise
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.formats.modelfile import model_text
from edgecell_runtime.log import Log
from edgecell_trainer.cell import fit_cell
from edgecell_trainer.reading import read_log
from speed.ratios import duration_text, one_thread, target_text, timed

MOST_GROWTH = 12
CELLS = 16
_NOISE_V = 5e-4  # so that no two copies of a log are alike


def room_logs() -> list[Log]:
    """The LG fit logs at 25 °C, averaged over each second."""
    averaged = (by_second(read_log(path)) for path in LG.files("fit") if path.parent.name == "25degC")
    return [replace(log, charge_ah=charge_ah) for log, charge_ah in averaged]


def copies(logs: Sequence[Log], count: int) -> list[Log]:
    random = np.random.default_rng(0)
    return [
        replace(log, voltage_v=random.normal(log.voltage_v, _NOISE_V), name=f"{log.name}, copy {copy}")
        for copy in range(count)
        for log in logs
    ]


def pack(log: Log, cells: int) -> Log:
    return replace(log, voltage_v=np.column_stack([each.voltage_v for each in copies([log], cells)]))


def peak_mb(work: Callable[[int], object]) -> float:
    """The most that Python and NumPy hold at once for this work, without the interpreter and the logs."""
    tracemalloc.start()
    with one_thread():
        work(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(task: str, work: Callable[[object], object], small: object, large: object) -> tuple[list[str], bool]:
    def on(given: object) -> Callable[[int], None]:
        def run(_: int) -> None:
            work(given)

        return run

    (small_s, _), (large_s, _) = timed(on(small), on(large))
    small_mb, large_mb = peak_mb(on(small)), peak_mb(on(large))
    met = max(large_s / small_s, large_mb / small_mb) <= MOST_GROWTH
    return [
        task,
        f"{duration_text(small_s)} to {duration_text(large_s)}",
        f"{large_s / small_s:.1f}",
        f"{small_mb:.0f} to {large_mb:.0f} MB",
        f"{large_mb / small_mb:.1f}",
        target_text(f"at most {MOST_GROWTH}", met),
    ], met


def dask_agrees(logs: Sequence[Log]) -> bool:
    with one_thread():
        expected = model_text(fit_cell(logs))
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        same = model_text(fit_cell(logs)) == expected
    workers = {task["worker"] for task in stream.data}
    verdict = "the same as" if same else "NOT the same as"
    print(f"Dask ran {len(stream.data)} tasks on {len(workers)} workers, and the model file is {verdict} without it.")
    return same and bool(stream.data)


if __name__ == "__main__":
    logs = room_logs()
    fixed, drive = quantise(fit_cell(logs)), next(log for log in logs if "Mixed" in log.name)
    rows, met = zip(
        growth(f"`fit_cell`, {len(logs)} to {10 * len(logs)} logs", fit_cell, copies(logs, 1), copies(logs, 10)),
        growth(
            f"`estimate`, {CELLS} to {10 * CELLS} cells",
            lambda log: estimate(fixed, log),
            pack(drive, CELLS),
            pack(drive, 10 * CELLS),
        ),
        strict=True,
    )
    print_table(("Ten times the work", "Time", "Times", "Memory", "Times", "Target"), rows)
    sys.exit(0 if dask_agrees(logs) and all(met) else 1)
