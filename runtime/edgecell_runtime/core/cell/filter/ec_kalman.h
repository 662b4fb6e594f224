/* Corrects a pack from a window's voltages. The twin of kalman.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_KALMAN_H
#define EC_KALMAN_H

#include "ec_motion.h"
#include "ec_step.h"

void ec_kalman_correct(const ec_step_t *step, const ec_window_t *window);

/* Work out the sigma that each cell reports. */
void ec_kalman_report(const ec_step_t *step);

#endif
