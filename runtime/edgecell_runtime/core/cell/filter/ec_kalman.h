/* Corrects a pack from a window's voltages. The twin of kalman.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_KALMAN_H
#define EC_KALMAN_H

#include "ec_covariance.h"
#include "ec_step.h"

/* Correct what the cells share from the means of their terms; `fresh` is as ec_observe returns it. Returns whether the
 * window was used. The corrections to every cell's SOC and gain are then the slopes of `measurement`. */
int ec_kalman_correct(const ec_step_t *step, const ec_window_t *window, const int32_t *means, int fresh,
                      ec_measurement_t *measurement);

/* Work out the sigma that each of these cells reports. */
void ec_kalman_report(const ec_step_t *step, ec_pack_cell_t *cell, const ec_pack_cell_t *end);

#endif
