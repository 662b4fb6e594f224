/* Advances the cells, the circuit and the covariance over a window, or over a gap. The twin of predict.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_PREDICT_H
#define EC_PREDICT_H

#include "ec_motion.h"
#include "ec_step.h"

void ec_predict(const ec_step_t *step, ec_window_t *window);
void ec_predict_gap(const ec_step_t *step, uint32_t elapsed_ms);

#endif
