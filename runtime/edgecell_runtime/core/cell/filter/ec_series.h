/* Each cell's own filter, of how it differs from the rest of its pack.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SERIES_H
#define EC_SERIES_H

#include "ec_covariance.h"
#include "ec_motion.h"
#include "ec_step.h"

/* What several cells add to the stages. They reach it through a step, so that one cell does not link it. */
struct ec_series {
    void (*start)(const ec_step_t *step, int32_t least_q15);
    void (*predict)(const ec_step_t *step, const ec_window_t *window);
    int (*gather)(const ec_step_t *step, const ec_window_t *window, int32_t *means);
    void (*correct)(const ec_step_t *step, const ec_window_t *window, const int32_t *means,
                    ec_measurement_t *measurement);
};

extern const struct ec_series ec_series_stages;

void ec_series_keep_health(ec_pack_cell_t *cell);
void ec_series_open_cell(ec_pack_cell_t *cell, int32_t soc_variance);

#endif
