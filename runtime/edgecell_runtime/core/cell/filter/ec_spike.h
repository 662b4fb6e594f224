/* A false sample of the current: far larger than those before it, under a voltage that did not move. The filter and the
 * gauge both set one aside. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SPIKE_H
#define EC_SPIKE_H

#include "ec_circuit.h"
#include "ec_tuned.h"

/* Both currents are within 101C. */
static inline int ec_is_leap(int32_t c_rate_q20, int32_t before_q20)
{
    return ec_abs(c_rate_q20) > EC_SPIKE_C(20) + (ec_abs(before_q20) >> 4) * EC_SPIKE_RATIO(4);
}

static inline int ec_is_unanswered(const ec_cell_t *model, int32_t c_rate_q20, int32_t voltage_step_q5)
{
    return ec_abs(voltage_step_q5) <
           ec_of_span_q5(model, ec_min(((ec_abs(c_rate_q20) >> 12) * EC_SPIKE_SPAN(15)) >> 8, EC_ONE_Q15));
}

#endif
