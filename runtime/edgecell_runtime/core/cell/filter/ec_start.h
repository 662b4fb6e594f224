/* Checks a SOC against single samples: at the start, after a gap, and after a cell was unplugged or frozen.
 * The twin of start.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_START_H
#define EC_START_H

#include "ec_step.h"

/* Give a new state its prior. */
void ec_start_open(const ec_step_t *step);

/* Check the SOC of each cell that waits for it. Returns whether any had the readings for that. */
int ec_start_check(const ec_step_t *step);

void ec_start_set(const ec_step_t *step, const int32_t *soc_ppm);

#endif
