/* The circuit that looks ahead: at the coldest cell's temperature, for one cell. The twin of outlook.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_OUTLOOK_H
#define EC_OUTLOOK_H

#include "ec_usage.h"

typedef struct {
    ec_curve_t curve;
    ec_point_t point; /* at the SOC of the last ec_outlook_at */
    const ec_gauge_t *gauge;
    int sign;                     /* -1 towards empty, 1 towards full */
    int32_t errors_q4;            /* how many of the circuit's errors are taken off a voltage */
    int32_t room_q30, window_q30; /* the SOC that it can move that way: in all, and within the usable window */
    int32_t soc_q30, sigma_q30, health_q15;
    int32_t scale_q11; /* on the resistances */
    int32_t load_q24[EC_CURRENTS];
    int32_t shares_q15[3]; /* of a step, which each branch follows within the horizon */
} ec_outlook_t;

static inline void ec_outlook_at(ec_outlook_t *outlook, int32_t soc_q30)
{
    ec_circuit_at(&outlook->curve, soc_q30, &outlook->point);
}

/* Any voltage in voltage units and Q5, and the overpotential of the outlook's load at its point. */
int32_t ec_outlook_q5(const ec_outlook_t *outlook, int32_t voltage_mv);
int32_t ec_outlook_drop_q5(const ec_outlook_t *outlook);

#endif
