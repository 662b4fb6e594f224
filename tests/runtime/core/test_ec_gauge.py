"""The gauge over its whole input range, under UBSan and ASan."""

import numpy as np
import pytest

from edgecell_runtime import GaugeSettings
from edgecell_runtime.cell.gauge.usage import Usage
from edgecell_runtime.cell.sample import Sample

# Inputs: restart, a choice of pack and model, mV, uA, 0.01 degC, ms, which setting to change, and its value.
BODY = """
void ec_usage_step(ec_gauge_t *, const ec_gauge_settings_t *, uint16_t, const ec_cell_t *, const int32_t *, int32_t,
                   const int32_t *, uint32_t, int32_t, int);
static ec_soc_t alone; static ec_pack_state_t pack; static ec_pack_cell_t cells[5]; static ec_gauge_t gauge;
static ec_gauge_settings_t settings; static ec_cell_t cell; static uint16_t count; static int64_t before[EC_TOTALS];
static const ec_gauge_t none; uint8_t bytes[EC_GAUGE_SAVED_BYTES]; int32_t mv[5], cdeg[5]; int i;
if (in[0]) {
    count = (uint16_t)(in[1] % 6); cell = in[1] & 8 ? harsh : plain;
    if (in[1] & 16) { cell.current_shift = (uint8_t)(1 + (in[1] >> 5) % 62); cell.current_scale >>= in[1] % 31; }
    ec_soc_init(&alone, in[1]); ec_pack_init(&pack, cells, count, 0); ec_gauge_defaults(&cell, &settings);
    gauge = none;
    for (i = 0; i < EC_TOTALS; i++) before[i] = gauge.totals[i] = in[1] % 5 ? 0 : (INT64_C(1) << 62) - 1000;
}
if ((uint32_t)in[6] < 12) ((int32_t *)&settings)[in[6]] = in[7];
for (i = 0; i < 5; i++) { mv[i] = i % 3 ? in[2] ^ ((in[3] >> i) & (7 << 2 * i)) : in[2]; cdeg[i] = in[4] ^ (i << 8); }
if (in[2] & 1) ec_gauge_step(&gauge, &settings, count, &cell, mv, in[3], in[4] % 9 ? cdeg : 0, (uint32_t)in[5]);
else ec_usage_step(&gauge, &settings, count, &cell, mv, in[3], cdeg, (uint32_t)in[5], in[2] & 2 ? in[3] : in[7], 1);
if (count == 1) {
    ec_soc_step(&alone, &cell, in[2], in[3], in[4], (uint32_t)in[5]);
    ec_gauge_read_alone(&gauge, &settings, &alone, &cell, (ec_gauge_reading_t *)out);
} else {
    ec_pack_step(&pack, cells, count, &cell, mv, in[3], cdeg, (uint32_t)in[5]);
    ec_gauge_read(&gauge, &settings, &pack, cells, count, &cell, (ec_gauge_reading_t *)out);
}
out[7] = settings.max_discharge_ua; out[8] = settings.max_charge_ua;
for (i = 0; i < EC_TOTALS; i++) { if (gauge.totals[i] < before[i]) return 1; before[i] = gauge.totals[i]; }
ec_gauge_save(&gauge, bytes);  /* every state that is reached can be restored */
if (ec_gauge_restore(&gauge, bytes)) return 2;
if (in[6] == 12) {  /* and any that can be restored is safe */
    ((int32_t *)&gauge)[(uint32_t)in[3] % 26] = in[7];
    ec_gauge_save(&gauge, bytes);
    if (ec_gauge_restore(&gauge, bytes)) for (i = 0; i < EC_TOTALS; i++) before[i] = 0;
}
"""


@pytest.fixture(scope="module")
def builds(sanitised_cell):
    return [sanitised_cell(BODY, 8, 9, *flags) for flags in ([], ["-DEC_NARROW_MULTIPLY"])]


@pytest.mark.parametrize("wildness", [0.0, 0.05, 0.5])
def test_no_input_setting_or_saved_state_makes_an_output_wrap(builds, any_int32, wildness):
    random, runs, steps = np.random.default_rng(1), 300, 100
    shape = (runs, steps)

    def held(values):
        return np.where(random.random((runs, 1)) < 0.5, values[:, :1], values)

    rows = np.stack(
        [
            np.broadcast_to(np.arange(steps) == 0, shape),
            random.integers(0, 1_000_001, shape),
            held(random.integers(2100, 4900, shape)),
            held(random.integers(-150_000_000, 150_000_000, shape) >> random.integers(0, 20, shape)),
            held(random.integers(-6000, 15000, shape)),
            held(random.choice([0, 1, 100, 1000, 10_000, 60_000, 900_000], shape)),
            np.where(random.random(shape) < 2 * wildness, random.integers(0, 16, shape).clip(max=12), -1),
            any_int32(shape, 2),
        ],
        axis=-1,
    ).reshape(-1, 8)
    wild = random.random((len(rows), 4)) < wildness
    rows[:, 2:6] = np.where(wild, any_int32(wild.shape, 3), rows[:, 2:6])
    wide, narrow = (run(rows) for run in builds)
    assert np.array_equal(wide, narrow)
    amounts, times, limits, display, ceilings = np.split(wide, [2, 4, 6, 7], axis=1)
    assert amounts.min() >= 0 and times.min() >= -1 and 0 <= display.min() <= display.max() <= 1_000_000
    assert (limits >= 0).all() and (limits <= np.maximum(ceilings, 0)).all()
    assert (wide[:, :7] > 0).any(axis=0).all()


SATURATION_BODY = """
static ec_pack_state_t pack; static ec_pack_cell_t cells[1000]; static ec_gauge_t gauge; static int32_t mv[1000];
ec_gauge_settings_t settings; ec_cell_t cell = plain; int i;
cell.current_shift = 41; cell.current_scale = INT32_C(1) << 30;  /* 2147 Ah */
for (i = 0; i < 1000; i++) mv[i] = 4000;
ec_gauge_defaults(&cell, &settings);
ec_pack_step(&pack, cells, 1000, &cell, mv, in[0], 0, 1000);
ec_gauge_step(&gauge, &settings, 1000, &cell, mv, in[0], 0, 1000);
ec_gauge_read(&gauge, &settings, &pack, cells, 1000, &cell, (ec_gauge_reading_t *)out);
"""


def test_a_result_that_is_too_large_saturates(sanitised_cell):
    remaining_uah, remaining_mwh, _, _, discharge_ua, *_ = sanitised_cell(SATURATION_BODY, 1, 7)([[0]] * 3)[-1]
    assert remaining_uah == pytest.approx(0.8 * 2147e6, rel=0.1) and remaining_mwh == discharge_ua == 2**31 - 1


# Inputs: restart, the current of the moment, the mean, and ms. The filter sees a cell at rest.
KNOWN_BODY = """
void ec_usage_step(ec_gauge_t *, const ec_gauge_settings_t *, uint16_t, const ec_cell_t *, const int32_t *, int32_t,
                   const int32_t *, uint32_t, int32_t, int);
static ec_gauge_t gauge; static const ec_gauge_t none; ec_gauge_settings_t settings; ec_soc_t state; int32_t mv = 3750;
if (in[0]) gauge = none;
ec_gauge_defaults(&plain, &settings); ec_soc_init(&state, 500000); ec_soc_step(&state, &plain, mv, 0, 2500, 0);
ec_usage_step(&gauge, &settings, 1, &plain, &mv, in[1], 0, (uint32_t)in[3], in[2], 1);
ec_gauge_read_alone(&gauge, &settings, &state, &plain, (ec_gauge_reading_t *)out);
out[7] = (int32_t)gauge.totals[EC_DISCHARGED_UAH]; out[8] = (int32_t)(gauge.totals[EC_DISCHARGED_NWH] / 1000);
for (mv = 0; mv < 13; mv++) out[9 + mv] = gauge.c_rates_q24[mv];
"""


@pytest.fixture(scope="module")
def known(sanitised_cell):
    return sanitised_cell(KNOWN_BODY, 4, 22)


@pytest.mark.parametrize("ms", [1000, 900_001, 3_600_000, 86_400_000, 2**31])
def test_a_known_mean_is_counted_over_any_interval_as_in_float(known, cell_model, ms):
    now_ua, mean_ua, steps = -90_000, -2000, 3
    last = known([[step == 0, now_ua, mean_ua, ms] for step in range(steps)])[-1]
    uah = steps * -mean_ua * ms / 3.6e6
    assert last[7] == pytest.approx(uah, abs=1) and last[8] == pytest.approx(3.75 * uah, abs=4)
    usage, (now, mean) = Usage(cell_model, GaugeSettings()), np.array([now_ua, mean_ua]) / 1e6 / cell_model.capacity_ah
    for _ in range(steps):
        usage.step(Sample(np.array([3.75]), mean, np.array([25.0]), ms / 1000, 0, np.array([0]), now - mean))
    means = [usage.usual, usage.drain, usage.tick, usage.run, usage.mean, usage.steady]
    assert last[9:] / 2**24 == pytest.approx([*usage.load, *usage.peaks, *means], abs=2e-6)
    assert (usage.load[0], usage.steady, usage.totals[1]) == pytest.approx((now, mean, uah / 1e6))


def test_a_node_that_reports_hourly_has_a_time_to_empty_but_an_unknown_interval_is_a_gap(known):
    hours = [[hour == 0, -20_000, -300 - 400 * (hour % 2), 3_600_000] for hour in range(48)]
    *_, last, after = known([*hours, [0, -20_000, -500, -1]])
    assert last[2] == pytest.approx(3600 * last[0] / 500, rel=0.05)
    assert after[7] == last[7] == 48 * 500 and after[4] < last[4] / 3
