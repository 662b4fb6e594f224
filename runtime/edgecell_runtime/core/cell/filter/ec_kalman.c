/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_kalman.h"

#include "ec_belief.h"
#include "ec_observe.h"
#include "ec_series.h"
#include "ec_watch.h"

#define FALSE_CURRENT_VARIANCE (EC_ONE_Q30 / 4) /* a sigma of 1/4: under an unknown load the voltage misleads too */
#define LEAST_VARIANCE EC_Q(6 * 6, INT32_C(1000) * 1000, 32) /* of the SOC: no model defines it more closely */
#define ROUGHNESS_MS_LOG2 19

/* A wrong SOC moves the voltage smoothly, and a wrong circuit makes it jump with the load. */
static void follow_roughness(ec_pack_state_t *pack, const ec_window_t *window, const int32_t *means)
{
    const int32_t load_step_q5 = ec_with_resistance(pack, means[EC_LOAD] - 32 * (int32_t)pack->last_load);
    const int32_t ocv_step_q5 = ec_mul_high(8 * means[EC_SLOPE], window->moved_q30);
    const int32_t jump_q2 = ec_min(ec_abs(means[EC_VOLTAGE_STEP] - load_step_q5 - ocv_step_q5) >> 3, INT16_MAX);
    const int32_t share_q15 = ec_min(window->elapsed_ms >> (ROUGHNESS_MS_LOG2 - 15), EC_ONE_Q15);

    pack->roughness_q2 = (int16_t)(pack->roughness_q2 + ec_mul_q15(jump_q2 - pack->roughness_q2, share_q15));
}

/* The count may be off by this much more, in a way that teaches nothing. */
static void blur(int32_t *covariance, int32_t sigma_q30)
{
    ec_covariance_reset_soc(covariance, EC_PACK_STATES,
                            ec_covariance_of(ec_covariance_sigma_q30(covariance) + sigma_q30));
}

/* Correct what the cells share from their mean surprise. The corrections stay in `measurement`. */
static void correct_pack(const ec_step_t *step, const ec_window_t *window, const int32_t *means,
                         ec_measurement_t *measurement)
{
    ec_pack_state_t *pack = step->pack;
    const int32_t by_time_q15 = ec_mul_high(window->elapsed_ms << 7, step->model->error_rate_q30 << 10);
    const int32_t by_charge_q15 = ec_mul_high(ec_abs(window->moved_q30), step->model->error_charge_q8 << 12);
    const int sharp = 4 * (means[EC_LASTING] + means[EC_PASSING]) <= means[EC_SLOPE];
    const int false_current = pack->flags & EC_VERDICT;
    int32_t *slopes = measurement->slopes_q5;

    slopes[EC_SOC] = means[EC_SLOPE];
    slopes[EC_GAIN] = 0;
    slopes[EC_BIAS] = means[EC_LASTING];
    slopes[EC_OFFSET] = false_current ? 0 : -ec_mul_q15(means[EC_TOTAL_DROP] >> 5, window->reading_q15);
    slopes[EC_RESISTANCE] = false_current ? 0 : means[EC_LOAD] >> 2;
    measurement->surprise_q5 = means[EC_SURPRISE];
    measurement->noise_q5 = means[EC_PASSING];
    measurement->readings_q15 = ec_clamp(by_time_q15 + by_charge_q15, 0, EC_ONE_Q15);
    measurement->holds_gain = false_current || !window->deep || !sharp;
    ec_belief_measure(pack->covariance, EC_PACK_STATES, &pack->bias_q12, window, means[EC_DISTANCE], measurement);

    if (false_current) {
        return;
    }
    pack->offset_q26 += (slopes[EC_OFFSET] + 64) >> 7;
    pack->offset_q26 = ec_clamp(pack->offset_q26, -EC_OFFSET_LIMIT_Q26, EC_OFFSET_LIMIT_Q26);
    pack->resistance_q13 = (int16_t)ec_clamp(pack->resistance_q13 + (((slopes[EC_RESISTANCE] >> 16) + 1) >> 1),
                                             EC_LEAST_RESISTANCE_Q13, EC_MOST_RESISTANCE_Q13);
}

void ec_kalman_correct(const ec_step_t *step, const ec_window_t *window)
{
    ec_pack_state_t *pack = step->pack;
    int32_t means[EC_TERMS];
    const int fresh =
        step->series ? step->series->gather(step, window, means) : ec_observe(step, window, step->cells, means);
    ec_measurement_t measurement;

    if (window->live > 0u) {
        ec_watch_current(step, window, means, fresh);
        if (!fresh) {
            follow_roughness(pack, window, means);
        }
        pack->last_load = (int16_t)ec_clamp((means[EC_LOAD] + 16) >> 5, -INT16_MAX, INT16_MAX);
    }
    if ((pack->flags & EC_VERDICT) || (step->current.status & EC_BAD_CURRENT)) {
        blur(pack->covariance, window->hours_q30 >> 1); /* as if C/2 flowed unseen */
    } else if (window->live == 0u && (step->cells->own.flags & EC_FROZEN)) {
        blur(pack->covariance, ec_abs(window->moved_q30)); /* the current may be frozen too */
    }
    if (window->live > 0u) {
        correct_pack(step, window, means, &measurement);
        if (step->series) {
            step->series->correct(step, window, means, &measurement);
        } else {
            ec_belief_move(&step->cells->own, measurement.slopes_q5[EC_SOC], measurement.slopes_q5[EC_GAIN]);
        }
    }
}

/* A resistance far from the model's suggests another battery, or a current of the wrong size. That doubt lasts until
 * the capacity has been measured, and is reported without changing what the filter believes. */
static int32_t mismatch_variance(const ec_step_t *step, int32_t gain_q26)
{
    const int32_t resistance_q13 = step->pack->resistance_q13, prior = EC_ROM_I32(&step->model->variances[2]);
    const int32_t lower_q13 = -resistance_q13 - EC_Q(1, 4, 13), higher_q13 = (resistance_q13 - EC_Q(1, 2, 13)) >> 2;
    const int32_t variance = ec_covariance_of(ec_max(ec_max(lower_q13, higher_q13), 0) << (30 - 13 - 1));
    const int32_t left = step->pack->covariance[EC_VARIANCE(EC_GAIN)];

    if (variance == 0 || left >= prior || gain_q26 < -EC_Q(1, 5, 26) || gain_q26 > EC_Q(9, 10, 26)) {
        return variance;
    }
    return ec_mul_q15(variance, ec_ratio(left, prior));
}

void ec_kalman_report(const ec_step_t *step)
{
    const int32_t scale_q10 = step->model->sigma_scale_q10 + (step->model->sigma_scale_q10 >> 2);
    const int32_t least = step->pack->flags & EC_VERDICT ? FALSE_CURRENT_VARIANCE : LEAST_VARIANCE;
    const int32_t doubt = least + mismatch_variance(step, step->cells->own.gain_q26);
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        const int32_t variance = ec_soc_variance(step, cell);
        int32_t sigma_q16 = EC_ONE_Q15;

        if (variance < EC_VARIANCE_LIMIT && (cell->own.flags & (EC_GIVEN | EC_ON_TRIAL)) == EC_GIVEN) {
            /* No scale makes an unknown SOC look known. */
            sigma_q16 = ec_max((ec_root(variance + doubt) * scale_q10) >> 10, variance >> 15);
        }
        cell->own.sigma_q16 = (uint16_t)ec_clamp(sigma_q16, 1, EC_ONE_Q15);
    }
}
