/* Takes one cell's mean voltage through the evidence and the watch.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_OBSERVE_H
#define EC_OBSERVE_H

#include "ec_evidence.h"

/* Fill in the terms of a live cell, and watch any other. Returns whether it lacks a voltage from the window before. */
int ec_observe(const ec_step_t *step, const ec_window_t *window, ec_pack_cell_t *cell, int32_t *terms);

#endif
