"""The routine of the estimator without a current, for the self-test and for measuring its cost."""

from dataclasses import replace

import numpy as np

from edgecell_export.family import Deviation, Routine, Vectors, deviation
from edgecell_runtime.arrays import Floats
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.fixed import NO_TEMPERATURE, PPM, elapsed_ms
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sensorless.estimator import Sensorless
from edgecell_runtime.cell.sensorless.tables import LAYOUT, SUFFIX
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import to_integers
from edgecell_runtime.model import Model

_RMS_LIMIT = 1.0  # reported only: a model that suits the other methods is never refused for these tables
_OUTPUTS = [0, 1, 2, 5]  # of `Sensorless.run`
# Few rows, as the self-test runs on the chip: within a window, across several, and a day.
_ELAPSED_MS = np.array([0, 4000, 7000, 300_000, 10, 600_000, 3_600_000, 86_400_000], dtype=float)

# It has the other estimators' columns, so that the same rows probe them all.
ROUTINE = Routine(
    "voltage",
    LAYOUT.header,
    ("restart", "initial_ppm", "voltage_mv", "unused", "temperature_cdeg", "elapsed_ms"),
    ("soc_ppm", "sigma_ppm", "display_ppm", "rate_ppm_per_hour"),
    """\
if (in[0]) {
    ec_sensorless_init(state, in[1]);
}
(void)ec_sensorless_step(state, model, in[2], in[4], (uint32_t)in[5]);
ec_sensorless_read(state, (ec_estimate_t *)out);
out[3] = ec_sensorless_rate(state);""",
    "ec_sensorless_t",
    main=False,
    takes=(LAYOUT.ctype, SUFFIX),
)


def vectors(fixed: FixedModel, log: Log) -> Vectors:
    """Some readings from all over a log, from an unknown SOC."""
    rows = len(_ELAPSED_MS)
    part = log.select(np.linspace(0, len(log) - 1, rows).astype(int))
    outputs = Sensorless(fixed, np.full(1, np.nan)).run(part.voltage_v, part.temperature_c, _ELAPSED_MS)
    cdeg = np.full(rows, NO_TEMPERATURE) if part.temperature_c is None else to_integers(part.temperature_c, 100)
    starts = [np.arange(rows) == 0, np.full(rows, -1)]
    inputs = np.column_stack([*starts, to_integers(part.voltage_v, 1e3), np.zeros(rows), cdeg, _ELAPSED_MS])
    return Vectors(inputs.astype(np.int32), to_integers(outputs[_OUTPUTS, :, 0].T, PPM))


def soc_deviation(model: CellModel, fixed: FixedModel, log: Log, initial_soc: float) -> Deviation:
    def soc(each: Model) -> Floats:
        return Sensorless(each, np.full(1, initial_soc)).run(log.voltage_v, log.temperature_c, elapsed_ms(log.time_s))[
            0
        ]

    return replace(deviation("fixed", "soc (voltage)", soc(fixed) - soc(model), _RMS_LIMIT), judged="rms")
