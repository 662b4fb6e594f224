/* What the stages ask of a closed window, an ec_window_t.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_MOTION_H
#define EC_MOTION_H

#include "ec_circuit.h"
#include "ec_tuned.h"

/* The share of itself that something loses in this window, up to all. The rate is below 64 an hour. */
EC_SMALL int32_t ec_window_share_q15(const ec_window_t *window, int32_t per_hour_q6)
{
    return ec_min(((window->hours_q30 >> 10) * per_hour_q6) >> 11, EC_ONE_Q15);
}

static inline int ec_window_rests(const ec_window_t *window)
{
    return ec_abs(window->c_rate_q20) < EC_RESTING_C(20);
}

#endif
