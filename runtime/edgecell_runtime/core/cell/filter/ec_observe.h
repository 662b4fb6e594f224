/* Takes one cell's mean voltage through the evidence and the watch.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_OBSERVE_H
#define EC_OBSERVE_H

#include "ec_evidence.h"

/* Set aside a current that the first cell's voltage did not answer, unless the last window was set aside too. */
void ec_observe_current(const ec_step_t *step, ec_window_t *window);

/* Fill in the terms of a live cell, and watch any other. Returns whether it lacks a voltage from the window before. */
int ec_observe(const ec_step_t *step, const ec_window_t *window, ec_pack_cell_t *cell, int32_t *terms);

#endif
