/* Each cell's own filter, of how it differs from the rest of its pack.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SERIES_H
#define EC_SERIES_H

#include "ec_covariance.h"
#include "ec_step.h"

/* After ec_start_conclude, with what that returned. */
void ec_series_start(const ec_step_t *step, int32_t least_q15);

void ec_series_predict(const ec_window_t *window, ec_pack_cell_t *cell);

/* Add what a live cell says to the round's sums, and keep in the cell its surprise, slope and distance. */
void ec_series_gather(const ec_step_t *step, ec_round_t *round, ec_pack_cell_t *cell);

/* Give a cell the pack's correction, and a live one its own too. */
void ec_series_correct(const ec_step_t *step, const ec_round_t *round, ec_pack_cell_t *cell);

void ec_series_keep_health(ec_pack_cell_t *cell);
void ec_series_open_cell(ec_pack_cell_t *cell, int32_t soc_variance);

#endif
