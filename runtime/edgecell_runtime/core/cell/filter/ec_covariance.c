/* The integer twin of cell/covariance.py. SPDX-License-Identifier: Apache-2.0 */
#include "ec_covariance.h"

#include "ec_tuned.h"

#define LARGEST_NOISE_Q2 INT32_C(46340) /* whose square fits 31 bits */

EC_APART int32_t bounded(int32_t value)
{
    return ec_clamp(value, -EC_VARIANCE_LIMIT, EC_VARIANCE_LIMIT);
}

/* Where the entry of any two states is. */
static const uint8_t entries[EC_PACK_STATES][EC_PACK_STATES] = {
    {0, 1, 3, 6, 10}, {1, 2, 4, 7, 11}, {3, 4, 5, 8, 12}, {6, 7, 8, 9, 13}, {10, 11, 12, 13, 14},
};

/* value * 2^shift, rounded, and held within 2^30. */
static int32_t shifted(int32_t value, int shift)
{
    if (shift < 0) {
        return shift < -30 ? 0 : ((value >> (-shift - 1)) + 1) >> 1;
    }
    shift = shift > 30 ? 30 : shift;
    return ec_clamp(value, -(EC_ONE_Q30 >> shift), EC_ONE_Q30 >> shift) * (INT32_C(1) << shift);
}

void ec_covariance_reset_soc(int32_t *covariance, int states, int32_t variance)
{
    int state;

    covariance[0] = ec_min(variance, EC_VARIANCE_LIMIT);
    for (state = 1; state < states; state++) {
        covariance[entries[EC_SOC][state]] = 0;
    }
}

void ec_covariance_widen_soc(int32_t *covariance, int states, int32_t variance)
{
    covariance[0] += variance;
    if (covariance[0] > EC_VARIANCE_LIMIT) {
        ec_covariance_reset_soc(covariance, states, EC_VARIANCE_LIMIT);
    }
}

void ec_covariance_count(int32_t *covariance, int states, int32_t by_gain_q32, int32_t by_offset_q32)
{
    int32_t half = 0; /* the variance grows by twice the multiples times the covariances halfway through their change */
    int state;

    for (state = 1; state < states; state++) {
        int32_t *with_soc = &covariance[entries[EC_SOC][state]];
        int32_t change = ec_inline_mul_high(by_gain_q32, covariance[entries[EC_GAIN][state]]);

        if (states > EC_OFFSET) {
            change += ec_mul_high(by_offset_q32, covariance[entries[EC_OFFSET][state]]);
        }
        if (state == EC_GAIN || state == EC_OFFSET) {
            half += ec_mul_high(state == EC_GAIN ? by_gain_q32 : by_offset_q32, *with_soc + (change >> 1));
        }
        *with_soc = bounded(*with_soc + change);
    }
    covariance[0] = ec_clamp(covariance[0] + bounded(2 * half), 1, EC_VARIANCE_LIMIT);
}

void ec_covariance_fade_bias(int32_t *covariance, int states, int32_t share_q32)
{
    int32_t *variance = &covariance[EC_VARIANCE(EC_BIAS)];
    int32_t known = EC_VARIANCE_LIMIT - *variance;
    int state;

    for (state = 0; state < states; state++) {
        if (state != EC_BIAS) {
            int32_t *entry = &covariance[entries[EC_BIAS][state]];

            *entry -= ec_inline_mul_high(*entry, share_q32);
        }
    }
    known -= ec_mul_high(known, share_q32);
    known -= ec_mul_high(known, share_q32);
    *variance = ec_min(EC_VARIANCE_LIMIT - known, EC_VARIANCE_LIMIT);
}

/* Shift the slopes and the surprise until together they are below 1 in Q15. Returns the noise's variance in the same
 * unit, in Q29 and below 1/2. */
static int32_t normalise(int states, ec_measurement_t *measurement)
{
    const int32_t noise_q2 = ec_min(measurement->noise_q5 >> 3, LARGEST_NOISE_Q2);
    int32_t size = ec_abs(measurement->surprise_q5);
    int state, down;

    for (state = 0; state < states; state++) {
        size += ec_abs(measurement->slopes_q5[state]);
    }
    size = ec_max(size + (size >> 10) + 8, 12 * noise_q2); /* with room for the rounding below */
    down = ec_bit_length(size >> 15);
    for (state = 0; state < states; state++) {
        measurement->slopes_q5[state] >>= down;
    }
    measurement->surprise_q5 >>= down;
    return shifted(noise_q2 * noise_q2, 5 - 2 * down);
}

EC_CALLED int32_t ec_covariance_dot(const int32_t *covariance, int states, int state, const int32_t *slopes_q15)
{
    const uint8_t *entry = entries[state], *end = entry + states;
    int32_t sum = 0;

    do {
        const int32_t slope_q15 = *slopes_q15++;

        if (slope_q15 != 0) {
            sum += ec_inline_mul_q15(covariance[*entry], slope_q15);
        }
    } while (++entry != end);
    return sum;
}

/* Multiply the covariance by the slopes, into `spread`. Returns the variance that the states explain, in Q30. */
static int32_t project(const int32_t *covariance, int states, const int32_t *slopes_q15, int32_t *spread)
{
    int32_t explained = 0;
    int state;

    for (state = 0; state < states; state++) {
        spread[state] = ec_covariance_dot(covariance, states, state, slopes_q15);
        explained += ec_inline_mul_q15(spread[state], slopes_q15[state]);
    }
    return ec_max(explained, 0);
}

void ec_covariance_shrink(int32_t *entry, const int32_t *end, const int32_t *spread, int32_t gain, int shift)
{
    do {
        /* A true covariance loses at most 2^30. Unsigned arithmetic keeps any other defined. */
        *entry = bounded((int32_t)((uint32_t)*entry - ((uint32_t)ec_inline_mul_high(gain, *spread++) << shift)));
    } while (++entry != end);
}

void ec_covariance_measure(int32_t *covariance, int states, ec_measurement_t *measurement)
{
    int32_t spread[EC_PACK_STATES], size = 1;
    const int32_t noise_q29 = normalise(states, measurement), surprise_q15 = measurement->surprise_q5;
    const int32_t explained_q30 = project(covariance, states, measurement->slopes_q5, spread);
    const int32_t unexplained_q29 = ec_max(((surprise_q15 * surprise_q15) >> 1) - explained_q30, 0);
    /* Rounded up, so that no variance loses more than it has. */
    const int32_t total_q29 = ec_mul_q15(explained_q30 >> 1, measurement->readings_q15) + noise_q29 +
                              (unexplained_q29 >> 4) * EC_UNEXPLAINED(4) + 2;
    /* The gain is spread * readings / total. Shifts keep each factor near the top of its bits. */
    const int bits = ec_bit_length(total_q29);
    const int32_t inverse_q15 = ec_ratio(EC_ONE_Q15 / 2, shifted(total_q29, 15 - bits) + 1);
    int up, shift, late, row;

    for (row = 0; row < states; row++) {
        size |= ec_abs(spread[row]);
    }
    up = 30 - ec_bit_length(size);
    /* No entry loses 2^30, so a gain has room for all of its shift but three bits. */
    shift = 32 - 2 * up - bits;
    late = shift > 0 ? 3 : 0;
    for (row = 0; row < states; row++) {
        int32_t gain;

        spread[row] *= INT32_C(1) << up;
        gain = ec_mul_q15(spread[row], inverse_q15);
        if (measurement->readings_q15 < EC_ONE_Q15) {
            gain = ec_mul_q15(gain, measurement->readings_q15);
        }
        ec_covariance_shrink(covariance, covariance + row + 1, spread, shifted(gain, shift - late), late);
        covariance += row + 1;
        covariance[-1] = ec_max(covariance[-1], 1);
        measurement->slopes_q5[row] = shifted(ec_mul_q15(gain, surprise_q15), 28 - up - bits);
    }
}
