"""The one-call interface, its record and the model's loader, under UBSan and ASan."""

import zlib

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.cell.binary import model_bytes
from edgecell_runtime import Estimator, GaugeSettings, preset
from edgecell_runtime.cell.resizing import current_tables

STEP, CUT, FORGE, LOAD, RESIZE, MISCOUNT, SAVE = range(7)
WORDS = 800  # of a row, beyond its ten values: a model's bytes, or a record
# Inputs: what to do, whether to restart and with how many cells, the model, then a sample or the action's own values.
BODY = """
enum { STEP, CUT, FORGE, LOAD, RESIZE, MISCOUNT, SAVE };
static ec_battery_t battery, other; static ec_pack_cell_t cells[12], others[12]; static ec_cell_t model;
static uint8_t slots[2][EC_BATTERY_SAVED_BYTES(12)], bytes[sizeof slots[0]], torn[2][sizeof bytes], again[sizeof bytes];
static int32_t *loaded; int32_t mv[12], cdeg[12], ua[12]; ec_battery_reading_t reading; ec_sample_t sample;
uint32_t size, at; int i, slot;
if (in[1]) {
    model = in[2] ? harsh : plain; memset(slots, 0xFF, sizeof slots);
    if (!ec_battery_init(&battery, &model, cells, (uint16_t)in[1])) return 1;
}
size = EC_BATTERY_SAVED_BYTES(battery.count);
memset(out, 0, sizeof out);
if (in[0] == CUT) {  /* the power fails after each byte, with the slot erased first or not */
    uint8_t before[sizeof bytes];
    ec_battery_init(&other, &model, others, battery.count);
    out[0] = ec_battery_restore(&other, slots[0], slots[1]); ec_battery_save(&other, before);
    slot = ec_battery_save(&battery, bytes);
    for (at = 0; at <= size; at++) {
        memcpy(torn, slots, sizeof torn);
        if (in[3]) memset(torn[slot], 0xFF, size);
        memcpy(torn[slot], bytes, at);
        ec_battery_init(&other, &model, others, battery.count);
        ec_battery_restore(&other, torn[0], torn[1]);
        i = ec_battery_save(&other, again);
        if (!memcmp(again + 10, bytes + 10, size - 14) && i != slot) out[1]++;
        else if (!memcmp(again + 10, before + 10, size - 14) && i == slot) out[2]++;
    }
    memcpy(slots[slot], bytes, size); out[3] = (int32_t)size;
} else if (in[0] == FORGE) {  /* any bytes under a right checksum */
    uint32_t crc = UINT32_MAX; uint8_t *exact = malloc(size);
    ec_battery_save(&battery, bytes); memcpy(exact, bytes, size);
    memcpy(exact + 10 + (uint32_t)in[8] % (size - 17), &in[9], in[7] & 1 ? 4 : 1);
    for (at = 0; at < size - 4; at++)
        for (crc ^= exact[at], i = 0; i < 8; i++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
    crc = ~crc; memcpy(exact + size - 4, &crc, 4);
    out[5] = ec_battery_restore(&battery, 0, exact); free(exact);
    ec_battery_save(&battery, again);
    if (out[5] && memcmp(again + 10, bytes + 10, size - 14)) return 2;
} else if (in[0] == LOAD) {
    int32_t *words = malloc((size_t)in[9]); memcpy(words, &in[10], (size_t)in[9]);
    out[5] = ec_model_load(&model, words, (uint32_t)in[9]);
    free(out[5] ? loaded : words); loaded = out[5] ? words : loaded;
    out[6] = ec_model_check(&model) == ec_model_check(&plain);
    if (!ec_battery_init(&battery, &model, cells, battery.count)) return 3;
} else if (in[0] == RESIZE) {
    out[0] = ec_model_set_capacity(&model, in[3]); out[1] = model.current_scale; out[2] = model.current_shift;
} else if (in[0] == MISCOUNT) {
    ec_soc_t alone; ec_count_t count; const int32_t half = 500000;
    model.knot_count = (uint8_t)(model.knot_count + in[3]);
    model.temperature_count = (uint8_t)(model.temperature_count + in[4]);
    mv[0] = 3700; sample.voltage_mv = mv; ec_soc_init(&alone, -1); ec_count_init(&count, -1);
    out[0] = ec_battery_init(&battery, &model, cells, 1); out[1] = ec_battery_step(&battery, &sample);
    ec_battery_read(&battery, &reading); ec_soc_set(&alone, &model, half);
    ec_pack_set(&battery.pack, cells, 1, &model, &half);
    out[2] = ec_soc_step(&alone, &model, 3700, 0, 15000, 0); out[3] = ec_count_step(&count, &model, 3700, 0, 15000, 0);
    out[4] = ec_pack_step(&battery.pack, cells, 1, &model, mv, 0, 0, 0);
    ec_gauge_read_alone(&battery.gauge, &battery.settings, &alone, &model, &reading.gauge);
    ec_gauge_read(&battery.gauge, &battery.settings, &battery.pack, cells, 1, &model, &reading.gauge);
} else if (in[0] == SAVE) {
    ec_battery_save(&battery, bytes); memcpy(out, bytes + 32 * in[3], 32);
} else {
    for (i = 0; i < 12; i++) { mv[i] = in[3] ^ i; cdeg[i] = in[5] ^ (i << 4); ua[i] = i % 3 ? 0 : in[9]; }
    sample.voltage_mv = mv; sample.temperature_cdeg = cdeg; sample.current_ua = in[4];
    sample.elapsed_ms = (uint32_t)in[6];
    sample.flags = (uint8_t)in[7]; sample.sleep_ua = in[8]; sample.balance_ua = ua; battery.dead_band_ua = in[9];
    sample.charge_nc = in[7] & 64 ? (int64_t)in[8] * (INT64_C(1) << 32) : (int64_t)in[8] * in[6];
    out[4] = ec_battery_step(&battery, &sample); ec_battery_read(&battery, &reading);
    out[0] = reading.pack.soc_ppm; out[1] = reading.sigma_ppm;
    out[2] = reading.gauge.display_ppm; out[3] = reading.pack.health_ppm;
    if (in[3] % 16 == 0) {  /* every state that is reached can be restored */
        ec_battery_save(&battery, bytes); other = battery; other.cells = others;
        if (ec_battery_restore(&other, bytes, 0)) return 4;
    }
}
"""
HEADERS = ("-include", "stdlib.h", "-include", "string.h")


@pytest.fixture(scope="module")
def run(sanitised_cell):
    return sanitised_cell(BODY.replace("&in[10]", "in"), 10, 8, *HEADERS)


@pytest.fixture(scope="module")
def run_wide(sanitised_cell):
    return sanitised_cell(BODY, 10 + WORDS, 8, *HEADERS)


def steps(count, cells=0, *, first=0):
    """Of a sound discharge, a second apart."""
    rows = [[STEP, 0, 0, 3801 - 2 * (row // 4), -1_000_000, 2500, 1000, 0, 0, 0] for row in range(first, first + count)]
    rows[0][1] = cells
    return rows


def wild_rows(any_int32, wildness, runs, count):
    random, shape = np.random.default_rng(3), (runs, count)

    def currents():
        return random.integers(-150_000_000, 150_000_000, shape) >> random.integers(0, 16, shape)

    elapsed_ms = [0, 1, 1000, 1000, 1000, 1000, 9999, 60_000, 900_001, 3_600_000, 2**31 - 1, -1]
    columns = [
        np.full(shape, STEP),
        (np.arange(count) == 0) * random.integers(1, 13, (runs, 1)),
        np.arange(runs)[:, None] % 2 + np.zeros(shape, int),
        np.where(
            np.arange(runs)[:, None] % 3, random.integers(2900, 4300, (runs, 1)), random.integers(2100, 4900, shape)
        ),
        currents(),
        random.integers(-6000, 15000, shape),
        np.where(np.arange(runs)[:, None] % 5 == 0, 1000, random.choice(elapsed_ms, shape)),
        random.integers(0, 16, shape) + 16 * (random.random(shape) < 0.01),
        currents(),
        currents() >> 6,
    ]
    rows = np.stack(columns, axis=-1).reshape(-1, 10)
    wild = random.random((len(rows), 7)) < wildness
    rows[:, 3:] = np.where(wild, any_int32(wild.shape, 4), rows[:, 3:])
    return rows


def assert_in_range(found):
    soc, sigma, display, health = found[:, :4].T
    assert min(soc.min(), sigma.min(), display.min(), health.min()) >= 0
    assert max(soc.max(), 2 * sigma.max(), display.max(), health.max() // 2) <= 1_000_000


@pytest.mark.parametrize("wildness", [0.0, 0.05, 1.0])
def test_any_sample_gives_a_reading_in_range(run, any_int32, wildness):
    assert_in_range(run(wild_rows(any_int32, wildness, 60, 120)))


def test_a_record_of_any_bytes_is_refused_whole_or_is_safe_to_go_on_from(run, any_int32):
    rows = wild_rows(any_int32, 0.0, 60, 200)
    forged = np.arange(len(rows)) % 4 == 3
    rows[forged, 0], rows[forged, 8:] = FORGE, any_int32((forged.sum(), 2), 5)
    rows[forged, 8] = np.random.default_rng(0).integers(0, 2**20, forged.sum())
    rows[:, 3] |= 1  # a forged state need not be one that can be saved again
    found = run(rows)
    assert_in_range(found)
    assert 0.2 < np.mean(found[forged, 5] == 0) < 0.9


@pytest.mark.parametrize("erased", [0, 1])
@pytest.mark.parametrize("cells", [1, 12])
def test_a_loss_of_power_at_any_byte_leaves_the_last_record_or_the_one_before(run, cells, erased):
    cut = [CUT, 0, 0, erased, 0, 0, 0, 0, 0, 0]
    rows = [*steps(40, cells), cut, *steps(23, first=40), cut, *steps(2, first=63), cut, *steps(9, first=65), cut]
    result, new, old, size = run(rows)[[row is cut for row in rows], :4].T
    assert result.tolist() == [1, 0, 0, 0]  # at first the flash is empty
    assert (new + old == size + 1).all() and (new >= 1).all() and (new <= 2).all()  # a last byte may be as it was


def test_python_saves_the_same_bytes_as_the_chip(run, cell_model):
    rows = steps(70, 3)
    estimator = Estimator(quantise(cell_model), 3, gauge=GaugeSettings())
    for _, _, _, mv, ua, cdeg, ms, *_ in rows:
        estimator.step((mv ^ np.arange(3)) / 1e3, ua / 1e6, (cdeg ^ np.arange(3) << 4) / 100, ms / 1e3)
    parts = run([*rows, *([SAVE, 0, 0, part, 0, 0, 0, 0, 0, 0] for part in range(13))])[len(rows) :]
    assert parts.astype("<i4").tobytes()[:414] == estimator.save_record()[:414]


def loading(data, size=None):
    return [
        LOAD,
        0,
        0,
        0,
        0,
        0,
        0,
        0,
        0,
        len(data) if size is None else size,
        *np.frombuffer(data.ljust(4 * WORDS, b"\xff"), "<i4"),
    ]


def widened(rows):
    return [[*row, *[0] * (10 + WORDS - len(row))] for row in rows]


def test_a_models_bytes_load_as_the_header_has_it_and_no_damaged_ones_do(run_wide, cell_model):
    data = model_bytes(quantise(cell_model))
    flipped = [data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(0, len(data), 13)]
    bad = [*map(loading, flipped), *(loading(data, size) for size in (1, 7, 12, 80, len(data) - 1))]
    good = [loading(data), loading(data, 4 * WORDS), loading(model_bytes(quantise(preset("lfp", 100))))]
    found = run_wide(widened([*steps(1, 1), *bad, *good]))[1:, 5:7]
    assert found.tolist() == [[0, 1]] * len(bad) + [[1, 1], [1, 1], [1, 0]]


def test_a_model_of_any_values_is_refused_or_is_safe_to_run(run_wide, any_int32):
    words, random, rows = np.frombuffer(model_bytes(quantise(preset("nmc", 3))), "<i4"), np.random.default_rng(0), []
    samples = wild_rows(any_int32, 0.02, 300, 12).reshape(300, 12, 10)
    samples[..., 1] = 0
    for value, some in zip(any_int32(300, 6), samples, strict=True):
        forged = words.copy()
        at = random.choice([random.integers(1, 20), random.integers(1, 110), random.integers(1, len(words) - 1)])
        forged[at] = value if random.random() < 0.6 else forged[at] // 2 + random.integers(-2, 3)
        data = forged[:-1].tobytes()
        rows += [loading(data + zlib.crc32(data).to_bytes(4, "little")), *some.tolist()]
    found = run_wide(widened([*steps(1, 2), *rows]))[1:]
    assert_in_range(found)
    assert 0.2 < found[::13, 5].mean() < 0.8


def test_a_capacity_set_on_the_chip_is_the_one_that_an_export_would_have(run):
    sizes_uah = [1000, 1024, 2**20, 2**20 + 1, 2_781_000, 280_000_000, 2**31 - 1]
    found = run([*steps(1, 1), *([RESIZE, 0, 0, uah, 0, 0, 0, 0, 0, 0] for uah in [*sizes_uah, 999, -1])])[1:, :3]
    tables = (current_tables(uah / 1e6) for uah in sizes_uah)
    assert found[:-2].tolist() == [[1, each["current_scale"], each["current_shift"]] for each in tables]
    assert found[-2:].tolist() == [[0, *found[-3, 1:]]] * 2


@pytest.mark.parametrize(("knots", "temperatures"), [(2, 0), (-2, 0), (32, 0), (200, 0), (0, 1), (0, -1)])
def test_a_model_with_a_wrong_count_is_refused_by_every_call_without_a_read_beyond_it(run, knots, temperatures):
    assert run([[MISCOUNT, 1, 0, knots, temperatures, 0, 0, 0, 0, 0]])[0, :5].tolist() == [0, 240, 240, 240, 240]
