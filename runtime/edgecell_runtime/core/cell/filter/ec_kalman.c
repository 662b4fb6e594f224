/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_kalman.h"

#include "ec_belief.h"
#include "ec_watch.h"

#define MOST_DOUBT_Q23 EC_Q(3, 8, 23) /* so that the sum of the variances fits */

/* A wrong SOC moves the voltage smoothly, and a wrong circuit makes it jump with the load. Returns whether the voltage
 * jumped by far more than either explains. */
static int follow_jumps(const ec_step_t *step, const ec_window_t *window, const int32_t *means, int32_t usual_q5)
{
    ec_shared_t *pack = step->pack;
    const int32_t load_step_q5 = ec_with_resistance(pack, means[EC_LOAD] - 32 * (int32_t)pack->last_load);
    const int32_t due_q5 = ec_clamp(load_step_q5 + ec_mul_high(8 * means[EC_SLOPE], window->moved_q30),
                                    -EC_LOAD_LIMIT_Q5, EC_LOAD_LIMIT_Q5);
    const int32_t jump_q5 = ec_abs(means[EC_VOLTAGE_STEP] - due_q5);
    const int32_t most_q5 = usual_q5 + ec_times(ec_abs(due_q5), EC_JUMP_STEP(8));
    const int32_t rise_q2 = ec_min(ec_min(jump_q5, most_q5) >> 3, INT16_MAX) - pack->roughness_q2;
    const int32_t share_q15 = ec_min(ec_window_share_q15(window, EC_ROUGHNESS_RATE(6)), EC_ROUGHNESS_MOST(15));

    pack->roughness_q2 = (int16_t)(pack->roughness_q2 + ((rise_q2 * share_q15 + EC_ONE_Q14) >> 15));
    return jump_q5 > most_q5;
}

/* The count may be off by this much more, in a way that teaches nothing. */
static void blur(int32_t *covariance, int32_t sigma_q30)
{
    ec_covariance_reset_soc(covariance, EC_PACK_STATES,
                            ec_covariance_of(ec_covariance_sigma_q30(covariance) + sigma_q30));
}

/* While the current reads zero, a voltage that drifts away shows a current that the sensor does not. */
static void allow_unseen(const ec_step_t *step, const ec_window_t *window, const int32_t *means)
{
    const int32_t errors_q5 = means[EC_LASTING] + means[EC_PASSING] + 1;
    const int32_t share_q7 = ec_ratio_q7(ec_min(ec_abs(means[EC_SURPRISE]), errors_q5), errors_q5);
    const int32_t points_q10 = (share_q7 * share_q7 * ec_trust_q10(step, EC_HIDDEN_SURPRISE)) >> 14;

    ec_covariance_widen_soc(step->pack->covariance, EC_PACK_STATES, ec_belief_unseen(points_q10, window));
}

EC_APART void correct_pack(const ec_step_t *step, const ec_window_t *window, const int32_t *means,
                           ec_measurement_t *measurement)
{
    ec_shared_t *pack = step->pack;
    const int32_t by_time_q15 = ec_mul_high(window->elapsed_ms << 7, step->model->error_rate_q30 << 10);
    const int32_t by_charge_q15 = ec_mul_high(ec_abs(window->moved_q30), step->model->error_charge_q8 << 12);
    const int first = pack->age < EC_FIRST_S(2); /* the age counts nearly in quarters of a second */
    const int32_t first_q15 = first && ec_window_rests(window) ? 32 * ec_trust_q10(step, EC_FIRST_READING) : 0;
    const int sharp =
        means[EC_LASTING] + means[EC_PASSING] <= ec_mul_high(means[EC_SLOPE] << 4, ec_trust_q10(step, EC_SHARP) << 19);
    const int false_current = pack->flags & EC_VERDICT;
    int32_t *slopes = measurement->slopes_q5;

    slopes[EC_SOC] = means[EC_SLOPE];
    slopes[EC_GAIN] = 0;
    slopes[EC_BIAS] = means[EC_LASTING];
    slopes[EC_OFFSET] = false_current ? 0 : -ec_mul_q15(means[EC_TOTAL_DROP] >> 5, window->reading_q15);
    slopes[EC_RESISTANCE] = false_current || window->is_long ? 0 : means[EC_LOAD] >> 2;
    measurement->surprise_q5 = means[EC_SURPRISE];
    measurement->noise_q5 = means[EC_PASSING];
    measurement->readings_q15 = ec_clamp(by_time_q15 + by_charge_q15 + first_q15, 0, EC_ONE_Q15);
    measurement->reopening_q15 =
        ec_min(ec_window_share_q15(window, ec_trust_q10(step, EC_REOPENING_RATE) >> 4), EC_REOPENING_MOST(15));
    measurement->holds_gain = false_current || !window->deep || !sharp;
    ec_belief_measure(pack->covariance, EC_PACK_STATES, &pack->bias_q12, means[EC_DISTANCE], measurement);

    if (false_current) {
        return;
    }
    pack->offset_q26 += (slopes[EC_OFFSET] + 64) >> 7;
    pack->offset_q26 = ec_clamp(pack->offset_q26, -EC_OFFSET_LIMIT_Q26, EC_OFFSET_LIMIT_Q26);
    pack->resistance_q13 = (int16_t)ec_clamp(pack->resistance_q13 + (((slopes[EC_RESISTANCE] >> 16) + 1) >> 1),
                                             EC_LEAST_RESISTANCE_Q13, EC_MOST_RESISTANCE_Q13);
}

int ec_kalman_correct(const ec_step_t *step, const ec_window_t *window, const int32_t *means, int fresh,
                      ec_measurement_t *measurement)
{
    ec_shared_t *pack = step->pack;
    const int was_held = pack->flags & EC_HELD, was_knee = pack->flags & EC_WAS_KNEE;
    int held = 0;

    if (window->live > 0u) {
        const int32_t usual_q5 = ec_of_span_q5(step->model, (ec_trust_q10(step, EC_JUMP) * EC_Q(1, 100, 15)) >> 10) +
                                 ec_times(8 * (int32_t)pack->roughness_q2, EC_JUMP_ROUGH(8));

        ec_watch_current(step, window, means, fresh || was_held || window->held || window->is_long);
        held = !fresh && follow_jumps(step, window, means, usual_q5) && !was_held;
        pack->last_load = (int16_t)ec_clamp((means[EC_LOAD] + 16) >> 5, -INT16_MAX, INT16_MAX);
        /* A jump that lasts is another battery's, except at an end of the curve, where the voltage moves by itself. */
        if (was_held && !was_knee &&
            ec_abs(means[EC_SURPRISE]) > usual_q5 + ec_times(means[EC_PASSING], EC_JUMP_PASSING(8))) {
            blur(pack->covariance, EC_SWAP(30));
        }
    }
    pack->flags = (uint8_t)((pack->flags & ~EC_HELD) | (held || window->held ? EC_HELD : 0u));
    if ((pack->flags & EC_VERDICT) || window->bad_current) {
        blur(pack->covariance, ec_mul_q15(window->hours_q30, EC_HIDDEN_C(15)));
    } else if (window->live == 0u && (step->cells->own.flags & EC_FROZEN)) {
        blur(pack->covariance, ec_abs(window->moved_q30)); /* the current may be frozen too */
    }
    if (window->live == 0u || held) {
        return 0;
    }
    if (window->reading_q15 < EC_ONE_Q15) {
        allow_unseen(step, window, means);
    }
    correct_pack(step, window, means, measurement);
    return 1;
}

/* What is reported beside the filter's own variance, without changing what it believes. A resistance far from the
 * model's suggests another battery, or a current of the wrong size. */
static int32_t doubt_variance(const ec_step_t *step)
{
    const int32_t resistance_q13 = step->pack->resistance_q13;
    const int32_t lower_q13 = -resistance_q13 - EC_LOW_R(13);
    const int32_t higher_q13 = ((resistance_q13 - EC_HIGH_R(13)) * EC_HIGH_R_SHARE(8)) >> 8;
    const int32_t mismatch_q23 = ec_max(ec_max(lower_q13, higher_q13), 0) * ec_trust_q10(step, EC_MISMATCH);
    const int32_t least_q30 = step->pack->flags & EC_VERDICT
                                  ? EC_FALSE_CURRENT_SIGMA(30)
                                  : ec_trust_q10(step, EC_LEAST_SIGMA) * EC_Q(1, 100, 30 - 10);

    return ec_covariance_of(least_q30) + ec_covariance_of(ec_min(mismatch_q23, MOST_DOUBT_Q23) << 7);
}

void ec_kalman_report(const ec_step_t *step, ec_pack_cell_t *cell, const ec_pack_cell_t *end)
{
    const int32_t bias_q8 = step->pack->bias_q12 >> 4, doubt = doubt_variance(step);
    const int32_t wider_q8 = (((bias_q8 * bias_q8) >> 8) * ec_trust_q10(step, EC_DISAGREEMENT)) >> 10;
    const int32_t scale_q10 = ec_min((step->model->sigma_scale_q10 * (EC_REPORT(8) + wider_q8)) >> 8, INT16_MAX);

    for (; cell != end; cell++) {
        const int32_t variance = ec_soc_variance(step, cell);
        int32_t sigma_q16 = EC_ONE_Q15;

        if (variance < EC_VARIANCE_LIMIT && (cell->own.flags & (EC_GIVEN | EC_ON_TRIAL)) == EC_GIVEN) {
            /* No scale makes an unknown SOC look known. */
            sigma_q16 = ec_min(ec_max((ec_root(variance + doubt) * scale_q10) >> 10, variance >> 15), EC_WIDEST(16));
        }
        cell->own.sigma_q16 = (uint16_t)ec_clamp(sigma_q16, 1, EC_ONE_Q15);
    }
}
