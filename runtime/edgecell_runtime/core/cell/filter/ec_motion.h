/* A window of samples, and what it did to the cells.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_MOTION_H
#define EC_MOTION_H

#include "ec_circuit.h"
#include "ec_tuned.h"

/* A window that this step closes. The step's own sample is its last, and never joins the sums. */
typedef struct {
    int32_t elapsed_ms;
    int32_t per_ms_q44;
    int32_t c_rate_q20, low_c_rate_q20; /* means, less the offset; then as C-rates of the cells' present capacity */
    int32_t reading_q15;                /* the share in which the current did not read zero */
    int32_t back_q15;                   /* the mean voltage held this share of the window before its end */
    /* ec_predict adds the rest. */
    int32_t hours_q30;
    int32_t counted_q30;      /* the charge, over the model's capacity */
    int32_t moved_q30;        /* the same over the cells' capacity */
    int32_t soc_q30;          /* the cells' mean */
    int32_t current_step_q20; /* from the fast branch before the window */
    int32_t fade_q32;         /* the share of the bias that is forgotten */
    int32_t unknown_q15[2];   /* how much of the medium and the slow branch stems from before the start */
    int32_t loads[EC_LOADS];  /* the current through each resistance, within 2^15 after a common shift */
    int to_q5;                /* the shift that undoes it */
    int deep;                 /* whether the SOC has gone beyond its recent swings */
    int held;                 /* whether its current was set aside */
    uint16_t live;            /* how many cells have a voltage to use */
} ec_window_t;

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
