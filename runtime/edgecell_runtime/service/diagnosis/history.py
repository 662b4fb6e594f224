"""Eight weeks of spot readings, in a file that is a ring.

A row's time gives its place, so there is no index to damage. Its checksum starts from the battery's mark, so a torn
row, a hole and another battery's row all fail it.
"""

import zlib
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.log import Log

STEP_S = 300.0
ROWS = 8 * 7 * 288
_CHECK_BYTES = 4


def _layout(cells: int) -> np.dtype[np.void]:
    counts = [("time_s", "<f8"), ("charge_ah", "<f8"), ("current_a", "<f4"), ("temperature_c", "<f4")]
    return np.dtype([*counts, ("voltage_v", "<f4", (cells,))])


def step_of(time_s: float) -> int:
    return int(time_s // STEP_S)


def row_of(
    battery: int, time_s: float, charge_ah: float, current_a: float, temperature_c: float, voltage_v: Floats
) -> tuple[int, bytes]:
    """Its place and its bytes."""
    with np.errstate(over="ignore"):
        body = np.array((time_s, charge_ah, current_a, temperature_c, voltage_v), _layout(len(voltage_v))).tobytes()
    return step_of(time_s) % ROWS, body + _check(body, battery)


def _check(body: bytes, battery: int) -> bytes:
    return zlib.crc32(body, battery).to_bytes(_CHECK_BYTES, "little")


def write_rows(path: Path, rows: Sequence[tuple[int, bytes]]) -> None:
    """Neighbours go in one write. Nothing waits for the disk."""
    with path.open("r+b" if path.exists() else "wb") as file:
        for _, run in groupby(enumerate(rows), lambda each: each[1][0] - each[0]):
            places, parts = zip(*(row for _, row in run), strict=True)
            file.seek(places[0] * len(parts[0]))
            file.write(b"".join(parts))


def read_history(path: Path, battery: int, cells: int, until_s: float) -> Log | None:
    """The whole rows of the eight weeks before that time, if there are any."""
    layout, whole = _layout(cells), bytearray()
    with path.open("rb") as file:
        while row := file.read(layout.itemsize + _CHECK_BYTES):
            if row[layout.itemsize :] == _check(row[: layout.itemsize], battery):
                whole += row[: layout.itemsize]
    rows = np.frombuffer(whole, layout)
    age_s = until_s - rows["time_s"]
    rows = rows[(age_s >= 0) & (age_s < ROWS * STEP_S) & np.isfinite(rows["current_a"])]
    if not len(rows := rows[np.argsort(rows["time_s"])]):
        return None
    time_s, read = rows["time_s"], np.isfinite(rows["temperature_c"])
    temperature_c = np.interp(time_s, time_s[read], rows["temperature_c"][read]) if read.any() else None
    voltage_v = np.nan_to_num(rows["voltage_v"], posinf=0, neginf=0)  # which no model finds plausible
    if (voltage_v == voltage_v[:, :1]).all():  # one voltage that was shared among the cells
        voltage_v = voltage_v[:, 0]
    charge_ah = rows["charge_ah"] - rows["charge_ah"][0]
    return Log(time_s, voltage_v, rows["current_a"], temperature_c, charge_ah, name="the history")
