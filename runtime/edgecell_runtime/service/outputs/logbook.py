"""The service's BDF log, in numbered files that are kept by their size and age."""

import math
import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.bdf import bdf_columns
from edgecell_runtime.log import Log
from edgecell_runtime.service.config import Logbook
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.process.alerts import Alerts

_RETRY_S = 10.0
_SET_CLOCK_S = 1e9  # a file that is dated earlier was written before the clock was set, so its age is unknown
_TAIL_BYTES = 1 << 16  # more than two rows


@dataclass
class _Means:
    """The samples of the next row, each weighed by the time before it, so that the charge is kept."""

    shape: object
    like: Sample
    extra: list[str]
    sums: Floats
    seconds: float = 0.0

    def add(self, values: list[float], step_s: float) -> None:
        weight_s = max(step_s, 1e-6)
        self.sums, self.seconds = self.sums + weight_s * np.array(values), self.seconds + weight_s


class LogWriter:
    def __init__(self, config: Logbook, name: str, alerts: Alerts, needs_current: bool = True) -> None:
        self._needs_current = needs_current
        self._config, self._name, self._alerts = config, name, alerts
        self._file: BinaryIO | None = None
        self._shape: object = None
        self._bytes = 0
        self._retry_s = 0.0
        self._start_s: float | None = None  # this run's first sample, in the time of the files
        self._means: _Means | None = None
        self._last_s, self._written_s = 0.0, -math.inf

    def write(self, time_s: float, away_s: float, sample: Sample, soc: float | None) -> None:
        """`time_s` counts from this run's start, `away_s` after the last run's end. The files share one time.

        A sample that lacks a reading is left out, so that the log reads back.
        """
        if self._start_s is None:
            self._start_s = 0.0 if (ended_s := self._ended_s()) is None else ended_s + max(away_s, 0.001)
        known = {
            "flow_l_s": sample.flow_l_s,
            "pump_power_w": sample.pump_power_w,
            "soc": soc,
            "bms_soc": sample.bms_soc,
        }
        extra = {name: value for name, value in known.items() if value is not None and math.isfinite(value)}
        cells = sample.voltage_v.tolist()
        temperatures = [] if sample.temperature_c is None else sample.temperature_c.tolist()
        current = [sample.current_a] * self._logs_current(sample)
        values = [sum(cells), *current, *cells * (len(cells) > 1), *temperatures, *extra.values()]
        if not math.isfinite(sum(values)):
            return
        shape, step_s = (len(cells), len(current), len(temperatures), *extra), time_s - self._last_s
        if self._means and (shape != self._means.shape or step_s > self._config.every_s):
            self._flush()
        self._means = self._means or _Means(shape, sample, list(extra), np.zeros(len(values)))
        self._means.add(values, step_s)
        self._last_s = time_s
        if time_s - self._written_s >= self._config.every_s - step_s / 2:
            self._flush()

    def _logs_current(self, sample: Sample) -> bool:
        return self._needs_current or math.isfinite(sample.current_a)

    def _ended_s(self) -> float | None:
        """The time of the newest row in the files."""
        with suppress(OSError):
            for number in reversed(self._numbers()):
                with self._path(number).open("rb") as file, suppress(ValueError, IndexError):
                    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
                    if math.isfinite(time_s := float(file.read().split(b"\n")[-2].partition(b",")[0])):
                        return time_s
        return None

    def _flush(self) -> None:
        means, self._means, self._written_s = self._means, None, self._last_s
        if means is None or time.monotonic() < self._retry_s:
            return
        try:
            if self._file is None or means.shape != self._shape or self._bytes >= self._config.file_mb * 1e6:
                self._shape = means.shape
                self._begin(means.like, means.extra)
            values = tuple((means.sums / means.seconds).tolist())
            self._append(f"{(self._start_s or 0) + self._last_s:.3f}," + ("%.7g," * len(values))[:-1] % values)
            self._alerts.mended("log")
        except OSError as error:
            self._alerts.failed("log", f"cannot write to {self._config.folder}: {error.strerror}; estimation goes on")
            self._abandon()

    def _begin(self, sample: Sample, extra: list[str]) -> None:
        self._close_file()
        Path(self._config.folder).mkdir(parents=True, exist_ok=True)
        numbers = self._numbers()
        self._file = self._path(max(numbers, default=0) + 1).open("xb", buffering=0)
        temperature_c = None if sample.temperature_c is None else np.squeeze(sample.temperature_c)[None]
        zero = np.zeros(1)
        like = Log(zero, sample.voltage_v[None], zero, temperature_c, extra=dict.fromkeys(extra, zero))
        names = [name for name in bdf_columns(like) if name != "Current / A" or self._logs_current(sample)]
        self._append(",".join(names))
        self._delete_old(numbers)

    def _delete_old(self, numbers: list[int]) -> None:
        """Leave room for one full file, however many small ones the restarts have made."""
        room = (self._config.files - 1) * self._config.file_mb * 1e6
        oldest_s = time.time() - self._config.days * 86400
        for path in map(self._path, reversed(numbers)):
            with suppress(FileNotFoundError):
                status = path.stat()
                room -= min(status.st_size, self._config.file_mb * 1e6)  # a full one ends a row over that
                if room < 0 or _SET_CLOCK_S < status.st_mtime < oldest_s:
                    path.unlink()

    def _numbers(self) -> list[int]:
        pattern, paths = re.compile(rf"{self._name}-(\d{{6,}})\.bdf\.csv"), Path(self._config.folder).iterdir()
        return sorted(int(found[1]) for path in paths if (found := pattern.fullmatch(path.name)))

    def _path(self, number: int) -> Path:
        return Path(self._config.folder, f"{self._name}-{number:06}.bdf.csv")

    def _append(self, line: str) -> None:
        assert self._file is not None
        data = (line + "\n").encode()
        while data:
            data = data[self._file.write(data) :]
        self._bytes += len(line) + 1

    def _abandon(self) -> None:
        """Cut off a part of a row. The same file is tried again, so that retries do not rotate the old ones away."""
        self._retry_s = time.monotonic() + _RETRY_S
        with suppress(OSError):
            if self._file and self._bytes:
                self._file.truncate(self._file.seek(self._bytes))
            elif self._file:
                Path(self._file.name).unlink()
        if not self._bytes:
            self._close_file()

    def close(self) -> None:
        self._flush()
        self._close_file()

    def _close_file(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._file, self._bytes = None, 0
