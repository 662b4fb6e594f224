/* The SOCs that a voltage allows, whatever the circuit's branches hold. The twin of band.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_BAND_H
#define EC_BAND_H

#include "ec_motion.h"
#include "ec_step.h"

#define EC_FULL_Q30 EC_Q(96, 100, 30)
#define EC_SURELY_FULL_Q30 EC_Q(9, 10, 30)

/* The SOCs that one sample allows, and the likeliest. */
typedef struct {
    int32_t low_q30, likeliest_q30, high_q30;
} ec_band_t;

/* A full cell was last charged, and an empty one discharged. */
EC_SMALL int32_t ec_first_hysteresis_q14(int32_t soc_q30)
{
    return (soc_q30 >> 15) - EC_ONE_Q14;
}

void ec_band_find(const ec_step_t *step, const ec_pack_cell_t *cell, int32_t soc_q30, ec_band_t *band);

/* Whether no state of the branches could put the voltage this far from the OCV, on the side that `above` says. */
int ec_band_rules_out(const ec_point_t *point, const ec_window_t *window, int32_t excess_q5, int above);

#endif
