/* What a pack's filter and a cell's own filter both do to their states.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_BELIEF_H
#define EC_BELIEF_H

#include "ec_covariance.h"
#include "ec_motion.h"
#include "ec_own.h"

/* A variance that grows at a rate, over an amount of up to 1/2. */
int32_t ec_belief_growth(int32_t rate, int32_t amount_q30);

/* The SOC's variance from a drift of under 50 points in an hour, over the time in which the current read zero. */
int32_t ec_belief_unseen(int32_t points_q10, const ec_window_t *window);

/* Charge renews the bias. */
void ec_belief_fade(int32_t *covariance, int states, int16_t *bias_q12, const ec_window_t *window);

/* Take in a measurement, and correct the bias. Its slopes become the corrections, as in ec_covariance_measure. */
void ec_belief_measure(int32_t *covariance, int states, int16_t *bias_q12, int32_t distance_q15,
                       ec_measurement_t *measurement);

/* The corrections are to the scaled states, in Q28 and within 4. */
void ec_belief_move(ec_own_t *own, int32_t soc_change_q28, int32_t gain_change_q28);

#endif
