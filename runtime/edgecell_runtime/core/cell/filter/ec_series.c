/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_series.h"

#include "ec_belief.h"
#include "ec_observe.h"

#define OWN_GAIN_VARIANCE (EC_OWN_GAIN(18) * EC_OWN_GAIN(18))
#define OWN_SOC_DRIFT (EC_OWN_SOC_DRIFT(16) * EC_OWN_SOC_DRIFT(16))
#define OWN_GAIN_DRIFT (EC_OWN_GAIN_DRIFT(18) * EC_OWN_GAIN_DRIFT(18))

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

/* Where the voltage does not show it, a cell is taken to lie near its pack. */
static void restart_cell(const ec_pack_state_t *pack, ec_pack_cell_t *cell, int32_t mean_q30)
{
    const int32_t apart_q30 = ec_min(ec_abs(mean_q30 - cell->own.soc_q30), EC_HALF_Q30);

    cell->own.lag_q15 = pack->flags & EC_SHOWN ? cell->own.lag_q15 : 0;
    ec_series_open_cell(cell, ec_covariance_of(ec_min(cell->passed, EC_OWN_SOC(30) + apart_q30)));
}

/* The doubt that every cell has is the pack's, and the rest each cell's own. */
static void start_cells(const ec_step_t *step, int32_t least_q15)
{
    const int32_t mean_q30 = ec_step_mean_q30(step, EC_STARTED), common = ec_covariance_of(least_q15 << 15);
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
    const int32_t soc_growth = ec_belief_growth(OWN_SOC_DRIFT, window->hours_q30);
    const int32_t gain_growth = ec_belief_growth(OWN_GAIN_DRIFT, ec_abs(window->moved_q30));
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        int32_t *gain_variance = &cell->covariance[EC_VARIANCE(EC_GAIN)];

        ec_covariance_count(cell->covariance, EC_OWN_STATES, window->counted_q30, 0);
        ec_covariance_widen_soc(cell->covariance, EC_OWN_STATES, soc_growth);
        *gain_variance = ec_min(*gain_variance + gain_growth, OWN_GAIN_VARIANCE);
        ec_belief_fade(cell->covariance, EC_OWN_STATES, &cell->bias_q12, window);
    }
}

/* Average what the live cells say, and keep in each its surprise, slope and distance. Returns as ec_observe. */
static int gather_cells(const ec_step_t *step, const ec_window_t *window, int32_t *means)
{
    const int shift = ec_mean_shift(window->live);
    int32_t terms[EC_TERMS];
    int i, fresh = 0;
    ec_pack_cell_t *cell;

    ec_clear(means, sizeof terms);
    for (cell = step->cells; cell != step->end; cell++) {
        const int live = ec_is_live(&cell->own), lacking = ec_observe(step, window, cell, terms);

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
            measurement->noise_q5 = ec_times(means[EC_PASSING], EC_OWN_NOISE(8)) + unshared_q5;
            ec_belief_measure(cell->covariance, EC_OWN_STATES, &cell->bias_q12, cell->distance_q15 - means[EC_DISTANCE],
                              measurement);
            soc_q27 = ec_clamp(soc_q27 + (slopes[EC_SOC] >> 1), -EC_HALF_Q30, EC_HALF_Q30);
            gain_q27 = ec_clamp(gain_q27 + (slopes[EC_GAIN] >> 1), -EC_HALF_Q30, EC_HALF_Q30);
        }
        ec_belief_move(&cell->own, 2 * soc_q27, 2 * gain_q27);
        ec_series_keep_health(cell);
    }
}

const struct ec_series ec_series_stages = {start_cells, predict_cells, gather_cells, correct_cells};
