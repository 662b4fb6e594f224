/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_belief.h"

EC_CALLED int32_t ec_belief_growth(int32_t rate, int32_t amount_q30)
{
    return ec_mul_high(2 * rate, 2 * amount_q30);
}

int32_t ec_belief_unseen(int32_t points_q10, const ec_window_t *window)
{
    const int32_t sigma_q16 = (points_q10 * EC_Q(1, 100, 16)) >> 10;

    if (window->reading_q15 == EC_ONE_Q15 || window->expected) {
        return 0;
    }
    return ec_belief_growth(ec_mul_q15(sigma_q16 * sigma_q16, EC_ONE_Q15 - window->reading_q15), window->hours_q30);
}

void ec_belief_fade(int32_t *covariance, int states, int16_t *bias_q12, const ec_window_t *window)
{
    const int32_t loss_q20 = ec_mul_high(*bias_q12 * INT32_C(256), window->fade_q32);

    *bias_q12 = (int16_t)(*bias_q12 - ((loss_q20 + 128) >> 8));
    ec_covariance_fade_bias(covariance, states, window->fade_q32);
}

void ec_belief_measure(int32_t *covariance, int states, int16_t *bias_q12, int32_t distance_q15,
                       ec_measurement_t *measurement)
{
    const int32_t gain_variance = covariance[EC_VARIANCE(EC_GAIN)];
    int32_t change_q12;

    ec_covariance_measure(covariance, states, measurement);
    /* A state that is held is not corrected, but its uncertainty still counts (Schmidt 1966). */
    if (measurement->holds_gain) {
        covariance[EC_VARIANCE(EC_GAIN)] = gain_variance;
        measurement->slopes_q5[EC_GAIN] = 0;
    }
    change_q12 = ((measurement->slopes_q5[EC_BIAS] >> 15) + 1) >> 1;
    *bias_q12 = (int16_t)ec_clamp(*bias_q12 + change_q12, -EC_BIAS_LIMIT_Q12, EC_BIAS_LIMIT_Q12);
    /* While the voltage contradicts the SOC, the variance grows towards the square of the distance. */
    if (distance_q15 != 0) {
        const int32_t wanting = ec_covariance_of(ec_min(ec_abs(distance_q15), EC_ONE_Q14) << 15) - covariance[0];

        ec_covariance_widen_soc(covariance, states, ec_mul_q15(ec_max(wanting, 0), measurement->reopening_q15));
    }
}

void ec_belief_move(ec_own_t *own, int32_t soc_change_q28, int32_t gain_change_q28)
{
    ec_own_move(own, 2 * ec_clamp((own->soc_q30 >> 1) + soc_change_q28, 0, EC_HALF_Q30));
    own->gain_q26 = ec_clamp(own->gain_q26 + ((gain_change_q28 + 16) >> 5), EC_LEAST_GAIN_Q26, EC_MOST_GAIN_Q26);
}
