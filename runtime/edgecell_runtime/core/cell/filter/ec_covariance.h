/* The covariance of a filter's states; not part of the core's interface. SPDX-License-Identifier: Apache-2.0
 *
 * It is the lower triangle by rows, in Q30, of the states scaled as SOC * 2, gain * 8, bias * 1, offset * 32 and
 * resistance * 4. Every entry stays below 1, whatever it is given, so no sum overflows.
 */
#ifndef EC_COVARIANCE_H
#define EC_COVARIANCE_H

#include "ec_math.h"

#define EC_VARIANCE_LIMIT (EC_ONE_Q30 - 1)

/* A pack's filter has all five states, and a cell's own filter the first three. */
enum { EC_SOC, EC_GAIN, EC_BIAS, EC_OFFSET, EC_RESISTANCE };
#define EC_PACK_STATES 5
#define EC_OWN_STATES 3

/* Where the entry of two states is, for row >= column. */
#define EC_ENTRY(row, column) ((row) * ((row) + 1) / 2 + (column))
#define EC_VARIANCE(state) EC_ENTRY(state, state)

/* One voltage, linearised, in voltage units. */
typedef struct {
    int32_t slopes_q5[EC_PACK_STATES]; /* by each scaled state; below 2^27 */
    int32_t noise_q5;                  /* a standard deviation */
    int32_t surprise_q5;               /* measured less expected; below 2^27 */
    int32_t readings_q15;              /* how much of one independent reading it is */
    int32_t reopening_q15;             /* the share of a contradiction that it adds to the variance */
    int holds_gain;                    /* it must not correct the gain */
} ec_measurement_t;

/* The SOC's variance for a sigma, up to that of an unknown SOC. */
EC_SMALL int32_t ec_covariance_of(int32_t sigma_q30)
{
    const int32_t sigma_q16 = ec_min(ec_abs(sigma_q30) >> 14, EC_ONE_Q15);

    return sigma_q16 * sigma_q16;
}

static inline int32_t ec_covariance_sigma_q30(const int32_t *covariance)
{
    return ec_root(covariance[0]) << 14;
}

/* Set the SOC's variance, and forget what the SOC was correlated with. */
void ec_covariance_reset_soc(int32_t *covariance, int states, int32_t variance);

/* Add a variance of 0 to 1 to the SOC's. */
void ec_covariance_widen_soc(int32_t *covariance, int states, int32_t variance);

/* The SOC gains these multiples of the gain and the offset, each within 1/4. */
void ec_covariance_count(int32_t *covariance, int states, int32_t by_gain_q32, int32_t by_offset_q32);

/* The bias loses this share of itself, under 1/2, and is made up to a variance of 1 with a new one. */
void ec_covariance_fade_bias(int32_t *covariance, int states, int32_t share_q32);

/* Inner loops of the function below, apart so that each keeps its values in registers. The first is a row times the
 * slopes. The second takes gain * spread * 2^(shift - 32) from each entry. */
int32_t ec_covariance_dot(const int32_t *covariance, int states, int state, const int32_t *slopes_q15);
void ec_covariance_shrink(int32_t *entry, const int32_t *end, const int32_t *spread, int32_t gain, int shift);

/* Take in a measurement. Its slopes become the corrections to the scaled states, in Q28 and within 4. */
void ec_covariance_measure(int32_t *covariance, int states, ec_measurement_t *measurement);

#endif
