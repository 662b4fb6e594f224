/* Gives the filter all that a sample knows beyond its readings. The twin of inputs.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_INPUTS_H
#define EC_INPUTS_H

#include "ec_interval.h"

#define EC_MOST_DOUBTED_Q30 (INT32_C(1) << 29)

/* The filter's part of ec_battery_step, for a battery with cells. */
uint8_t ec_inputs_step(ec_battery_t *battery, const ec_sample_t *sample, const ec_interval_t *interval);

/* The next steps widen the reported sigma by this much, of up to a half. */
void ec_inputs_doubt(ec_battery_t *battery, int32_t sigma_q30);

#endif
