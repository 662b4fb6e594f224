/* Sums samples into windows for the filter, and counts in between. SPDX-License-Identifier: Apache-2.0 */
#include "ec_soc.h"

#include "ec_kalman.h"

enum { VOLTAGE_SUM, CHARGE_SUM, LOW_CHARGE_SUM };

/* The SOC, with the open window's charge. */
static int32_t counted_soc_q30(const ec_soc_t *state)
{
    /* C-rate times ms in Q10, which 2^20 / 3.6e6 turns into SOC in Q30. */
    const int32_t charge = (state->sums[CHARGE_SUM] >> 2) - ec_mul_q15(state->mean[EC_OFFSET] >> 1, state->window_ms);
    const int32_t pending_q30 =
        ec_mul_high(charge + ec_mul_q15(charge, state->mean[EC_GAIN] >> 11), INT32_C(1250999896));

    return ec_clamp(state->mean[EC_SOC] + pending_q30, 0, EC_ONE_Q30);
}

static void open_window(ec_soc_t *state)
{
    state->window_ms = 0;
    state->sums[VOLTAGE_SUM] = state->sums[CHARGE_SUM] = state->sums[LOW_CHARGE_SUM] = 0;
    state->flags &= (uint8_t)~EC_DOUBTED;
}

static void add_to_window(ec_soc_t *state, const ec_sample_t *sample)
{
    state->window_ms = (uint16_t)(state->window_ms + sample->elapsed_ms);
    state->sums[VOLTAGE_SUM] += sample->voltage * sample->elapsed_ms;
    state->sums[CHARGE_SUM] += ec_mul(sample->c_rate_q20, sample->elapsed_ms, 8);
    state->sums[LOW_CHARGE_SUM] += ((sample->low_c_rate_q20 + 128) >> 8) * sample->elapsed_ms;
}

/* A mean current: the last sample's, and what the sum holds beyond it, over the window's length. */
static int32_t mean_q20(const ec_soc_t *state, int sum, int32_t last_q20, int32_t per_ms_q28)
{
    return last_q20 +
           (ec_mul_q15((state->sums[sum] >> 3) - ec_mul_q15(16 * last_q20, state->window_ms), per_ms_q28) >> 2);
}

/* The last sample never joins the sums, so that they span under 10 s and fit 32 bits at 50C. */
static void close_window(const ec_soc_t *state, ec_work_t *work)
{
    ec_sample_t *sample = &work->sample;
    const int32_t per_ms_q28 = ec_ratio(INT32_C(1) << 13, state->window_ms + sample->elapsed_ms);
    const int32_t beyond = state->sums[VOLTAGE_SUM] - sample->voltage * state->window_ms;

    sample->voltage = sample->voltage * 32 + (ec_mul_q15(beyond, per_ms_q28) >> 8);
    sample->c_rate_q20 = mean_q20(state, CHARGE_SUM, sample->c_rate_q20, per_ms_q28);
    sample->low_c_rate_q20 = mean_q20(state, LOW_CHARGE_SUM, sample->low_c_rate_q20, per_ms_q28);
    sample->elapsed_ms += state->window_ms;
    sample->back_q15 = (int16_t)((state->window_ms * per_ms_q28) >> 14);
}

void ec_soc_init(ec_soc_t *state, int32_t soc_ppm)
{
    volatile uint8_t *byte = (volatile uint8_t *)state; /* volatile, or the compiler would link memset */

    while (byte != (volatile uint8_t *)(state + 1)) {
        *byte++ = 0;
    }
    if (soc_ppm >= 0 && soc_ppm <= EC_SOC_FULL) {
        state->flags = EC_GIVEN;
        state->mean[EC_SOC] = state->display_q30 = ec_from_ppm(soc_ppm);
    }
}

uint8_t ec_soc_step(ec_soc_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                    int32_t temperature_cdeg, uint32_t elapsed_ms)
{
    ec_work_t work;
    const uint8_t status = ec_circuit_sample(cell, voltage_mv, current_ua, temperature_cdeg, elapsed_ms, &work.sample);
    const int32_t last_ms = work.sample.elapsed_ms;
    const int32_t counted_q30 = ec_charge_q30(ec_kalman_c_rate(state, work.sample.c_rate_q20), ec_hours_q30(last_ms));

    if (state->sigma_q16 == 0) {
        ec_kalman_open(state, cell);
        ec_kalman_report(state, cell);
    }
    if (status & EC_GAP) {
        state->mean[EC_SOC] = counted_soc_q30(state);
        open_window(state);
        ec_kalman_skip(state, cell, elapsed_ms);
        state->flags &= (uint8_t)~EC_STARTED;
        ec_kalman_report(state, cell);
    }
    if (status != 0 && last_ms > 0) {
        state->flags |= EC_DOUBTED;
    }
    if (!(state->flags & EC_STARTED) && !(status & ~EC_GAP)) {
        state->mean[EC_SOC] = ec_clamp(counted_soc_q30(state) + counted_q30, 0, EC_ONE_Q30);
        open_window(state);
        ec_circuit_at(cell, state->mean[EC_SOC], work.sample.temperature_cdeg, &work.point);
        ec_kalman_start(state, cell, &work);
        ec_kalman_report(state, cell);
    } else if (state->window_ms + last_ms < EC_WINDOW_MS) {
        add_to_window(state, &work.sample);
    } else {
        close_window(state, &work);
        ec_kalman_predict(state, cell, &work, last_ms);
        ec_kalman_load(state, cell, &work);
        if (!(state->flags & EC_DOUBTED)) {
            ec_circuit_at(cell, work.soc_q30, work.sample.temperature_cdeg, &work.point);
            ec_kalman_linearise(state, cell, &work);
            ec_kalman_correct(state, &work,
                              ec_covariance_measure(state->covariance, &work.measurement, work.readings_q15));
        }
        state->mean[EC_SOC] = ec_clamp(state->mean[EC_SOC], 0, EC_ONE_Q30);
        open_window(state);
        ec_kalman_report(state, cell);
    }
    ec_circuit_display(&state->flags, &state->display_q30, counted_soc_q30(state), counted_q30, elapsed_ms);
    return status;
}

void ec_soc_read(const ec_soc_t *state, ec_estimate_t *estimate)
{
    const int stepped = state->sigma_q16 != 0, known = stepped || (state->flags & EC_GIVEN);

    estimate->soc_ppm = ec_ppm(known ? counted_soc_q30(state) : EC_HALF_Q30);
    estimate->sigma_ppm = stepped ? ((int32_t)state->sigma_q16 * 15625) >> 10 : EC_SOC_FULL / 2;
    estimate->display_ppm = ec_ppm(known ? state->display_q30 : EC_HALF_Q30);
    estimate->health_ppm = (ec_ratio(INT32_C(1) << 25, (INT32_C(1) << 26) + state->mean[EC_GAIN]) * 15625) >> 8;
}
