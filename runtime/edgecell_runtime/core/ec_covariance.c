/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_covariance.h"

static int32_t bounded(int32_t value)
{
    return ec_clamp(value, -EC_VARIANCE_LIMIT, EC_VARIANCE_LIMIT);
}

/* How many bits a value needs. */
static int bit_length(int32_t value)
{
    int length = (value >> 16) != 0 ? 16 : 0;

    length += (value >> (length + 8)) != 0 ? 8 : 0;
    length += (value >> (length + 4)) != 0 ? 4 : 0;
    length += (value >> (length + 2)) != 0 ? 2 : 0;
    value >>= length;
    return length + (value > 1 ? 2 : (int)value);
}

void ec_covariance_reset_soc(int32_t *covariance, int32_t variance)
{
    covariance[0] = variance;
    covariance[1] = covariance[2] = covariance[3] = 0;
}

void ec_covariance_widen_soc(int32_t *covariance, int32_t variance)
{
    covariance[0] += variance;
    if (covariance[0] > EC_VARIANCE_LIMIT) {
        ec_covariance_reset_soc(covariance, EC_VARIANCE_LIMIT);
    }
}

void ec_covariance_count(int32_t *p, int32_t by_offset_q32, int32_t by_gain_q32)
{
    const int32_t with_offset = ec_mul_high(by_offset_q32, p[4]) + ec_mul_high(by_gain_q32, p[5]);
    const int32_t with_gain = ec_mul_high(by_offset_q32, p[5]) + ec_mul_high(by_gain_q32, p[7]);
    /* The variance grows by twice the multiples times the covariances halfway through their change. */
    const int32_t half =
        ec_mul_high(by_offset_q32, p[1] + (with_offset >> 1)) + ec_mul_high(by_gain_q32, p[2] + (with_gain >> 1));

    p[0] = ec_clamp(p[0] + bounded(2 * half), 1, EC_VARIANCE_LIMIT);
    p[1] = bounded(p[1] + with_offset);
    p[2] = bounded(p[2] + with_gain);
    p[3] = bounded(p[3] + ec_mul_high(by_offset_q32, p[6]) + ec_mul_high(by_gain_q32, p[8]));
}

/* value * 2^shift, rounded, and held within 2^30. */
static int32_t shifted(int32_t value, int shift)
{
    if (shift < 0) {
        return shift < -30 ? 0 : ((value >> (-shift - 1)) + 1) >> 1;
    }
    shift = shift > 30 ? 30 : shift;
    return ec_clamp(value, -(EC_ONE_Q30 >> shift), EC_ONE_Q30 >> shift) * (INT32_C(1) << shift);
}

int ec_covariance_measure(int32_t *covariance, ec_measurement_t *measurement, int32_t readings_q15)
{
    int32_t *slopes = measurement->slopes_q5, *entry = covariance;
    int32_t spread[4], size = ec_abs(measurement->surprise_q5), explained = 0, surprise, noise, total, inverse;
    int down, up, bits, i, j;

    /* Choose a unit in which the slopes and the surprise together are below 1 in Q15, and the noise below 1/2. */
    for (i = 0; i < 4; i++) {
        size += ec_abs(slopes[i]);
        spread[i] = 0;
    }
    size = (size + (size >> 10) + 8) >> 15;
    for (down = 0; (size >> down) != 0 || (down < 4 && (measurement->noise_q4 >> (23 + 2 * down)) != 0); down++) {
    }
    noise = shifted(measurement->noise_q4, 6 - 2 * down);
    surprise = measurement->surprise_q5 >> down;
    for (i = 0; i < 4; i++) {
        slopes[i] >>= down;
    }
    for (size = 1, i = 0; i < 4; i++) {
        spread[i] += ec_mul_q15(*entry++, slopes[i]);
        for (j = i + 1; j < 4; j++, entry++) {
            spread[i] += ec_mul_q15(*entry, slopes[j]);
            spread[j] += ec_mul_q15(*entry, slopes[i]);
        }
        explained += ec_mul_q15(spread[i], slopes[i]);
        size |= ec_abs(spread[i]);
    }
    explained = explained < 0 ? 0 : explained;
    total = ((surprise * surprise) >> 2) - explained;
    /* Rounded up, so that no variance loses more than it has. */
    total = ec_mul_q15(explained, readings_q15) + noise + (total > 0 ? 2 * total : 0) + 2;

    /* The gain is spread * readings / total. Shifts keep each factor near the top of its bits. */
    bits = bit_length(total);
    inverse = ec_ratio(EC_ONE_Q15 / 2, shifted(total, 15 - bits) + 1);
    up = 30 - bit_length(size);
    for (i = 0; i < 4; i++) {
        spread[i] *= INT32_C(1) << up;
    }
    for (entry = covariance, i = 0; i < 4; i++) {
        const int32_t gain = ec_mul_q15(ec_mul_q15(spread[i], inverse), readings_q15);

        for (j = i; j < 4; j++, entry++) {
            *entry = ec_clamp(*entry - shifted(ec_mul_high(gain, spread[j]), 33 - 2 * up - bits),
                              j == i ? 1 : -EC_VARIANCE_LIMIT, EC_VARIANCE_LIMIT);
        }
        slopes[i] = shifted(ec_mul_q15(gain, surprise), 29 - up - bits);
    }
    return ((surprise * surprise) >> 6) > noise;
}
