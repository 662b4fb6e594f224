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
static void restart_cell(const ec_shared_t *pack, ec_pack_cell_t *cell, int32_t mean_q30)
{
    const int32_t apart_q30 = ec_min(ec_abs(mean_q30 - cell->own.soc_q30), EC_HALF_Q30);

    cell->own.lag_q15 = pack->flags & EC_SHOWN ? cell->own.lag_q15 : 0;
    ec_series_open_cell(cell, ec_covariance_of(ec_min(cell->passed, EC_OWN_SOC(30) + apart_q30)));
}

/* The doubt that every cell has is the pack's, and the rest each cell's own. */
void ec_series_start(const ec_step_t *step, int32_t least_q15)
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

void ec_series_predict(const ec_window_t *window, ec_pack_cell_t *cell)
{
    int32_t *gain_variance = &cell->covariance[EC_VARIANCE(EC_GAIN)];

    ec_covariance_count(cell->covariance, EC_OWN_STATES, window->counted_q30, 0);
    ec_covariance_widen_soc(cell->covariance, EC_OWN_STATES, ec_belief_growth(OWN_SOC_DRIFT, window->hours_q30));
    *gain_variance =
        ec_min(*gain_variance + ec_belief_growth(OWN_GAIN_DRIFT, ec_abs(window->moved_q30)), OWN_GAIN_VARIANCE);
    ec_belief_fade(cell->covariance, EC_OWN_STATES, &cell->bias_q12, window);
}

void ec_series_gather(const ec_step_t *step, ec_round_t *round, ec_pack_cell_t *cell)
{
    const int shift = ec_mean_shift(round->window.live);
    int32_t terms[EC_TERMS];
    const int fresh = ec_observe(step, &round->window, cell, terms);
    int i;

    if (cell->part == EC_LIVE) {
        cell->surprise_q5 = terms[EC_SURPRISE];
        cell->passed = terms[EC_SLOPE];
        cell->distance_q15 = (int16_t)terms[EC_DISTANCE];
        round->fresh = (uint8_t)(round->fresh | fresh);
        for (i = 0; i < EC_TERMS; i++) {
            round->means[i] += ec_part(terms[i], shift);
        }
    }
}

/* From how its surprise differs from the mean. The corrections become the slopes. */
EC_APART void measure_cell(const ec_step_t *step, const ec_round_t *round, ec_pack_cell_t *cell,
                           ec_measurement_t *measurement)
{
    const int32_t *means = round->means, sigma_q30 = ec_covariance_sigma_q30(step->pack->covariance);
    /* The pack's error cancels in that difference only where the slopes agree. */
    const int32_t unshared_q5 = ec_mul_high(4 * ec_abs(cell->passed - means[EC_SLOPE]), sigma_q30) * 2;

    measurement->slopes_q5[EC_SOC] = cell->passed;
    measurement->slopes_q5[EC_GAIN] = 0;
    measurement->slopes_q5[EC_BIAS] = ec_own_lasting_q5(step->model, means[EC_LOAD]);
    measurement->surprise_q5 = cell->surprise_q5 - means[EC_SURPRISE];
    measurement->noise_q5 = ec_times(means[EC_PASSING], EC_OWN_NOISE(8)) + unshared_q5;
    measurement->readings_q15 = round->readings_q15;
    measurement->reopening_q15 = round->reopening_q15;
    measurement->holds_gain = round->holds_gain;
    ec_belief_measure(cell->covariance, EC_OWN_STATES, &cell->bias_q12, cell->distance_q15 - means[EC_DISTANCE],
                      measurement);
}

static int32_t together_q28(int32_t shared_q28, int32_t own_q28)
{
    return 2 * ec_clamp((shared_q28 >> 1) + (own_q28 >> 1), -EC_HALF_Q30, EC_HALF_Q30);
}

void ec_series_correct(const ec_step_t *step, const ec_round_t *round, ec_pack_cell_t *cell)
{
    int32_t soc_q28 = round->soc_change_q28, gain_q28 = round->gain_change_q28;

    if (round->window.live > 1u && (cell->part & EC_LIVE)) {
        ec_measurement_t measurement;

        measure_cell(step, round, cell, &measurement);
        soc_q28 = together_q28(soc_q28, measurement.slopes_q5[EC_SOC]);
        gain_q28 = together_q28(gain_q28, measurement.slopes_q5[EC_GAIN]);
    }
    ec_belief_move(&cell->own, soc_q28, gain_q28);
    ec_series_keep_health(cell);
    cell->part = 0;
}
