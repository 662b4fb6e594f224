"""The routines of a series pack and of a whole battery, for the self-test and for measuring their cost."""

from dataclasses import replace

import numpy as np

from edgecell_export.family import Routine, Vectors
from edgecell_runtime.arrays import Ints
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell import interval
from edgecell_runtime.cell.fixed import PPM, Core, readings
from edgecell_runtime.cell.gauge.fixed import CoreGauge
from edgecell_runtime.cell.gauge.settings import GaugeSettings
from edgecell_runtime.cell.model import CellModel, simulate
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import to_integers

MEASURED_CELLS = 16
_HOUR_MS = 3_600_000
_SAVING = """
if (in[1] < 0) { /* linked, and never run */
    static uint8_t *volatile bytes;

    out[0] = ec_battery_save(state, bytes) + (int)ec_battery_restore(state, bytes, bytes);
    ec_battery_read(state, (ec_battery_reading_t *)out);
}"""


def _inputs(cells: int) -> tuple[str, ...]:
    return ("current_ua", "elapsed_ms", *(f"{name}_{i + 1}" for name in ("mv", "cdeg") for i in range(cells)))


def pack_rows(log: Log) -> Ints:
    """The inputs of the routines here."""
    voltage_mv, current_ua, temperature_cdeg, elapsed_ms = readings(log)
    return np.column_stack([current_ua, elapsed_ms, voltage_mv, temperature_cdeg])


def _stepping_pack(cells: int, then: str, first: str = "") -> str:
    return f"""\
static ec_pack_cell_t cells[{cells}];
int i;

{first}i = ec_pack_step(state, cells, {cells}, model, &in[2], in[0], &in[{2 + cells}], (uint32_t)in[1]);
{then}"""


def cells_routine(cells: int, outputs: tuple[str, ...]) -> Routine:
    """A pack from an unknown SOC, with every cell read after every step."""
    read = "(void)ec_pack_read_cell(state, &cells[i], (ec_estimate_t *)out + i);"
    renew = f"if (in[1] == 0) {{\n    ec_pack_init(state, cells, {cells}, 0);\n}}\n"
    body = _stepping_pack(cells, f"for (i = 0; i < {cells}; i++) {{\n    {read}\n}}", renew)
    each = tuple(f"{name}_{i + 1}" for i in range(cells) for name in outputs)
    return Routine("cells", "ec_soc.h", _inputs(cells), each, body, "ec_pack_state_t", measured=False)


def pack_routine(cells: int) -> Routine:
    """A pack from all zero bytes, with the pack as a whole read after every step."""
    body = _stepping_pack(cells, f"out[0] = i + ec_pack_read(state, cells, {cells}, (ec_pack_t *)&out[1]);")
    return Routine(
        f"pack_of_{cells}", "ec_soc.h", _inputs(cells), (), body, "ec_pack_state_t", main=False, tested=False
    )


def _stepping_battery(cells: int, fields: str = "") -> str:
    return f"""\
static ec_pack_cell_t cells[{cells}];
static ec_sample_t sample;

if (in[1] == 0) {{
    (void)ec_battery_init(state, model, cells, {cells});
}}
sample.current_ua = in[0];
sample.elapsed_ms = (uint32_t)in[1];
sample.voltage_mv = &in[2];
sample.temperature_cdeg = &in[{2 + cells}];
{fields}out[0] = ec_battery_step(state, &sample);"""


def battery_routine(cells: int) -> Routine:
    """A pack with its gauge, stepped. Its flash has reading, saving and restoring too."""
    body = _stepping_battery(cells) + _SAVING
    return Routine(
        f"battery_of_{cells}",
        "ec_battery.h",
        _inputs(cells),
        (),
        body,
        "ec_battery_t",
        main=False,
        tested=False,
        setup_rows=1,
    )


def drive_rows(model: CellModel, cells: int, seconds: int = 150) -> Ints:
    """A boot in the middle of a simulated drive, with a sample each second and a gap near the end."""
    random, time_s = np.random.default_rng(0), np.arange(float(seconds))
    current_a = np.repeat(random.uniform(-2, 0.5, seconds), 7)[:seconds] * min(model.capacity_ah, 1000)
    one = simulate(model, time_s, current_a, model.default_temperature_c - 3, 0.7)
    voltage_v = one.voltage_v[:, None] * random.normal(1, 0.002, cells)
    temperature_c = np.broadcast_to(random.normal(model.default_temperature_c - 3, 2, cells), voltage_v.shape)
    return pack_rows(Log(time_s + 3600 * (time_s > seconds - 15), voltage_v, current_a, temperature_c))


def inputs_routine() -> Routine:
    """Two cells, with every kind of input that a sample can have."""
    fields = "sample.flags = (uint8_t)in[6];\nsample.sleep_ua = in[7];\nsample.charge_nc = in[8] * EC_NC_PER_UAH;\n"
    read = "\n(void)ec_battery_read_cell(state, 1, (ec_estimate_t *)&out[1]);"
    read += "\nout[5] = (int32_t)(state->gauge.totals[EC_DISCHARGED_UAH] & INT32_MAX);"
    inputs = (*_inputs(2), "flags", "sleep_ua", "charge_uah", "balance_ua_1", "balance_ua_2")
    outputs = ("status", "soc_ppm", "sigma_ppm", "display_ppm", "health_ppm", "discharged_uah")
    body = _stepping_battery(2, f"{fields}sample.balance_ua = &in[9];\n") + read
    return Routine("battery", "ec_battery.h", inputs, outputs, body, "ec_battery_t", measured=False)


def inputs_vectors(model: CellModel, fixed: FixedModel) -> Vectors:
    kinds = [0, 0, 0, interval.COUNTED, interval.AVERAGED, interval.SLEPT, interval.COUNTED, 0, interval.CHARGER_DONE]
    flags = np.array(kinds)
    elapsed_s = np.array([0, 10, 10, 2, 3600, 5000, 86_400, 10, 10.0])
    current_ua = np.full(len(flags), -round(min(model.capacity_ah, 1000) * 5000))
    log = simulate(model, np.cumsum(elapsed_s), current_ua / 1e6, model.default_temperature_c, 0.8)
    voltage_v = np.append(log.voltage_v[:-1], model.ocv_v.max())[:, None] * [1, 0.998]
    log = replace(log, voltage_v=voltage_v)
    charge_uah, balance_ua = np.rint(current_ua * elapsed_s * 1000 / _HOUR_MS), np.outer(current_ua, [0, 1]) // 8
    known = interval.Known(flags, charge_uah / 1e6, int(current_ua[0]) / 1e6, balance_ua / 1e6)
    core = Core(fixed.tables, np.full(2, np.nan), False, CoreGauge(fixed, GaugeSettings()))
    *estimates, _ = results = core.run(*readings(log), known)
    status = np.bitwise_or.reduce(results[4].astype(int), axis=1)
    outputs = [status, *to_integers(np.array(estimates)[:, :, 1], PPM), core.gauged[:, -4] & 2**31 - 1]
    inputs = np.column_stack([pack_rows(log), flags, current_ua, charge_uah, balance_ua])
    return Vectors(inputs.astype(np.int32), np.column_stack(outputs).astype(np.int32))
