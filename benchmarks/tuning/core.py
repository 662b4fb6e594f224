"""The integer core, built so that its shared constants can be set while it runs."""

import ctypes
import functools
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from edgecell_export.verifying.compiler import host_compiler, run_tool
from edgecell_export.writing.single_file import HEADER, SOURCE, single_files
from edgecell_hil.proving.population import Member
from edgecell_runtime.arrays import Bools, Floats, Ints
from edgecell_runtime.bridge.native import struct_of
from edgecell_runtime.cell.fixed import PPM, known_integers, readings
from edgecell_runtime.cell.interval import Known
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.replay import known_of
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.cell.tables import cell_tables
from edgecell_runtime.cell.tuned import SHARED_ROW, TUNED
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import to_integers

CRPS, RMSE, COVERAGE, WRONG_AND_SURE, FALSE_ALARMS, MISSED_ALARMS, HEALTH_ERROR = range(7)
_SETTLING_S = 60.0  # sooner than the benchmarks', so that a quick start is worth something


class Case:
    """A log of a battery of 1 Ah in the core's integers, with its truth."""

    def __init__(
        self,
        integers: Sequence[Ints],
        soc: Floats,
        initial_soc: Floats | None,
        health: float,
        sound: Bools | None = None,
        settling_s: float = _SETTLING_S,
        known: Known | None = None,
    ) -> None:
        kinds, charge_nc, sleep_ua, balance_ua, _ = known_integers(known or Known())
        initial_ppm = np.full(soc.shape[1], -1, np.int32) if initial_soc is None else to_integers(initial_soc, PPM)
        first = min(int(np.searchsorted(np.cumsum(integers[3][1:]), 1000 * settling_s)) + 1, len(soc) - 1)
        flags = np.ones(len(soc), np.uint8) if sound is None else sound.astype(np.uint8)
        self.sizes = (*soc.shape, first)
        self.arrays = [
            np.ascontiguousarray(each)
            for each in (initial_ppm, *integers, soc.astype(np.float32), flags, np.float32([health]))
        ] + [kinds, charge_nc, np.int32([sleep_ua]), balance_ua]

    @classmethod
    def of(cls, member: Member) -> "Case":
        log = member.log
        one_ah = Log(log.time_s, log.voltage_v, log.current_a / member.nameplate_ah, log.temperature_c)
        known, size = member.known or known_of(log), member.nameplate_ah
        charge_ah, balance_a = (None if each is None else each / size for each in (known.charge_ah, known.balance_a))
        known = Known(known.flags, charge_ah, known.sleep_a / size, balance_a)
        return cls(readings(one_ah), member.soc, member.initial_soc, member.health, member.sound, known=known)


@functools.cache
def library() -> ctypes.CDLL:
    files = {name: content.decode() for name, content in single_files(["ec_battery.h"]).items()}
    places = {name.upper(): place for place, name in enumerate(TUNED)}
    source = re.sub(
        SHARED_ROW.pattern + r", q\)",
        lambda row: f"#define EC_{row[2]}(q) ((int32_t)(ec_tuned[{places[row[2]]}] * (INT64_C(1) << (q)) + 0.5))",
        files[SOURCE],
    )
    scoring = Path(__file__).with_name("scoring.c").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, HEADER).write_text(files[HEADER], encoding="utf-8")
        Path(folder, SOURCE).write_text(f"double ec_tuned[{len(places)}];\n{source}{scoring}", encoding="utf-8")
        flags = ["-O3", "-march=native", "-shared", "-fPIC", "-fno-semantic-interposition"]
        run_tool([*host_compiler(), *flags, SOURCE, "-lm", "-o", "core.so"], folder)
        return ctypes.CDLL(str(Path(folder, "core.so")))


def scores(shared: Mapping[str, float], model: CellModel, cases: Sequence[Case]) -> Floats:
    """A row for each case, with the columns above. The first two are in points."""
    (ctypes.c_double * len(TUNED)).in_dll(library(), "ec_tuned")[:] = [shared[name] for name in TUNED]
    cell = struct_of("cell", cell_tables(model if model.capacity_ah == 1 else resized(model, 1.0), None))
    sums = np.zeros((len(cases), 8))
    for case, row in zip(cases, sums, strict=True):
        pointers = (ctypes.c_void_p(None if each is None else each.ctypes.data) for each in (*case.arrays, row))
        library().score_log(ctypes.byref(cell), *case.sizes, *pointers)
    means = sums[:, :-1] / sums[:, -1:]
    means[:, RMSE] **= 0.5
    return means * [100, 100, 1, 1, 1, 1, 1]
