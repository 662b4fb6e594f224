/* The integer twin of cell/kalman.py, which explains the method. SPDX-License-Identifier: Apache-2.0 */
#include "ec_kalman.h"

#define SETTLED 65535u /* an age at which nothing from before the start is left */
#define BOOT_PRIOR_MS INT32_C(90000)
#define FULL_Q30 INT32_C(1030792151) /* 0.96 */
#define ONE_Q26 (INT32_C(1) << 26)
#define ONE_Q14 (INT32_C(1) << 14)
#define LOAD_LIMIT_Q5 (INT32_C(1) << 22) /* four times the plausible span */

static void set_loads(ec_work_t *work, const int32_t *currents_q20)
{
    int32_t size = 0;
    int i, shift = 5;

    for (i = 0; i < EC_LOADS; i++) {
        size |= ec_abs(currents_q20[i]);
    }
    for (size >>= 20; size != 0; size >>= 1) {
        shift++;
    }
    for (i = 0; i < EC_LOADS; i++) {
        work->loads[i] = (int16_t)(currents_q20[i] >> shift);
    }
    work->to_q5 = (int16_t)(12 - shift); /* 101C, the most that the filter's limits allow, needs a shift of 12 */
}

static int32_t load_q5(const ec_work_t *work)
{
    int32_t sum = 0;
    int i;

    for (i = 0; i < EC_LOADS; i++) {
        sum += ec_mul_q15(work->point.columns_q12[i], work->loads[i]);
    }
    return ec_clamp(sum >> work->to_q5, -LOAD_LIMIT_Q5, LOAD_LIMIT_Q5);
}

static int32_t hysteresis_q5(const ec_work_t *work, int32_t hysteresis_q14)
{
    return ec_mul_q15(work->point.columns_q12[EC_HYSTERESIS], hysteresis_q14) >> 6;
}

static int32_t first_hysteresis_q14(int32_t soc_q30)
{
    return (soc_q30 >> 15) - ONE_Q14;
}

/* The share of a step that a branch has followed after this time, in Q15. ms is below 2^25. */
static int32_t followed_q15(const ec_cell_t *cell, int branch, int32_t ms)
{
    const int32_t rate_q35 = EC_ROM_I32(&cell->branch_rates[branch]);
    const int32_t halvings_q15 = ms < INT32_C(1) << 19 ? ec_mul_high(ms << 12, rate_q35)
                                                       : ec_clamp(ec_mul_high(ms << 6, rate_q35), 0, ONE_Q14) << 6;
    const int32_t part_q15 = halvings_q15 & 0x7FFF;
    /* 1 - 2^-x for x of 0 to 1, as a cubic in Q16, to 2e-4. */
    const int32_t lost_q16 = (part_q15 * (45400 - ((part_q15 * (15298 - ((part_q15 * 2666) >> 15))) >> 15))) >> 15;

    if (halvings_q15 >= (INT32_C(16) << 15)) {
        return EC_ONE_Q15;
    }
    return EC_ONE_Q15 - ((INT32_C(65536) - lost_q16) >> (1 + (halvings_q15 >> 15)));
}

void ec_kalman_report(ec_soc_t *state, const ec_cell_t *cell)
{
    const int32_t sigma_q16 = (ec_sqrt((uint32_t)state->covariance[0]) * cell->sigma_scale_q10) >> 10;

    state->sigma_q16 = (uint16_t)ec_clamp(sigma_q16, 1, EC_ONE_Q15);
}

void ec_kalman_open(ec_soc_t *state, const ec_cell_t *cell)
{
    int i;

    for (i = 0; i < 4; i++) {
        state->covariance[ec_covariance_diagonal(i)] = EC_ROM_I32(&cell->variances[i]);
    }
    if (!(state->flags & EC_GIVEN)) {
        state->mean[EC_SOC] = EC_HALF_Q30;
        state->covariance[0] = EC_VARIANCE_LIMIT;
    }
    state->hysteresis_q14 = (int16_t)first_hysteresis_q14(state->mean[EC_SOC]);
    state->age = SETTLED;
}

void ec_kalman_start(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work)
{
    const int32_t *columns_q12 = work->point.columns_q12, c_rate_q20 = work->sample.c_rate_q20;
    const int32_t series_q5 = ec_mul(columns_q12[EC_SERIES], c_rate_q20, 27) +
                              ec_mul(columns_q12[EC_SERIES_LOW], work->sample.low_c_rate_q20, 27);
    const int32_t unloaded_q5 = work->sample.voltage * 32 - series_q5;
    int32_t found_q30 = EC_HALF_Q30, shortfall_q5 = 0, doubt_q5;
    int bit;

    /* Seven rounds bisect the SOC, and the last looks at the one that the state has. */
    for (bit = 28; bit >= 21; bit--) {
        const int32_t trial_q30 = bit > 21 ? found_q30 : state->mean[EC_SOC];

        shortfall_q5 = ec_circuit_ocv_q5(cell, trial_q30, work->sample.temperature_cdeg) - unloaded_q5;
        shortfall_q5 += hysteresis_q5(work, first_hysteresis_q14(trial_q30));
        if (bit > 21) {
            found_q30 += shortfall_q5 < 0 ? INT32_C(1) << bit : -(INT32_C(1) << bit);
        }
    }
    doubt_q5 = ec_mul(ec_circuit_resistance(&work->point, EC_FAST, EC_LOADS),
                      (INT32_C(1) << 16) + ((shortfall_q5 < 0) != (c_rate_q20 < 0) ? ec_abs(c_rate_q20) : 0), 27) +
               ((2 * columns_q12[EC_HYSTERESIS] + 3 * columns_q12[EC_ERROR]) >> 7);
    if (!(state->flags & EC_GIVEN) ||
        (ec_abs(found_q30 - state->mean[EC_SOC]) > ONE_Q26 && ec_abs(shortfall_q5) > doubt_q5)) {
        const int full = found_q30 > FULL_Q30;

        state->mean[EC_SOC] = found_q30;
        ec_covariance_reset_soc(state->covariance, full ? EC_ROM_I32(&cell->variances[0]) : EC_VARIANCE_LIMIT);
        state->hysteresis_q14 = (int16_t)first_hysteresis_q14(found_q30);
        state->age = full ? SETTLED : 0u;
    }
    state->flags |= EC_GIVEN | EC_STARTED;
}

void ec_kalman_skip(ec_soc_t *state, const ec_cell_t *cell, uint32_t elapsed_ms)
{
    const uint32_t longest_ms = (UINT32_C(1) << 25) - 1u;
    const int32_t sigma_q30 = ec_gap_sigma_q30(elapsed_ms);
    int i;

    for (i = 0; i < 3; i++) {
        const int32_t share_q15 = followed_q15(cell, i, (int32_t)(elapsed_ms < longest_ms ? elapsed_ms : longest_ms));

        state->branches_q20[i] -= ec_mul_q15(state->branches_q20[i], share_q15);
    }
    ec_covariance_widen_soc(state->covariance, ec_mul_high(4 * sigma_q30, 4 * sigma_q30));
}

void ec_kalman_load(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work)
{
    const int32_t c_rate_q20 = ec_kalman_c_rate(state, work->sample.c_rate_q20);
    const int32_t ms = work->sample.elapsed_ms, age = ec_clamp(state->age + ((ms + 128) >> 8), 0, SETTLED);
    const int32_t least_q15 = age == SETTLED ? 0 : ec_ratio(ms, age * 256 + BOOT_PRIOR_MS);
    int32_t currents_q20[EC_LOADS];
    int i;

    state->age = (uint16_t)age;
    currents_q20[EC_SERIES] = c_rate_q20;
    currents_q20[EC_SERIES_LOW] = ec_kalman_c_rate(state, work->sample.low_c_rate_q20);
    for (i = 0; i < 3; i++) {
        const int32_t share_q15 = followed_q15(cell, i, ms);
        const int32_t change_q20 =
            ec_mul_q15(c_rate_q20 - state->branches_q20[i], share_q15 > least_q15 ? share_q15 : least_q15);

        state->branches_q20[i] += change_q20;
        currents_q20[i == 2 ? EC_SLOW : EC_FAST + i] =
            state->branches_q20[i] - ec_mul_q15(change_q20, work->sample.back_q15);
    }
    currents_q20[EC_MEDIUM_LOW] = ec_clamp(currents_q20[EC_MEDIUM], -(cell->knee_q20 >> 1), cell->knee_q20 >> 1);
    set_loads(work, currents_q20);
}

void ec_kalman_predict(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work, int32_t last_ms)
{
    const int32_t c_rate_q20 = ec_kalman_c_rate(state, work->sample.c_rate_q20);
    const int32_t hours_q30 = ec_hours_q30(work->sample.elapsed_ms), step_q30 = ec_charge_q30(c_rate_q20, hours_q30);
    int32_t variance = ec_mul_high(EC_ROM_I32(&cell->variances[4]), 4 * hours_q30);
    int i;

    ec_covariance_count(state->covariance, -((hours_q30 + ec_mul_q15(hours_q30, state->mean[EC_GAIN] >> 11)) >> 2),
                        ec_charge_q30(work->sample.c_rate_q20 - (state->mean[EC_OFFSET] >> 6), hours_q30));
    for (i = EC_OFFSET; i <= EC_RESISTANCE; i++) {
        int32_t *entry = &state->covariance[ec_covariance_diagonal(i)];

        *entry +=
            ec_mul_high(2 * EC_ROM_I32(&cell->variances[4 + i]), 2 * (i == EC_OFFSET ? hours_q30 : ec_abs(step_q30)));
        *entry = ec_clamp(*entry, 0, EC_ROM_I32(&cell->variances[i]));
    }
    if (last_ms > EC_WINDOW_MS) {
        /* Half of the charge in doubt, up to 1/4, in Q16: its square is the scaled variance. */
        const int32_t unseen_q21 =
            ec_mul_high(ec_abs(c_rate_q20 - state->branches_q20[0]), (last_ms - EC_WINDOW_MS) * 1193);
        const int32_t unseen_q16 = ec_clamp(unseen_q21 >> 5, 0, ONE_Q14);

        variance += unseen_q16 * unseen_q16;
    }
    ec_covariance_widen_soc(state->covariance, variance);
    state->mean[EC_SOC] += step_q30;
    state->hysteresis_q14 = (int16_t)ec_clamp(
        state->hysteresis_q14 + ec_mul_high(step_q30, cell->hysteresis_rate_q8 << 8), -ONE_Q14, ONE_Q14);
    work->soc_q30 = ec_clamp(state->mean[EC_SOC] - ec_mul_q15(step_q30, work->sample.back_q15), 0, EC_ONE_Q30);
    work->readings_q15 = (uint16_t)ec_clamp(ec_mul_high(work->sample.elapsed_ms << 7, cell->error_rate_q30 << 10) +
                                                ec_mul_high(ec_abs(step_q30), cell->error_charge_q8 << 9),
                                            0, EC_ONE_Q15);
}

/* An error's share of the noise. Six of them fit 31 bits. */
static int32_t squared_q4(int32_t error_q5)
{
    const int32_t error_q2 = ec_clamp(error_q5 >> 3, -18000, 18000);

    return error_q2 * error_q2;
}

/* Set the slope by the scaled SOC, and return the OCV. What the line misses of the curve is the first of the noise. */
static int32_t linearise_ocv(const ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work)
{
    const int32_t soc_q30 = work->soc_q30, cdeg = work->sample.temperature_cdeg;
    const int32_t reach_q30 = ec_clamp((int32_t)state->sigma_q16 * cell->reach_q14, INT32_C(1) << 22, EC_ONE_Q30);
    const int32_t below_q30 = ec_clamp(reach_q30, 0, soc_q30);
    const int32_t span_q30 = below_q30 + ec_clamp(reach_q30, 0, EC_ONE_Q30 - soc_q30);
    const int32_t below_q5 = ec_circuit_ocv_q5(cell, soc_q30 - below_q30, cdeg);
    const int32_t ocv_q5 = ec_circuit_ocv_q5(cell, soc_q30, cdeg);
    const int32_t rise_q5 = ec_circuit_ocv_q5(cell, soc_q30 - below_q30 + span_q30, cdeg) - below_q5;
    const int32_t slope_q5 =
        ec_clamp(ec_mul_q15(rise_q5 * 128, ec_ratio(INT32_C(1) << 22, span_q30)), 0, (INT32_C(1) << 27) - 1);

    work->measurement.slopes_q5[EC_SOC] = slope_q5;
    work->measurement.noise_q4 = squared_q4((below_q5 + ec_mul_high(8 * slope_q5, below_q30) - ocv_q5) >> 1);
    return ocv_q5;
}

static void follow_roughness(ec_soc_t *state, const ec_work_t *work)
{
    const int32_t surprise_q1 = ec_clamp(work->measurement.surprise_q5 >> 4, -32767, 32767);
    const int32_t jump_q4 = ec_clamp(8 * ec_abs(surprise_q1 - state->surprise_q1), 0, 65535);
    const int32_t share_q15 = ec_clamp(work->sample.elapsed_ms >> 4, 0, EC_ONE_Q15);

    state->roughness_q4 = (uint16_t)(state->roughness_q4 + ec_mul_q15(jump_q4 - state->roughness_q4, share_q15));
    state->surprise_q1 = (int16_t)surprise_q1;
}

void ec_kalman_linearise(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work)
{
    ec_measurement_t *measurement = &work->measurement;
    const int32_t *columns_q12 = work->point.columns_q12, cdeg = work->sample.temperature_cdeg;
    const int32_t rested_q5 = linearise_ocv(state, cell, work) + hysteresis_q5(work, state->hysteresis_q14);
    const int32_t loaded_q5 = load_q5(work);
    const int32_t outside_cdeg = ec_abs(cdeg - ec_clamp(cdeg, cell->temperature_low_cdeg, cell->temperature_high_cdeg));
    const int32_t share_q15 =
        ec_clamp(cell->load_error_q15 + ((cell->load_error_slope * outside_cdeg) >> 4), 0, EC_ONE_Q15);

    measurement->slopes_q5[EC_OFFSET] = -(ec_circuit_resistance(&work->point, 0, EC_LOADS) >> 12);
    measurement->slopes_q5[EC_GAIN] = loaded_q5 >> 3;
    measurement->slopes_q5[EC_RESISTANCE] = loaded_q5 >> 2;
    measurement->surprise_q5 =
        work->sample.voltage - rested_q5 - loaded_q5 - ec_mul_q15(4 * loaded_q5, state->resistance_q13);
    follow_roughness(state, work);
    measurement->noise_q4 += squared_q4(columns_q12[EC_ERROR] >> 7) + squared_q4(4 * (int32_t)state->roughness_q4) +
                             squared_q4(ec_mul_q15(loaded_q5, share_q15)) +
                             squared_q4(hysteresis_q5(work, ONE_Q14 - ec_abs(state->hysteresis_q14)));
    if (state->age != SETTLED) {
        const int32_t age_ms = (int32_t)state->age * 256;
        const int32_t medium_q12 = columns_q12[EC_MEDIUM] + columns_q12[EC_MEDIUM_LOW];

        measurement->noise_q4 +=
            squared_q4((ec_mul_q15(medium_q12, EC_ONE_Q15 - followed_q15(cell, 1, age_ms)) +
                        ec_mul_q15(columns_q12[EC_SLOW], EC_ONE_Q15 - followed_q15(cell, 2, age_ms))) >>
                       8);
    }
}

void ec_kalman_correct(ec_soc_t *state, const ec_work_t *work, int astonished)
{
    const int32_t *changes_q28 = work->measurement.slopes_q5;
    int32_t *mean = state->mean;

    mean[EC_SOC] = 2 * ec_clamp((mean[EC_SOC] >> 1) + changes_q28[EC_SOC], 0, EC_HALF_Q30);
    mean[EC_OFFSET] = ec_clamp(mean[EC_OFFSET] + (changes_q28[EC_OFFSET] >> 7), -(ONE_Q26 / 8), ONE_Q26 / 8);
    mean[EC_GAIN] = ec_clamp(mean[EC_GAIN] + (changes_q28[EC_GAIN] >> 5), -(ONE_Q26 / 4), ONE_Q26);
    state->resistance_q13 = (int16_t)ec_clamp(state->resistance_q13 + (((changes_q28[EC_RESISTANCE] >> 16) + 1) >> 1),
                                              -3 * (ONE_Q14 / 8), 3 * (ONE_Q14 / 2));
    if (astonished) {
        ec_covariance_widen_soc(state->covariance, ec_hours_q30(work->sample.elapsed_ms) >> 6);
    }
}
