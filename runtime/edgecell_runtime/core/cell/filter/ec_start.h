/* Checks a SOC against single samples: at the start, after a gap, and after a cell was unplugged or frozen.
 * The twin of start.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_START_H
#define EC_START_H

#include "ec_step.h"

/* Give a new state its prior. */
void ec_start_open(const ec_step_t *step);

/* Keep the step's readings for each cell that waits and has sound ones, so that all are checked against one sample. */
void ec_start_keep(const ec_step_t *step, ec_window_t *sample);

/* Then call this for every cell, */
void ec_start_check(const ec_step_t *step, const ec_window_t *sample, ec_pack_cell_t *cell);

/* and then start those that passed. Returns the least sigma that any cell adds, or EC_LOST or EC_NOT_CHECKED if all are
 * such. The caller then sets EC_SHOWN. */
int32_t ec_start_conclude(const ec_step_t *step, const ec_window_t *sample);

void ec_start_set(const ec_step_t *step, const int32_t *soc_ppm);

#endif
