/* Sums a pack's samples into windows, and takes each through the stages of the filter. The twin of window.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_WINDOW_H
#define EC_WINDOW_H

#include "ec_step.h"

/* Fill in a step's pack, cells, count, model and series, and call one of these. */
uint8_t ec_window_step(ec_step_t *step, int32_t current_ua, uint32_t elapsed_ms);
void ec_window_set(ec_step_t *step, const int32_t *soc_ppm);

#endif
