/* A pack of several cells: its calls, and each cell's own filter of how it differs from the rest.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_filter.h"

#define OWN_SIGMA_Q30 (EC_ONE_Q30 / 16)     /* of a cell's SOC from its pack's, where the voltage does not show it */
#define OWN_GAIN_VARIANCE (EC_ONE_Q30 / 16) /* a sigma of 1/32 */
#define OWN_SOC_DRIFT EC_Q(1, INT32_C(2000) * 2000, 32)      /* variances: over an hour, */
#define OWN_GAIN_DRIFT EC_Q(3 * 3, INT32_C(1000) * 1000, 36) /* and over one capacity of throughput */

void ec_series_open_cell(ec_pack_cell_t *cell, int32_t soc_variance)
{
    ec_covariance_reset_soc(cell->covariance, EC_OWN_STATES, soc_variance);
    cell->covariance[EC_VARIANCE(EC_GAIN)] = OWN_GAIN_VARIANCE;
    cell->covariance[EC_ENTRY(EC_BIAS, EC_GAIN)] = 0;
    cell->covariance[EC_VARIANCE(EC_BIAS)] = EC_VARIANCE_LIMIT;
    cell->bias_q12 = 0;
}

void ec_series_keep_health(ec_pack_cell_t *cell)
{
    cell->lost_health_q15 = (int16_t)(EC_ONE_Q15 - ec_own_health_q15(&cell->own));
}

/* On a plateau, voltages that differ a little say little of how the SOCs differ, so each is drawn towards the mean. */
static void restart_cell(const ec_pack_state_t *pack, ec_pack_cell_t *cell, int32_t mean_q30)
{
    const int32_t width_q30 = cell->passed;
    const int32_t pull_q30 = ec_clamp(mean_q30 - cell->own.soc_q30, -(width_q30 >> 2), width_q30 >> 2);
    const int32_t apart_q30 = ec_abs(mean_q30 - cell->own.soc_q30 - pull_q30);

    ec_own_move(&cell->own, cell->own.soc_q30 + pull_q30);
    cell->own.lag_q15 = pack->flags & EC_SHOWN ? cell->own.lag_q15 : 0;
    ec_series_open_cell(cell, ec_covariance_of(ec_min(width_q30, OWN_SIGMA_Q30 + apart_q30)));
}

/* The doubt that every cell has is the pack's, and the rest each cell's own. */
static void start_cells(const ec_step_t *step, int32_t least_q15)
{
    const int32_t mean_q30 = ec_start_mean_q30(step, EC_STARTED), common = ec_covariance_of(least_q15 << 15);
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        if (cell->distance_q15 == EC_LOST && least_q15 == EC_LOST) {
            restart_cell(step->pack, cell, mean_q30);
        } else if (cell->distance_q15 == EC_LOST) {
            ec_series_open_cell(cell, EC_VARIANCE_LIMIT);
        } else if (cell->distance_q15 != EC_NOT_CHECKED) {
            const int32_t variance = ec_covariance_of(cell->distance_q15 * EC_ONE_Q15);

            ec_covariance_widen_soc(cell->covariance, EC_OWN_STATES, variance - common);
        }
    }
}

static void predict_cells(const ec_step_t *step, const ec_window_t *window)
{
    const int32_t soc_growth = ec_predict_growth(OWN_SOC_DRIFT, window->hours_q30);
    const int32_t gain_growth = ec_predict_growth(OWN_GAIN_DRIFT, ec_abs(window->moved_q30));
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        int32_t *gain_variance = &cell->covariance[EC_VARIANCE(EC_GAIN)];

        ec_covariance_count(cell->covariance, EC_OWN_STATES, window->counted_q30, 0);
        ec_covariance_widen_soc(cell->covariance, EC_OWN_STATES, soc_growth);
        *gain_variance = ec_min(*gain_variance + gain_growth, OWN_GAIN_VARIANCE);
        ec_predict_fade(cell->covariance, EC_OWN_STATES, &cell->bias_q12, window);
    }
}

/* Average what the live cells say, and keep in each its surprise, slope and distance. Returns as ec_kalman_observe. */
static int gather_cells(const ec_step_t *step, const ec_window_t *window, int32_t *means)
{
    const int shift = ec_mean_shift(window->live);
    int32_t terms[EC_TERMS];
    int i, fresh = 0;
    ec_pack_cell_t *cell;

    ec_clear(means, sizeof terms);
    for (cell = step->cells; cell != step->end; cell++) {
        const int live = ec_is_live(&cell->own), lacking = ec_kalman_observe(step, window, cell, terms);

        if (live) {
            cell->own.sum = terms[EC_SURPRISE];
            cell->passed = terms[EC_SLOPE];
            cell->distance_q15 = (int16_t)terms[EC_DISTANCE];
            fresh |= lacking;
            for (i = 0; i < EC_TERMS; i++) {
                means[i] += ec_part(terms[i], shift);
            }
        }
    }
    for (i = 0; i < EC_TERMS; i++) {
        means[i] = ec_mean(means[i], window->live);
    }
    return fresh;
}

/* Give every cell the pack's correction, and a live one its own, from how its surprise differs from the mean. */
static void correct_cells(const ec_step_t *step, const ec_window_t *window, const int32_t *means,
                          ec_measurement_t *measurement)
{
    int32_t *slopes = measurement->slopes_q5;
    const int32_t common_soc_q27 = slopes[EC_SOC] >> 1, common_gain_q27 = slopes[EC_GAIN] >> 1;
    const int32_t sigma_q30 = ec_covariance_sigma_q30(step->pack->covariance);
    const int32_t lasting_q5 = ec_own_lasting_q5(step->model, means[EC_LOAD]);
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        int32_t soc_q27 = common_soc_q27, gain_q27 = common_gain_q27;

        if (window->live > 1u && !(cell->own.flags & EC_DOUBTED)) {
            /* The pack's error cancels in that difference only where the slopes agree. */
            const int32_t unshared_q5 = ec_mul_high(4 * ec_abs(cell->passed - means[EC_SLOPE]), sigma_q30) * 2;

            slopes[EC_SOC] = cell->passed;
            slopes[EC_GAIN] = 0;
            slopes[EC_BIAS] = lasting_q5;
            measurement->surprise_q5 = cell->own.sum - means[EC_SURPRISE];
            measurement->noise_q5 = (means[EC_PASSING] >> 2) + unshared_q5;
            ec_kalman_measure(cell->covariance, EC_OWN_STATES, &cell->bias_q12, window,
                              cell->distance_q15 - means[EC_DISTANCE], measurement);
            soc_q27 = ec_clamp(soc_q27 + (slopes[EC_SOC] >> 1), -EC_HALF_Q30, EC_HALF_Q30);
            gain_q27 = ec_clamp(gain_q27 + (slopes[EC_GAIN] >> 1), -EC_HALF_Q30, EC_HALF_Q30);
        }
        ec_kalman_move(&cell->own, 2 * soc_q27, 2 * gain_q27);
        ec_series_keep_health(cell);
    }
}

static void begin_series(ec_step_t *step, ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count,
                         const ec_cell_t *model)
{
    static const struct ec_series series = {start_cells, predict_cells, gather_cells, correct_cells};

    step->series = count > 1u ? &series : 0;
    step->pack = state;
    step->cells = cells;
    step->count = count;
    step->model = model;
    for (; step->series && !(state->flags & EC_OPENED) && count > 0u; count--, cells++) {
        if (cells->covariance[0] == 0) {
            ec_series_open_cell(cells, EC_ROM_I32(&model->variances[0]));
        }
    }
}

void ec_pack_init(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const int32_t *soc_ppm)
{
    ec_clear(state, sizeof *state);
    for (; count > 0u; count--, cells++) {
        ec_clear(cells, sizeof *cells);
        ec_own_init(&cells->own, soc_ppm ? *soc_ppm++ : EC_SOC_UNKNOWN);
    }
}

void ec_pack_set(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                 const int32_t *soc_ppm)
{
    ec_step_t step;

    if (count > 0u) {
        begin_series(&step, state, cells, count, model);
        ec_window_set(&step, soc_ppm);
    }
}

uint8_t ec_pack_step(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                     const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg,
                     uint32_t elapsed_ms)
{
    ec_step_t step;
    uint8_t status;

    if (count == 0u) {
        return 0;
    }
    begin_series(&step, state, cells, count, model);
    step.voltage_mv = voltage_mv;
    step.temperature_cdeg = temperature_cdeg;
    status = ec_window_step(&step, current_ua, elapsed_ms);
    ec_series_keep_health(cells); /* a pack of one has no stage that does */
    return status;
}

uint8_t ec_pack_read_cell(const ec_pack_state_t *state, const ec_pack_cell_t *cell, ec_estimate_t *estimate)
{
    estimate->health_ppm = ec_health_ppm(EC_ONE_Q15 - cell->lost_health_q15);
    ec_own_read(state, &cell->own, estimate);
    return (uint8_t)(cell->status | (cell->own.flags & EC_FROZEN) | ec_watch_status(state));
}
